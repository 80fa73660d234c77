"""Is there drift at all? Three tests on every counted series, with Bonferroni's bound."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import fdtrc, log_ndtr, xlogy

from driftdem.correlators.detections import DetectionCounts
from driftdem.drift.series import dispersion
from driftdem.structure.algebra import TINY

LEVEL = 0.05  # of false alarms, for a whole record
_CYCLES = 32  # in a bin, so that few mechanisms reach from one into the next
_FEWEST_BINS = 64  # that are left after pooling cycles: enough to measure the variance
_WELL_MEASURED = 100  # degrees of freedom, which give a variance to 14%
_LEAST_SCALE = 0.5  # of the binomial variance; copies that exclude one another go no lower
_CLUMPING = 3  # allowance for tails heavier than Poisson's: one error fires several detectors
_FORGIVEN = 2  # counts of an interval: one error's worth
_PARTS = (2, 8, 32, 128)  # of the record, for a chi-squared test
_ENOUGH = 10  # counts in each of them, for that test to hold
_BINS_IN_PART = 4  # so that a part is longer than the lag at which the variance was measured
_BLOCK_CELLS = 1 << 16  # tested at once, so that they stay in the cache
_SLIGHT = 1e-9  # stands for zero where it is squared or divided by


class Standardised(NamedTuple):
    """Counts and their means without drift, scaled to be Poisson, as [series, bins].

    Row 0 is the whole chip; the counted series follow.
    """

    edges: np.ndarray
    counts: np.ndarray
    means: np.ndarray
    dof: np.ndarray  # of each row's scale
    share: np.ndarray  # of the false-alarm rate: a third each for the chip, sites and edges


def standardise(detections: DetectionCounts, axis: str) -> Standardised:
    """A series that fires more often than not is replaced by its complement, the rarer event."""
    pooled = min(_CYCLES // int(detections.edges[1]), len(detections.samples) // _FEWEST_BINS)
    starts = np.arange(0, len(detections.samples), 1 if axis == "shots" else max(pooled, 1))
    counts = np.add.reduceat(detections.counts, starts).T.astype(float)
    chances = np.outer(detections.copies, np.add.reduceat(detections.samples, starts))
    exposure = chances
    if detections.exposure is not None:  # several loops, which may differ by design
        exposure = np.add.reduceat(detections.exposure, starts, dtype=float).T
    means = exposure * (counts.sum(axis=1) / (exposure.sum(axis=1) + TINY))[:, None]
    often = 2 * counts.sum(axis=1) > chances.sum(axis=1)
    for x in (counts, means):
        x[often] = np.maximum(chances[often] - x[often], 0)
    site = detections.ends[:, 1] < 0
    counts, means, chances = (np.vstack([x[site].sum(axis=0), x]) for x in (counts, means, chances))
    scale, dof = dispersion(counts, means)
    # Where it is poorly measured, the variance is taken to be no less than binomial.
    binomial = 1 - counts.sum(axis=1) / (chances.sum(axis=1) + TINY)
    scale = np.maximum(scale, binomial * np.where(dof < _WELL_MEASURED, 1, _LEAST_SCALE))[:, None]
    share = np.append(1, np.where(site, 1 / site.sum(), 1 / max((~site).sum(), 1))) / 3
    edges = np.append(detections.edges[starts], detections.edges[-1])
    return Standardised(edges, counts / scale, means / scale, dof, share)


def p_values(data: Standardised) -> np.ndarray:
    """For each row, corrected for all rows and tests: the least is that of the whole record."""
    tests, step = (_lines, _spread, _bursts), max(_BLOCK_CELLS // data.counts.shape[1], 1)
    least = [
        np.min([test(data.counts[x], data.means[x], data.dof[x, None]) for test in tests], axis=0)
        for x in (slice(first, first + step) for first in range(0, len(data.counts), step))
    ]
    return np.minimum(np.concatenate(least) * len(tests) * _CLUMPING / data.share, 1)


def tempered(score: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """A log-likelihood gain, less what the error of the measured variance could explain."""
    dof = np.maximum(dof, _SLIGHT)
    return dof / 2 * np.log1p(2 * score / dof)


def _lines(counts: np.ndarray, means: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """The highest peak of the periodogram, where long periods get more of the false alarms."""
    n = counts.shape[1]
    power = abs(fft.rfft(counts - means, 2 * n)[:, 1:n]) ** 2
    power /= np.maximum(means.sum(axis=1, keepdims=True), TINY)
    weights = 1 / np.arange(1, n)
    return (np.exp(-tempered(power, dof)) * weights.sum() / weights).min(axis=1, initial=1)


def _spread(counts: np.ndarray, means: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Chi-squared among equal parts of the record."""
    n = counts.shape[1]
    p = np.ones(len(counts))
    for parts in (k for k in _PARTS if _BINS_IN_PART * k <= n):
        starts = np.arange(parts) * n // parts
        k, m = (np.add.reduceat(x, starts, axis=1) for x in (counts, means))
        statistic = ((k - m) ** 2 / np.maximum(m, TINY)).sum(axis=1)
        tail = fdtrc(parts - 1, np.maximum(dof[:, 0], _SLIGHT), statistic / (parts - 1))
        p = np.minimum(p, np.where(m.mean(axis=1) >= _ENOUGH, len(_PARTS) * tail, 1))
    return p


def _bursts(counts: np.ndarray, means: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """The most unusual interval of 1, 2, 4 ... bins, by its Poisson likelihood ratio."""
    n = counts.shape[1]
    k, m = (np.pad(np.cumsum(x, axis=1), ((0, 0), (1, 0))) for x in (counts, means))
    lengths = [2**i for i in range(n.bit_length() - 1)]
    p = np.ones(len(counts))
    for length in lengths:
        starts = np.arange(0, n - length + 1, max(length // 2, 1))
        seen, mean = (x[:, starts + length] - x[:, starts] for x in (k, m))
        seen, mean = np.maximum(seen, 0), np.maximum(mean, _SLIGHT)
        seen = np.where(seen > mean, np.maximum(seen - _FORGIVEN, mean), seen)
        score = np.maximum((xlogy(seen, seen / mean) - seen + mean).max(axis=1), 0)
        tail = 2 * np.exp(log_ndtr(-np.sqrt(2 * tempered(score, dof[:, 0]))))
        p = np.minimum(p, tail * len(starts) * len(lengths))
    return p
