"""Sets of detectors that fire together more often than the model's mechanisms allow."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from driftdem.correlators.kernel import count_subsets
from driftdem.rates.check.pairs import OUTSIDE, Pairs
from driftdem.rates.check.prediction import Links
from driftdem.rates.check.sample import BLOCKS, Sample
from driftdem.structure.algebra import probability

HEAVIEST = 8  # detectors of a Y error on each of two qubits of a surface code
_SPAN = 2  # cycles from the first detector of a larger set to its last
_RELATED = 2.5  # standard errors, for a pair to be tried as part of a larger set
_SURE = 4  # standard errors, for a larger set, and for a rate once larger sets are taken out
_SHARE = 0.05  # of its pair's rate: about what strong drift can fake in a larger set
_TRIALS = 2000  # sets of each size, those of the strongest pairs first
_WORDS = 3e9  # to count for the sets of each size
_LONE = 0.1  # of a detector's rate: weak pairs that went unnoticed may add up to less
_DRIFT = 3  # times the variance of <z> over time: twice what drift adds to a lone rate
_CLEAR = 0.3  # <z> of a detector and of its partners: nearer zero, the sum is mostly noise
_CHUNK_WORDS = 1 << 21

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


def lone_detections(sample: Sample, level: float) -> list[Found]:
    """Mechanisms of one detector: what is left of its rate when all that it shares is taken out.

    A hyperedge is taken out more than once, so what is left is a lower bound.
    """
    cells, z = sample.mechanisms, 1 - 2 * sample.fired.ravel()
    links, lacking = Links.of(sample), sample.present.ravel() & (z > _CLEAR)
    lacking[links.first[z[links.second] <= _CLEAR]] = False
    lacking[links.second[z[links.first] <= _CLEAR]] = False
    lacking[cells[(cells >= 0).sum(axis=1) == 1, 0]] = False
    z, per_block = np.where(z, z, 1), sample.tiles[0].size
    by_block = 1 - 2 * sample.counts.reshape(BLOCKS, -1).T / per_block
    ratio = by_block / z[:, None]
    total = 1 - ratio - np.log(abs(z))[:, None]  # to first order in each block's departure
    lasting = 1 - 4 * _ones(sample.changed) / per_block
    left = total - _DRIFT * (lasting / z[:, None] ** 2 - 2 * ratio + 1)

    wanted = np.flatnonzero(lacking[links.first] | lacking[links.second])
    for part in np.array_split(wanted, len(wanted) * sample.bits.shape[2] // _CHUNK_WORDS + 1):
        a, b = links.first[part], links.second[part]
        both = sample.changed[a] & sample.changed[b]
        excess = _ones(both) - 2 * _ones(both & (sample.bits[0, a] ^ sample.bits[0, b]))
        parity = 1 + 4 * excess / per_block / (z[a] * z[b])[:, None]
        mean = np.maximum(parity.mean(axis=1, keepdims=True), 0.5)
        np.subtract.at(left, np.append(a, b), np.tile(np.log(mean) + parity / mean - 1, (2, 1)) / 2)

    where = np.flatnonzero(lacking)
    sites, site, copies = np.unique(
        where % len(sample.sites), return_inverse=True, return_counts=True
    )
    pool = sparse.csr_array((1 / copies[site], (site, where)), (len(sites), len(z)))
    left, total = pool @ left, (pool @ total).mean(axis=1)
    # Each detection of a pair's other end is missed or not by chance: at least Poisson's error.
    counting = np.sqrt(2 * abs(total) / copies / sample.tiles.size)
    a, noise = left.mean(axis=1), np.maximum(left.std(axis=1, ddof=1) / np.sqrt(BLOCKS), counting)
    sure = a > np.maximum(-stdtrit(BLOCKS - 1, level / max(len(sites), 1)) * noise, _LONE * total)
    return [_found(sample, (int(sites[k]),), a[k], noise[k]) for k in np.flatnonzero(sure)]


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
    samples = sample.tiles[1:].size * len(copies)
    z = abs(1 - 2 * (odd.sum(axis=0) - odd) / samples)
    if z.min() < _SURE / np.sqrt(samples):
        return np.zeros(BLOCKS)
    return np.log(z) @ (-1.0) ** np.bitwise_count(np.arange(z.shape[1])) / 2 ** (len(cells) - 1)


def _jackknife(values: np.ndarray) -> float:
    return float(np.sqrt(BLOCKS - 1) * values.std())


def _from_start(cells: Cells, sites: int) -> Cells:
    start = min(cells) // sites * sites
    return tuple(sorted(cell - start for cell in cells))


def _ones(words: np.ndarray) -> np.ndarray:
    """Set bits, as [rows, blocks]."""
    shape = len(words), BLOCKS, words.shape[1] // BLOCKS
    return np.bitwise_count(words).reshape(shape).sum(axis=2, dtype=np.int64)


def _found(sample: Sample, cells: Cells, a: float, noise: float) -> Found:
    n = len(sample.sites)
    shape = tuple((cell // n, int(sample.sites[cell % n])) for cell in cells)
    return Found(shape, float(probability(a)), float(noise * np.exp(-a) / 2))
