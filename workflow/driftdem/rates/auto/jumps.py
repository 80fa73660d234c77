"""Drift as steps and bursts: constant stretches, whose ends are known only roughly."""

import numpy as np
from numba import njit

from driftdem.rates.auto.series import FLOOR, Fit, Series

_PROPOSAL = 3.0  # log-likelihood gain at which a cut is tried
_MOST = 200


def fit_jumps(series: Series) -> tuple[Fit, np.ndarray]:
    """The fit, and the bins at which its stretches begin and end."""
    k, e = (np.append(0.0, np.cumsum(x)) for x in series[:2])
    cuts = _prune(k, e, series.background, _propose(k, e, series.background))
    mean, variance, evidence = _posterior(k, e, series.background, cuts)
    return Fit(mean, variance, evidence), cuts


@njit(cache=True, inline="always")
def _likelihood(counts: float, exposure: float, background: float) -> float:
    """At the best constant rate for these counts."""
    rate = max(counts / (exposure + 1e-300), background + FLOOR)
    return counts * np.log(rate) - exposure * rate


@njit(cache=True, inline="always")
def _score(k: np.ndarray, e: np.ndarray, background: float, a: int, b: int) -> float:
    """The marginal likelihood of bins [a, b), whose rate is known beforehand to about 100%."""
    counts, exposure = k[b] - k[a], e[b] - e[a]
    information = exposure * exposure / (max(counts, exposure * background) + 1)
    occam = 0.5 * np.log(1.5 + 4 * max(information, counts - exposure * background))
    return _likelihood(counts, exposure, background) - occam


@njit(cache=True)
def _propose(k: np.ndarray, e: np.ndarray, background: float) -> np.ndarray:
    """Too many cuts: split stretches around their most unusual interval, the best first."""
    cuts = [0, len(k) - 1]
    pending = [(0, len(k) - 1)]
    while pending and len(cuts) < _MOST:
        a, b = pending.pop(0)
        counts, exposure = k[b] - k[a], e[b] - e[a]
        whole = _likelihood(counts, exposure, background)
        best, low, high = _PROPOSAL, a, a
        length = 1
        while length < b - a:
            for start in range(a, b, max(length // 4, 1)):
                stop = min(start + length, b)
                inner, seen = k[stop] - k[start], e[stop] - e[start]
                expected = counts * seen / (exposure + 1e-300)
                # Pearson's statistic bounds the gain, and saves most logarithms.
                if (inner - expected) ** 2 * exposure < best * expected * (exposure - seen):
                    continue
                gain = _likelihood(inner, seen, background) - whole
                gain += _likelihood(counts - inner, exposure - seen, background)
                gain -= 0.5 * np.log((b - a) / length)  # short intervals are many
                if gain > best:
                    best, low, high = gain, start, stop
            length += max(length // 2, 1)
        if high > low:
            cuts += [c for c in (low, high) if a < c < b]
            pending += [(x, y) for x, y in ((a, low), (low, high), (high, b)) if y - x > 1]
    return np.array(sorted(cuts))


@njit(cache=True)
def _profile(k: np.ndarray, e: np.ndarray, background: float, a: int, b: int) -> np.ndarray:
    """The log Bayes factor for cutting [a, b) before each of the bins a + 1 ... b - 1."""
    whole = _score(k, e, background, a, b)
    profile = np.empty(b - a - 1)
    for c in range(a + 1, b):
        profile[c - a - 1] = _score(k, e, background, a, c) + _score(k, e, background, c, b) - whole
    return profile


@njit(cache=True)
def _prune(k: np.ndarray, e: np.ndarray, background: float, cuts: np.ndarray) -> np.ndarray:
    """Move each cut to its best place, and drop the weakest until all pay for themselves."""
    support = np.full(len(cuts), np.nan)
    support[0] = support[-1] = np.inf
    for _ in range(4 * _MOST):
        for j in np.flatnonzero(np.isnan(support)):
            profile = _profile(k, e, background, cuts[j - 1], cuts[j + 1])
            place = cuts[j - 1] + 1 + np.argmax(profile)
            support[j] = profile.max() + np.log(np.exp(profile - profile.max()).sum())
            if place != cuts[j]:
                cuts[j] = place
                if j > 1:
                    support[j - 1] = np.nan
                if j < len(cuts) - 2:
                    support[j + 1] = np.nan
        if np.isnan(support).any():
            continue
        j = np.argmin(support)
        if len(cuts) <= 3 or support[j] > np.log(cuts[-1] / (len(cuts) - 2)):
            break
        cuts, support = np.delete(cuts, j), np.delete(support, j)
        support[max(j - 1, 1) : min(j + 1, len(cuts) - 1)] = np.nan
    return cuts


@njit(cache=True)
def _posterior(
    k: np.ndarray, e: np.ndarray, background: float, cuts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    n = cuts[-1]
    counts, exposure = np.diff(k[cuts]), np.diff(e[cuts])
    # One count at the mean rate is added to each stretch.
    level = (np.maximum(counts - background * exposure, 0) + 1 + background) / (
        exposure + 1 + background
    )
    level = np.maximum(level, FLOOR)
    mean, variance = np.empty(n), np.empty(n)
    evidence = -_score(k, e, background, 0, n) if len(cuts) > 2 else -np.inf
    for j in range(len(level)):
        mean[cuts[j] : cuts[j + 1]] = level[j]
        variance[cuts[j] : cuts[j + 1]] = (level[j] + background) / (exposure[j] + 1 + background)
        evidence += _score(k, e, background, cuts[j], cuts[j + 1])
    for j in range(1, len(level)):
        a, b = cuts[j - 1] + 1, cuts[j + 1]
        profile = _profile(k, e, background, a - 1, b)
        weights = np.exp(profile - profile.max())
        # j cuts can be placed in n^j / j! ways, and j itself has a prior of 1 / (j (j + 1)).
        evidence += np.log(weights.sum() * j / n * max(j - 1, 1) / (j + 1))
        after = np.cumsum(weights) / weights.sum()
        rise = level[j] - level[j - 1]
        mean[a:b] += rise * (after - (np.arange(a, b) >= cuts[j]))
        variance[a:b] += rise * rise * np.maximum(after * (1 - after), 0)
    return np.maximum(mean, level.min()), variance, evidence
