"""The sets of detectors that are measured, and the test of whether a record shows leakage."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.special import stdtrit

from driftdem.leakage.cumulants import (
    Cumulants,
    WindowSample,
    joined,
    sites_and_cycles,
    variance_of_mean,
    without_common_noise,
)
from driftdem.leakage.steps import Steps
from driftdem.structure.algebra import TINY
from driftdem.structure.arrays import holding

LASTING = 2  # cycles between two detectors, from which on few ordinary errors flip both
_TEST_LAGS = (2, 3, 4)
_CHAIN_LAGS = (2, 3)
_FIT_LAGS = (0, 1, 2, 3, 4, 6, 8, 12)
_MOST_PAIRS = 1 << 15  # shapes; of more, as in a large bicycle code, a random part is used
_LEVEL = 1e-4  # the chance that the pairs of a record without leakage pass the test
_SURE = 3.0  # standard errors, which they must keep without those that an edge might explain
# Leaks that fully randomise their detectors give sets of three half of what pairs as long get.
_LEAST_SHARE = 0.15  # of the pairs, that the triples must reach
_LEAST_CHAINS = 0.1  # of the pairs at the longest lag, that the chains must reach
_ALLOWED = 2.0  # standard errors by which they may fall short: in short shots they are noisy


class Shapes:
    """Sets of detectors as [shapes, detectors, 2]: a cycle from 0 on and a site for each."""

    def __init__(self, sample: WindowSample) -> None:
        self._structure, self._sites = sample.structure, sample.grid.shape[1]

    def singles(self) -> np.ndarray:
        return np.column_stack([np.zeros(self._sites, int), np.arange(self._sites)])[:, None]

    def neighbours(self) -> np.ndarray:
        """Each site with itself and with those that an edge joins it to, some cycles later."""
        return _pairs(self._adjacent, _TEST_LAGS)

    def distant(self) -> np.ndarray:
        """Each site with the one furthest from it. They show what the whole chip has in common."""
        return _pairs(self._furthest, _TEST_LAGS)

    def reached(self, steps: Steps, lags: tuple[int, ...] = _FIT_LAGS) -> np.ndarray:
        """The pairs that one qubit or one mechanism can flip, and the distant ones."""
        site, _ = sites_and_cycles(self._structure, np.arange(self._structure.num_detectors))
        reach = steps.reach() @ holding(site[:, None], max(site.max() + 1, self._sites))
        shared = (reach.T @ reach).toarray()[: self._sites, : self._sites] > 0
        pairs = _pairs(shared | self._linked | self._furthest, lags)
        return pairs[np.sort(np.random.default_rng(0).permutation(len(pairs))[:_MOST_PAIRS])]

    def triples(self) -> np.ndarray:
        """Each edge, with the site of one end again some cycles before or after it."""
        edges, later = self._edges, np.array([LASTING, 0])
        after = np.concatenate([edges, edges[:, 1:] + later], axis=1)
        before = np.concatenate([edges[:, :1], edges + later], axis=1)
        return np.unique(np.vstack([after, before]), axis=0)

    def chains(self) -> np.ndarray:
        """A site, itself or a neighbour some cycles later, and the site again as much later."""
        lag, a, b = np.nonzero([self._adjacent for _ in _CHAIN_LAGS])
        lag = np.array(_CHAIN_LAGS)[lag]
        return np.column_stack([0 * lag, a, lag, b, 2 * lag, a]).reshape(-1, 3, 2)

    @cached_property
    def _adjacent(self) -> np.ndarray:
        """[sites, sites]: each site with itself and with those that an edge joins it to."""
        near = np.eye(self._sites, dtype=bool)
        near[self._edges[:, 0, 1], self._edges[:, 1, 1]] = True
        return near | near.T

    @cached_property
    def _cells(self) -> np.ndarray:
        """[classes, detectors, 2]: cycle and site, with the first detector's in the padding."""
        rows = self._structure.detectors
        site, cycle = sites_and_cycles(self._structure, np.where(rows < 0, rows[:, :1], rows))
        return np.stack([cycle, site], axis=2)[(site < self._sites).all(axis=1)]

    @cached_property
    def _edges(self) -> np.ndarray:
        """Two detectors of each mechanism, among those that flip the fewest above one."""
        size = (self._cells != self._cells[:, :1]).any(axis=2).sum(axis=1) + 1
        edges = self._cells[size == size[size > 1].min(initial=len(size) + 2), :2]
        edges = np.where(edges[:, :1, :1] > edges[:, -1:, :1], edges[:, ::-1], edges)
        return np.unique(edges - edges[:, :1] * [1, 0], axis=0).reshape(-1, 2, 2)

    @cached_property
    def _linked(self) -> np.ndarray:
        """[sites, sites]: those that share a mechanism."""
        flipped = holding(self._cells[..., 1], self._sites)
        return (flipped.T @ flipped).toarray() > 0

    @cached_property
    def _furthest(self) -> np.ndarray:
        distance = shortest_path(sparse.csr_array(self._linked), unweighted=True)
        return (np.arange(self._sites) == distance.argmax(axis=1)[:, None]) & (distance > 1)


def _pairs(sites: np.ndarray, lags: tuple[int, ...]) -> np.ndarray:
    both = sites | sites.T
    lag, first, second = np.nonzero([both if k else np.triu(both, 1) for k in lags])
    return np.column_stack([0 * lag, first, np.array(lags)[lag], second]).reshape(-1, 2, 2)


def shows_leakage(sample: WindowSample) -> bool:
    """Whether at some site, or on the whole chip, detectors are random for several cycles on end.

    Other causes also correlate pairs of detectors that are cycles apart. But bursts of the chip do
    so for distant pairs too, a missing edge adds to one shape and to no triples, and a rate that
    fluctuates adds next to nothing to chains.
    """
    if len(sample.grid) <= LASTING:
        return False
    shapes, sites = Shapes(sample), sample.grid.shape[1]
    near, far = (_outside(sample, x) for x in (shapes.neighbours(), shapes.distant()))
    distant = np.arange(len(near.size) + len(far.size)) >= len(near.size)
    near = without_common_noise(joined([near, far]), distant)[~distant]
    pairs, error = _by_region(near, sites)
    # Successive differences have about two thirds of the degrees of freedom of the blocks.
    found = pairs > -stdtrit(near.blocks.shape[1] * 2 // 3, _LEVEL / len(pairs)) * error
    if not found.any():
        return False
    others, error = _by_region(near[~_may_be_an_edge(near)], sites)
    found &= others > _SURE * error
    latest = _by_region(near[near.gap == _TEST_LAGS[-1]], sites)[0]
    for rows, least, allowed in (
        (_outside(sample, shapes.triples()), _LEAST_SHARE * pairs, _ALLOWED),
        (_outside(sample, shapes.chains()), _LEAST_CHAINS * latest, _ALLOWED / 2),
    ):
        seen, error = _by_region(rows, sites)
        found &= seen > least - allowed * error
    return bool(found.any())


def _may_be_an_edge(pairs: Cumulants) -> np.ndarray:
    """The strongest shape, and those that a readout error gives where ancillas are not reset."""
    shape = np.unique(np.column_stack([pairs.sites, pairs.gap]), axis=0, return_inverse=True)[1]
    total, information = (np.bincount(shape.ravel(), x / pairs.noise) for x in (pairs.value, 1))
    readout = (pairs.sites[:, 0] == pairs.sites[:, 1]) & (pairs.gap == LASTING)
    return readout | (shape.ravel() == np.argmax(total / np.sqrt(information)))


def _outside(sample: WindowSample, shapes: np.ndarray) -> Cumulants:
    cumulants = sample.measure(shapes)
    return cumulants[cumulants.outside]


def _by_region(cumulants: Cumulants, sites: int) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean of the rows that hold each site, and then of all rows; and its error."""
    regions = np.column_stack([cumulants.sites, np.full(len(cumulants.sites), sites)])
    weights = (holding(regions, sites + 1) > 0).T.multiply(1 / cumulants.noise)
    information = weights.sum(axis=1) + TINY
    blocks = weights @ cumulants.blocks / information[:, None]
    return blocks.mean(axis=1), np.sqrt(np.maximum(variance_of_mean(blocks), 1 / information))
