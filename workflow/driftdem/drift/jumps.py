"""Drift as steps and bursts: constant stretches, whose ends are known only roughly."""

from math import lgamma

import numpy as np

from driftdem.compiled import kernel
from driftdem.drift.series import FLOOR, Fit, Series
from driftdem.structure.algebra import TINY

_PROPOSAL = 3.0  # log-likelihood gain at which a cut is tried: well below what it must pay
_GIVE_UP = 20.0  # loss of log evidence after which no more cuts are dropped
_MOST = 200  # cuts; more are better described by a chain
_PRIOR_RATIO = 4.0  # a stretch's prior variance over its measured one, for each count
_LEAST_RATIO = 1.5  # and for a stretch without counts, so that none comes free
_STRIDES = 4  # places at which an interval is tried within its own length
_MOVES = 4  # for each cut, before the weakest is dropped: nearly always enough to settle


def fit_jumps(series: Series) -> tuple[Fit, np.ndarray]:
    """The fit, and the bins at which its stretches begin and end."""
    k, e = (np.append(0.0, np.cumsum(x)) for x in series[:2])
    background = float(series.background)
    cuts, evidence = _prune(k, e, background, np.sort(_propose(k, e, background)))
    return Fit(*_posterior(k, e, background, cuts), evidence), cuts


@kernel
def _likelihood(counts: float, exposure: float, background: float) -> float:
    """At the best constant rate for these counts."""
    rate = max(counts / (exposure + TINY), background + FLOOR)
    return counts * np.log(rate) - exposure * rate


@kernel
def _score(k: np.ndarray, e: np.ndarray, background: float, a: int, b: int) -> float:
    """The marginal likelihood of bins [a, b), whose rate is known beforehand to about 100%."""
    counts, exposure = k[b] - k[a], e[b] - e[a]
    information = exposure * exposure / (max(counts, exposure * background) + 1)
    occam = 0.5 * np.log(
        _LEAST_RATIO + _PRIOR_RATIO * max(information, counts - exposure * background)
    )
    return _likelihood(counts, exposure, background) - occam


def _propose(k: np.ndarray, e: np.ndarray, background: float) -> list[int]:
    """Too many cuts: split stretches around their most unusual interval, the widest first."""
    cuts, pending = [0, len(k) - 1], [(0, len(k) - 1)]
    while pending and len(cuts) < _MOST:
        a, b = pending.pop(0)
        low, high = _unusual(k, e, background, a, b)
        if high > low:
            cuts += [c for c in (low, high) if a < c < b]
            pending += [(x, y) for x, y in ((a, low), (low, high), (high, b)) if y - x > 1]
    return cuts


@kernel
def _unusual(k: np.ndarray, e: np.ndarray, background: float, a: int, b: int) -> tuple[int, int]:
    """The interval of [a, b) that gains most from a rate of its own; empty if none gains enough."""
    counts, exposure = k[b] - k[a], e[b] - e[a]
    whole, rate = _likelihood(counts, exposure, background), counts / (exposure + TINY)
    best, low, high = _PROPOSAL, a, a
    length = 1
    while length < b - a:
        price = 0.5 * np.log((b - a) / length)  # short intervals are many
        for start in range(a, b, max(length // _STRIDES, 1)):
            stop = min(start + length, b)
            inner, seen = k[stop] - k[start], e[stop] - e[start]
            # Pearson's statistic bounds the gain, and saves most logarithms.
            if (inner - rate * seen) ** 2 * exposure < (best + price) * rate * seen * (
                exposure - seen
            ):
                continue
            gain = _likelihood(inner, seen, background) - whole - price
            gain += _likelihood(counts - inner, exposure - seen, background)
            if gain > best:
                best, low, high = gain, start, stop
        length += max(length // 2, 1)
    return low, high


@kernel
def _profile(
    k: np.ndarray, e: np.ndarray, background: float, a: int, b: int, out: np.ndarray
) -> tuple[int, float, float]:
    """Fill `out[a + 1 : b]` with the log Bayes factor for cutting [a, b) before each bin.

    Returns the best place, its factor, and what the other places add to that.
    """
    whole, best = _score(k, e, background, a, b), a + 1
    for c in range(a + 1, b):
        out[c] = _score(k, e, background, a, c) + _score(k, e, background, c, b) - whole
        best = c if out[c] > out[best] else best
    total = 0.0
    for c in range(a + 1, b):
        if out[c] > out[best] - _GIVE_UP:
            total += np.exp(out[c] - out[best])
    return best, out[best], np.log(total)


@kernel
def _gain(k: np.ndarray, e: np.ndarray, background: float, cuts: np.ndarray) -> float:
    total = -_score(k, e, background, cuts[0], cuts[-1])
    for j in range(len(cuts) - 1):
        total += _score(k, e, background, cuts[j], cuts[j + 1])
    return total


def _prune(
    k: np.ndarray, e: np.ndarray, background: float, cuts: np.ndarray
) -> tuple[np.ndarray, float]:
    """Move each cut to its best place and drop the weakest in turn; return the likeliest set."""
    n, profile = cuts[-1], np.empty(len(k))
    support, leeway = np.full(len(cuts), np.inf), np.zeros(len(cuts))
    stale = list(range(1, len(cuts) - 1))
    best, most = cuts.copy(), -np.inf
    while len(cuts) > 2:
        for _ in range(_MOVES * len(cuts)):
            if not stale:
                break
            j = stale.pop(0)
            place, top, leeway[j] = _profile(k, e, background, cuts[j - 1], cuts[j + 1], profile)
            support[j] = top + leeway[j]
            if place != cuts[j]:
                cuts[j] = place
                stale += [i for i in (j - 1, j + 1) if 0 < i < len(cuts) - 1 and i not in stale]
        # m cuts can be placed in n^m / m! ways, and m itself has a prior of 1 / (m (m + 1)).
        m = len(cuts) - 2
        evidence = leeway.sum() + lgamma(m + 1) - m * np.log(n) - np.log(m * (m + 1))
        evidence += _gain(k, e, background, cuts)
        if evidence > most:
            best, most = cuts.copy(), evidence
        elif evidence < most - _GIVE_UP:
            break
        j = int(np.argmin(support))
        cuts, support, leeway = np.delete(cuts, j), np.delete(support, j), np.delete(leeway, j)
        stale = [i for i in (j - 1, j) if 0 < i < len(cuts) - 1]
    return best, most


def _posterior(
    k: np.ndarray, e: np.ndarray, background: float, cuts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The stretches' rates, with each cut averaged over the places where it might be."""

    def level(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        counts, exposure = k[b] - k[a], e[b] - e[a]  # to which one count at the mean rate is added
        excess = np.maximum(counts - background * exposure, 0)
        return np.maximum((excess + 1 + background) / (exposure + 1 + background), FLOOR)

    best = np.repeat(level(cuts[:-1], cuts[1:]), np.diff(cuts))
    variance = (best + background) / np.repeat(np.diff(e[cuts]) + 1 + background, np.diff(cuts))
    mean, profile = best.copy(), np.empty(len(k))
    for a, b in zip(cuts[:-2], cuts[2:], strict=True):
        _, top, leeway = _profile(k, e, background, a, b, profile)
        weights = np.exp(profile[a + 1 : b] - top - leeway)
        places = np.arange(a + 1, b)
        powers = np.array([[1], [2]])
        before, after = (weights * x**powers for x in (level(a, places), level(places, b)))
        moments = np.zeros((2, b - a))
        moments[:, :-1] = np.cumsum(before[:, ::-1], axis=1)[:, ::-1]
        moments[:, 1:] += np.cumsum(after, axis=1)
        mean[a:b] += moments[0] - best[a:b]
        variance[a:b] += np.maximum(moments[1] - moments[0] ** 2, 0)
    return np.maximum(mean, best.min()), variance
