"""Covariances of detectors, measured so that drift adds nothing to them.

They come from the differences between adjacent windows. docs/checks.md derives this. A pair's
*shape* is its two sites and the lag between them; the copies of a shape are pooled over cycles.
"""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.checks.paired import BLOCKS, Effort, PairedSample
from driftdem.correlators.timeline import Timeline
from driftdem.events.record import Events
from driftdem.structure.algebra import TINY, correlators
from driftdem.structure.arrays import holding, shared_pairs
from driftdem.structure.project import bases

OUTSIDE, INSIDE, IGNORED = range(3)
_FAR = 3  # of the longest lags, at which only drift should be left
_PAIRS_FOR_MEDIAN = 50  # among fewer shapes, the median may well be a true correlation
_LEAST_CORRELATOR = 1e-4  # of a mechanism near one half, which is divided out again


@dataclass(frozen=True, eq=False)
class Links:
    """The pairs of cells that share a mechanism, the earlier first."""

    first: np.ndarray
    second: np.ndarray
    on_cells: sparse.csr_array  # [cells, classes]: how many copies flip each
    on_pairs: sparse.csr_array  # [pairs, classes]: how many flip both

    @classmethod
    def of(cls, sample: PairedSample) -> "Links":
        cells, owner = sample.mechanisms, sample.windows.mechanisms.owner
        size, classes = sample.detectors.size, len(sample.structure.classes)
        (first, second), holds = shared_pairs(cells, size)
        by_class = holding(owner[:, None], classes)
        on_cells, on_pairs = (
            sparse.csr_array(x.T @ by_class) for x in (holding(cells, size), holds)
        )
        return cls(first, second, on_cells, on_pairs)

    def predict(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From p[classes, ...], each cell's detection fraction and each pair's covariance."""
        z = 1 - 2 * p.astype(float)
        z = np.copysign(np.maximum(abs(z), _LEAST_CORRELATOR), z)
        single, shared = correlators(self.on_cells, z), correlators(self.on_pairs, z)
        product = single[self.first] * single[self.second]
        # The mechanisms that flip both detectors leave their parity alone.
        return (1 - single) / 2, (product / np.maximum(shared**2, TINY) - product) / 4


class PairSums(NamedTuple):
    """Sums over the copies of each pair in a window, as [lags, earlier site, later site]."""

    covariance: np.ndarray
    stderr: np.ndarray
    copies: np.ndarray


@dataclass(frozen=True, eq=False)
class Pairs:
    """Pairs are inside the model if they share a mechanism, and else outside."""

    sample: PairedSample
    links: Links
    side: np.ndarray  # [cycles, lags, sites, sites]
    basis: np.ndarray  # [sites]: pairs across two of them are ignored
    changed: np.ndarray  # [2 sides, lags, sites, sites]: window pairs in which both changed
    excess: np.ndarray  # those in which they changed alike, less the others
    squares: np.ndarray  # of the excess, over the blocks
    totals: np.ndarray  # [2 sides, blocks]: the excess of all shapes

    @classmethod
    def of(cls, sample: PairedSample, basis: np.ndarray) -> "Pairs":
        links, (cycles, n) = Links.of(sample), sample.detectors.shape
        side = np.full((cycles, sample.lags, n, n), IGNORED, np.uint8)
        for lag in range(sample.lags):
            both = sample.present[: cycles - lag, :, None] & sample.present[lag:, None]
            both &= basis[:, None] == basis
            side[: cycles - lag, lag][both if lag else np.triu(both, 1)] = OUTSIDE
        near = _located(sample, links)
        side[tuple(x[near[1] < sample.lags] for x in near)] = INSIDE
        from driftdem.correlators.bits import count_agreements  # Numba is slow to import

        counts, totals = count_agreements(sample.changed, sample.bits[0], side, BLOCKS)
        changed, excess, squares = counts
        return cls(sample, links, side, basis, changed, excess, squares, totals)

    def without(self, sites: np.ndarray) -> "Pairs | None":
        """The pairs among the other sites, or None if there are no others."""
        kept = ~np.isin(self.sample.sites, sites)
        if kept.all():
            return self
        return Pairs.of(self.sample.of_sites(kept), self.basis[kept]) if kept.any() else None

    @cached_property
    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The model's detection fractions, as [cycles, sites], and its covariance of each link."""
        fired, covariance = self.links.predict(self.sample.structure.prior)
        return fired.reshape(self.sample.detectors.shape), covariance

    @cached_property
    def inside(self) -> PairSums:
        return self.shapes(INSIDE)

    @cached_property
    def outside(self) -> PairSums:
        """The covariances outside the model, less what drift between adjacent windows adds."""
        covariance, stderr, copies = self.shapes(OUTSIDE)
        fired = self.sample.by_site(self.sample.fired)
        if self.sample.one_history and self.sample.lags > 2 * _FAR:
            share = copies / np.maximum(copies[-_FAR:].sum(axis=0), 1)
            floor = share * covariance[-_FAR:].sum(axis=0)
            stderr = np.sqrt(stderr**2 + share**2 * (stderr[-_FAR:] ** 2).sum(axis=0))
        else:
            chance = copies * np.outer(fired, fired)
            relative = covariance[chance > 0] / chance[chance > 0]
            floor = chance * (np.median(relative) if len(relative) >= _PAIRS_FOR_MEDIAN else 0)
        return PairSums(covariance - np.maximum(floor, 0), stderr, copies)

    def significant(self, level: float) -> np.ndarray:
        """The shapes outside the model that are correlated, with Bonferroni's bound on `level`."""
        covariance, stderr, copies = self.outside
        threshold = -NormalDist().inv_cdf(level / max(int(np.count_nonzero(copies)), 1))
        return covariance * self.signs > threshold * stderr

    @cached_property
    def signs(self) -> np.ndarray:
        """The sign of the covariance that a mechanism gives two sites; -1 if one is inverted."""
        sign = np.where(self.sample.by_site(self.sample.fired) > 0.5, -1, 1)
        return np.outer(sign, sign)

    @cached_property
    def contrast(self) -> np.ndarray:
        """1 - 2f of each site, which scales its covariances; at least 4 standard errors from 0."""
        z = 1 - 2 * self.sample.by_site(self.sample.fired)
        return np.copysign(np.maximum(abs(z), 4 / np.sqrt(self.sample.size)), z)

    def parity(self, covariance: np.ndarray) -> np.ndarray:
        """<ab> / (<a> <b>) - 1 for detectors as signs, outside: 4p for a rare mechanism of both."""
        copies = np.maximum(self.outside.copies, 1)
        return 4 * covariance / copies / np.outer(self.contrast, self.contrast)

    @cached_property
    def persistence(self) -> np.ndarray:
        """[lags, sites]: the correlation of each site with itself, so many cycles later."""
        sample, sites = self.sample, np.arange(len(self.basis))
        copies = (self.side[:, :, sites, sites] != IGNORED).sum(axis=0)
        changes = np.bitwise_count(sample.changed).sum(axis=1).reshape(sample.detectors.shape)
        excess = self.excess[:, :, sites, sites].sum(axis=0)
        return excess / np.maximum(copies * sample.by_site(changes), 1)

    def by_shape(self, values: np.ndarray) -> np.ndarray:
        """Sum a value of each link over its copies."""
        _, *where = _located(self.sample, self.links)
        near, sums = where[0] < self.sample.lags, np.zeros(self.side.shape[1:])
        np.add.at(sums, tuple(x[near] for x in where), values[near])
        return sums

    @cached_property
    def measured(self) -> np.ndarray:
        """The links that are within the sample's lags."""
        return _located(self.sample, self.links)[1] < self.sample.lags

    def shapes(self, side: int) -> PairSums:
        """The covariance of each shape on one side of the model.

        Its variance is that of independent detectors, raised for each one's own autocorrelation.
        """
        memory = 1 + 2 * np.maximum(self.persistence.T @ self.persistence, 0)
        scatter = (self.squares[side] - self.excess[side] ** 2 / BLOCKS) * BLOCKS / (BLOCKS - 1)
        variance = np.maximum(np.maximum(self.changed[side], 1) * memory, scatter)
        n = self.sample.size
        return PairSums(
            self.excess[side] / n, np.sqrt(variance) / n, (self.side == side).sum(axis=0)
        )


def measure_pairs(
    timeline: Timeline, events: Events, effort: Effort, pairs_only: bool
) -> Pairs | None:
    """Sample the record and count its pairs. None if it is too short to be checked."""
    if (sample := PairedSample.of(timeline, events, effort)) is None:
        return None
    basis = np.zeros(len(sample.sites), int)
    if pairs_only:  # a matching graph alone says nothing of how its bases are correlated
        basis[:] = [*map(bases(sample.structure), sample.detectors.max(axis=0).tolist())]
    return Pairs.of(sample, basis)


def _located(sample: PairedSample, links: Links) -> tuple[np.ndarray, ...]:
    """The cycle, lag and two sites of each link."""
    (cycle, i), (later, j) = (np.divmod(x, len(sample.sites)) for x in (links.first, links.second))
    return cycle, later - cycle, i, j
