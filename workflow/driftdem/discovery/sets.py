"""Sets of detectors that fire together more often than the model's mechanisms allow."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from driftdem.checks.isolated import isolated_detections
from driftdem.checks.paired import BLOCKS, PairedSample
from driftdem.checks.pairs import OUTSIDE, Pairs
from driftdem.correlators.bits import count_subsets
from driftdem.structure.algebra import probability

HEAVIEST = 8  # detectors of a Y error on each of two qubits of a surface code
_SPAN = 2  # cycles from the first detector of a larger set to its last
_RELATED = 2.5  # standard errors, for a pair to be tried as part of a larger set
_SURE = 4  # standard errors, for a larger set, and for a rate once larger sets are taken out
_SHARE = 0.05  # of its pair's rate: about what strong drift can fake in a larger set
_TRIALS = 2000  # sets of each size, those of the strongest pairs first
_WORDS = 3e9  # to count for the sets of each size
_ISOLATED = 0.03  # of a detector's rate: weak pairs that went unnoticed may add up to less

Cells = tuple[int, ...]  # of a sample, with the first in cycle 0


class Found(NamedTuple):
    """A mechanism in any cycle. Its `shape` has the lag and the site of each detector."""

    shape: tuple[tuple[int, int], ...]
    p: float
    stderr: float


def correlated_sets(
    pairs: Pairs, seeded: np.ndarray, leaked: np.ndarray, heaviest: int
) -> list[Found]:
    """Each holds a `seeded` pair, so no other test adds false alarms.

    Pairs whose parity is within what is `leaked` are left alone: leakage is no set of independent
    mechanisms, and thousands of them would not express it.
    """
    sample, n = pairs.sample, len(pairs.sample.sites)
    covariance, stderr, _ = pairs.outside
    total = np.log1p(np.maximum(pairs.parity(covariance), 0)) / 2
    error = abs(pairs.parity(stderr)) / 2 / np.exp(2 * total)
    free = (leaked == 0) | (total - _RELATED * error > leaked / 2)
    related = free & (covariance * pairs.signs > _RELATED * stderr) | (pairs.inside.copies > 0)
    seeds: dict[Cells, tuple[float, float]] = {
        (i, lag * n + j): (total[lag, i, j], error[lag, i, j])
        for lag, i, j in np.argwhere(seeded & free).tolist()
    }
    # For each set, the attenuation of all mechanisms that hold it, with each block left out.
    totals: dict[Cells, np.ndarray] = {cells: np.full(BLOCKS, a) for cells, (a, _) in seeds.items()}
    parents: dict[Cells, float] = {cells: a for cells, (a, _) in seeds.items()}
    for size in range(3, heaviest + 1):
        trials: dict[Cells, float] = {}
        cost = 2**size * len(sample.detectors) * sample.bits[:, 0].size
        for cells in sorted(parents, key=lambda cells: -totals[cells].mean()):
            if len(trials) < min(_TRIALS, _WORDS / cost):
                trials = dict.fromkeys(_grown(cells, related), parents[cells]) | trials
        parents = {}
        for cells, seed in trials.items():
            a = _shared(pairs, cells)
            if a.mean() > max(_SURE * _jackknife(a), _SHARE * seed):
                totals[cells], parents[cells] = a, seed

    found = []
    for cells in sorted(totals, key=len, reverse=True):  # Möbius inversion, from the top
        a, (whole, noise) = totals[cells], seeds.get(cells, (0, 0))
        noise = np.hypot(noise, _jackknife(a))
        if a.mean() > max(_SURE * noise, _SHARE * whole) or a.mean() >= whole > 0:
            found.append(_found(sample, cells, a.mean(), noise))
            for part in (x for k in range(2, len(cells)) for x in combinations(cells, k)):
                if (part := _from_start(part, n)) in totals:
                    totals[part] = totals[part] - a
    return found


def single_detectors(sample: PairedSample, level: float) -> list[Found]:
    """Mechanisms of one detector, with Bonferroni's bound on `level`."""
    isolated = isolated_detections(sample)
    sure = -stdtrit(BLOCKS - 1, level / len(sample.sites))
    sites = isolated.beyond(sure, _ISOLATED).tolist()
    return [_found(sample, (site,), isolated.left[site], isolated.stderr[site]) for site in sites]


def _grown(cells: Cells, related: np.ndarray) -> list[Cells]:
    """The sets with one more detector, which is related to each of these."""
    lags, n, _ = related.shape
    span = min(_SPAN, lags - 1)
    grown = []
    for cycle in range(cells[-1] // n - span, span + 1) if cells[-1] // n <= span else ():
        fits = np.ones(n, bool)
        for t, i in (divmod(cell, n) for cell in cells):
            later, earlier = related[abs(cycle - t), i], related[abs(cycle - t), :, i]
            fits &= later if cycle > t else earlier if cycle < t else later | earlier
        grown += [_from_start((*cells, cycle * n + j), n) for j in np.flatnonzero(fits).tolist()]
    return grown


def _shared(pairs: Pairs, cells: Cells) -> np.ndarray:
    """The attenuation of all mechanisms that flip these cells, with each block left out in turn.

    It is taken over the copies that hold a pair outside the model, which no known mechanism flips.
    """
    sample, n = pairs.sample, len(pairs.sample.sites)
    starts = np.arange(len(sample.detectors) - cells[-1] // n)
    copies = np.add.outer(starts * n, cells)
    sides = [
        pairs.side[starts + a // n, b // n - a // n, a % n, b % n]
        for a, b in combinations(cells, 2)
    ]
    copies = copies[
        sample.present.ravel()[copies].all(axis=1) & (np.array(sides) == OUTSIDE).any(axis=0)
    ]
    if not len(copies):
        return np.zeros(BLOCKS)
    odd = count_subsets(sample.bits, copies, BLOCKS)
    samples = sample.taken[1:].size * len(copies)
    z = abs(1 - 2 * (odd.sum(axis=0) - odd) / samples)
    if z.min() < _SURE / np.sqrt(samples):
        return np.zeros(BLOCKS)
    return np.log(z) @ (-1.0) ** np.bitwise_count(np.arange(z.shape[1])) / 2 ** (len(cells) - 1)


def _jackknife(values: np.ndarray) -> float:
    return float(np.sqrt(BLOCKS - 1) * values.std())


def _from_start(cells: Cells, sites: int) -> Cells:
    start = min(cells) // sites * sites
    return tuple(sorted(cell - start for cell in cells))


def _found(sample: PairedSample, cells: Cells, a: float, noise: float) -> Found:
    n = len(sample.sites)
    shape = tuple((cell // n, int(sample.sites[cell % n])) for cell in cells)
    return Found(shape, float(probability(a)), float(noise * np.exp(-a) / 2))
