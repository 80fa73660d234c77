"""Counts over time with an unknown relative rate x(t), and a fit of that rate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from driftdem.structure.algebra import TINY, TINY32

FLOOR = 0.01  # the least relative rate: it keeps every logarithm finite
_LEARNING_STEPS = 30  # of expectation-maximisation, for the frequencies of a mixture


class Series(NamedTuple):
    """counts[b] is Poisson with mean exposure[b] * (x[b] + background)."""

    counts: np.ndarray
    exposure: np.ndarray
    background: float

    def centred(self) -> "Series":
        """Rescaled so that x averages to 1."""
        total = self.exposure.sum() + TINY
        mean = max(self.counts.sum() / total - self.background, 1 / (total + 1), FLOOR)
        return Series(self.counts, self.exposure * mean, self.background / mean)

    def pooled(self, groups: np.ndarray, size: int = 0) -> "Series":
        """With the bins of each group added up."""
        counts, exposure = (np.bincount(groups, x, size) for x in self[:2])
        return Series(counts, exposure, self.background)

    def gain(self, x: np.ndarray) -> float:
        """The log-likelihood of x over that of a constant 1."""
        ratio = (np.maximum(x, FLOOR) + self.background) / (1 + self.background)
        return float(
            self.counts @ np.log(ratio) - (1 + self.background) * (self.exposure @ (ratio - 1))
        )


class Fit(NamedTuple):
    """The posterior of x(t) under one family of shapes, and its log Bayes factor over no drift."""

    mean: np.ndarray
    variance: np.ndarray
    evidence: float


def no_fit(bins: int) -> Fit:
    """What a family returns where it does not apply."""
    return Fit(np.ones(bins), np.zeros(bins), -np.inf)


def averaged(fits: Sequence[Fit], weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of a mixture, which include the spread between its parts."""
    means, variances = (np.array([fit[i] for fit in fits]) for i in (0, 1))
    mean = weights @ means
    return mean, weights @ (variances + (means - mean) ** 2)


def log_sum_exp(values: np.ndarray) -> float:
    top = values.max()
    return float(top + np.log(np.exp(values - top).sum()))


def mixture(evidence: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Posteriors, [cases, hypotheses], with the hypotheses' frequencies learned from all cases.

    `prior` counts as that many more cases of each.
    """
    likelihood = np.exp(evidence - evidence.max(axis=1, keepdims=True))
    weights = prior / prior.sum()
    for _ in range(_LEARNING_STEPS):
        weights = weights * (likelihood.T @ (1 / (likelihood @ weights))) + prior
        weights /= weights.sum()
    return likelihood * weights / (likelihood @ weights)[:, None]


def dispersion(counts: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Variance over mean for each row, and the degrees of freedom of that estimate.

    It compares bins two apart, which share slow drift but no mechanism. Over n bins and m counts
    the estimate has a relative variance of 3 / n + 1 / m, which is 2 / dof.
    """
    change = (counts - means)[:, 2:] - (counts - means)[:, :-2]
    scale = means[:, 2:] + means[:, :-2]
    used = means.sum(axis=0) > 0
    bins = max(used.sum() - 2, 0)
    ratio = (change**2).sum(axis=1) / np.maximum(scale.sum(axis=1), TINY32)
    return ratio, 1 / (1.5 / max(bins, 1e-9) + 0.5 / np.maximum(means.sum(axis=1), 1e-9))
