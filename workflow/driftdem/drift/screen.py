"""A quick look at many series at once: which may drift, and what the others lead each to expect."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from driftdem.drift.lines import SPREADS, line_evidence, line_prior
from driftdem.drift.series import Series, mixture
from driftdem.drift.wander import DEPTHS, SPECTRA, wander_evidence
from driftdem.structure.algebra import TINY

_CASES = np.array([1, 0.2, 0.2, 0.2])  # prior cases: still, lines, bursts, wandering
_OPEN_MIND = 4.0  # prior cases of a family, spread over its periods or spectra
_ROUNDS = 3  # of learning those from the other series
_SUSPECT = 0.25  # a fit that is less likely would move the mean by less than this much of itself
_CHUNK = 32  # series at a time, which fit in the processor's cache


class Screen(NamedTuple):
    """Each array but the first has a row for each series."""

    suspects: np.ndarray  # the series that may drift
    evidence: np.ndarray  # of no drift, a line, a burst and wandering
    variance: np.ndarray  # of a rate that is taken to stand still
    periods: np.ndarray  # the prior for `fit_lines`
    spectra: np.ndarray  # and for `fit_wander`
    likeness: np.ndarray  # the evidence that each of those two priors adds


def screen(series: list[Series]) -> Screen:
    """Weigh one line, one burst and wandering against no drift, as if the noise were Gaussian."""
    chunks = (_evidence(series[i : i + _CHUNK]) for i in range(0, len(series), _CHUNK))
    lines, bursts, wandering = map(np.concatenate, zip(*chunks, strict=True))
    sines = _Family(lines, line_prior(len(series[0].counts)))
    wander = _Family(wandering, np.full(SPECTRA, 1 / SPECTRA))
    alone = np.column_stack([sines.evidence, wander.evidence])
    for round in range(_ROUNDS + 1):
        evidence = np.column_stack([np.zeros(len(series)), sines.evidence, bursts, wander.evidence])
        weights = mixture(evidence, _CASES)
        if round < _ROUNDS:
            sines.learn(weights[:, 1])
            wander.learn(weights[:, 3])
    variance = weights[:, 1] * sines.mean(np.repeat(SPREADS, lines.shape[1] // len(SPREADS)))
    variance += weights[:, 3] * wander.mean(np.resize(DEPTHS**2, SPECTRA))
    suspects = np.flatnonzero((1 - weights[:, 0] > _SUSPECT) & [s.exposure.any() for s in series])
    return Screen(
        suspects, evidence, variance, sines.prior, wander.prior, evidence[:, 1::2] - alone
    )


class _Family:
    """The members of a family, such as its spectra, weighed for each series."""

    def __init__(self, evidence: np.ndarray, prior: np.ndarray) -> None:
        self._top = np.maximum(evidence.max(axis=1), 0)
        self._likelihood = np.exp(evidence - self._top[:, None]) + TINY
        self._base = prior
        self._weigh(np.broadcast_to(prior, evidence.shape))

    def learn(self, membership: np.ndarray) -> None:
        """Give each series the posteriors of the others as its prior, never its own."""
        own = membership[:, None] * self._posterior
        counts = np.maximum(own.sum(axis=0) - own, 0) + _OPEN_MIND * self._base
        self._weigh(counts / counts.sum(axis=1, keepdims=True))

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self._posterior @ values

    def _weigh(self, prior: np.ndarray) -> None:
        joint = prior * self._likelihood
        total = joint.sum(axis=1)
        self.prior, self._posterior = prior, joint / total[:, None]
        self.evidence = self._top + np.log(total)


def _evidence(series: list[Series]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log Bayes factors of each kind of line, of a burst, and of each spectrum."""
    counts, exposure, background = map(np.array, zip(*series, strict=True))
    means = exposure * (1 + background[:, None])
    noise = means.mean(axis=1) + TINY
    residuals = ((counts - means) / np.sqrt(noise)[:, None]).astype(np.float32)
    information = noise / (1 + background) ** 2
    lines, wandering = (f(residuals, information) for f in (line_evidence, wander_evidence))
    return lines, _burst(counts, means), wandering


def _burst(counts: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The gain of the most unusual interval of 1, 2, 4 ... bins, less the price of its search."""
    seen, expected, rows = counts, means, np.arange(len(counts))
    k, m, scores = counts, means, []
    while seen.shape[1] > 1:
        # Square roots find the interval, and spare a logarithm for every other.
        at = abs(np.sqrt(np.maximum(seen, 0) + 1) - np.sqrt(expected + 1)).argmax(axis=1)
        a, b = np.maximum(seen[rows, at], 0), expected[rows, at] + TINY
        scores.append(xlogy(a, a / b) - a + b - np.log(seen.shape[1]))
        seen, expected = (x[:, 1:] + x[:, :-1] for x in (k, m))
        k, m = seen[:, ::2], expected[:, ::2]
    return np.max(scores, axis=0) - np.log(len(scores))
