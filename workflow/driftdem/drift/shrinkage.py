"""Time-averaged rates: the prior, corrected overall, then by kind, then edge by edge."""

import numpy as np
from scipy.special import gammaln

from driftdem.drift.series import mixture
from driftdem.structure.algebra import TINY

# Gamma priors on a factor: ever looser around 1, then far from it, so that any prior washes out.
_SHAPES = np.array([4096, 512, 64, 16, 6, 2.5, 1, 1, 1, 1, 1, 1, 1])
_MEANS = np.array([1, 1, 1, 1, 1, 1, 1, 0.01, 0.1, 10, 1e2, 1e4, 1e6])
_CASES = np.array([0.1, 0.1, 0.2, 0.3, 0.3, 0.3, 0.3, 1e-3, 1e-2, 1e-2, 1e-3, 1e-4, 1e-4])


def shrink(
    counts: np.ndarray, expected: np.ndarray, kinds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The factor on each of `expected` that Poisson `counts` imply, and its relative variance."""
    factor, variance = np.ones(len(counts)), np.zeros(len(counts))
    groupings = [np.zeros_like(kinds), kinds, np.arange(len(kinds))]
    for depth, groups in enumerate(groupings[: 3 if kinds.max() + 1 < len(kinds) else 2]):
        exposure = np.bincount(groups, expected * factor) + TINY
        total = np.maximum(np.bincount(groups, counts), 0)
        mean, spread, leaning = posterior(total, exposure) if depth else overall(total, exposure)
        factor = factor * mean[groups]
        variance = variance * leaning[groups] ** 2 + (spread / mean**2)[groups]
    return factor, variance


def overall(counts: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, ...]:
    """The prior counts as one event, or as less where less than one is expected."""
    weight = np.clip(exposure, 1e-9, 1)
    mean = (counts + weight) / (exposure + weight)
    return mean, mean**2 / (counts + 1), weight


def posterior(counts: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each factor's mean and variance, and how far it still leans on the prior."""
    shape, rate = _SHAPES + counts[:, None], _SHAPES / _MEANS + exposure[:, None]
    evidence = gammaln(shape) - gammaln(_SHAPES) - shape * np.log(rate)
    weights = mixture(evidence + _SHAPES * np.log(_SHAPES / _MEANS), _CASES)
    mean = (weights * shape / rate).sum(axis=1)
    variance = (weights * (shape / rate**2 + (shape / rate - mean[:, None]) ** 2)).sum(axis=1)
    return mean, variance, (weights * _SHAPES / _MEANS / rate).sum(axis=1)
