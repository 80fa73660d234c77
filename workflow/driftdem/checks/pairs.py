"""Covariances of detectors, from the differences within couples, which drift cannot fake."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from driftdem.checks.paired import BLOCKS, Effort, PairedSample
from driftdem.checks.prediction import Links
from driftdem.correlators.bits import count_agreements
from driftdem.correlators.timeline import Timeline
from driftdem.events.record import Events
from driftdem.structure.project import bases

OUTSIDE, INSIDE, IGNORED = range(3)
_FAR = 3  # of the longest lags, at which only drift should be left
_PAIRS_FOR_MEDIAN = 50  # among fewer shapes, the median may well be a true correlation


class PairSums(NamedTuple):
    """Sums over the copies of each pair in a tile, as [lags, earlier site, later site]."""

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
    changed: np.ndarray  # [2 sides, lags, sites, sites]: couples in which both detectors changed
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
        counts, totals = count_agreements(sample.changed, sample.bits[0], side, BLOCKS)
        changed, excess, squares = counts
        return cls(sample, links, side, basis, changed, excess, squares, totals)

    @cached_property
    def inside(self) -> PairSums:
        return self.shapes(INSIDE)

    @cached_property
    def outside(self) -> PairSums:
        """Less what a noise level that differs between the tiles of a couple would give."""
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
        """Of the covariance that a mechanism gives two sites: one may fire more often than not."""
        sign = np.where(self.sample.by_site(self.sample.fired) > 0.5, -1, 1)
        return np.outer(sign, sign)

    @cached_property
    def contrast(self) -> np.ndarray:
        """1 - 2f of each site, by which other errors dilute a covariance; kept out of the noise."""
        z = 1 - 2 * self.sample.by_site(self.sample.fired)
        return np.copysign(np.maximum(abs(z), 4 / np.sqrt(self.sample.tiles.size)), z)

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
        """Independent detectors change alike or not as a coin falls, but for their own memory."""
        memory = 1 + 2 * np.maximum(self.persistence.T @ self.persistence, 0)
        scatter = (self.squares[side] - self.excess[side] ** 2 / BLOCKS) * BLOCKS / (BLOCKS - 1)
        variance = np.maximum(np.maximum(self.changed[side], 1) * memory, scatter)
        n = self.sample.tiles.size
        return PairSums(
            self.excess[side] / n, np.sqrt(variance) / n, (self.side == side).sum(axis=0)
        )


def measure_pairs(
    frames: Timeline, events: Events, effort: Effort, pairs_only: bool
) -> Pairs | None:
    """None for a record so short that a fraction says little."""
    if (sample := PairedSample.of(frames, events, effort)) is None:
        return None
    basis = np.zeros(len(sample.sites), int)
    if pairs_only:  # a matching graph alone says nothing of how its bases are correlated
        basis[:] = [*map(bases(sample.structure), sample.detectors.max(axis=0).tolist())]
    return Pairs.of(sample, basis)


def _located(sample: PairedSample, links: Links) -> tuple[np.ndarray, ...]:
    """The cycle, lag and two sites of each link."""
    (cycle, i), (later, j) = (np.divmod(x, len(sample.sites)) for x in (links.first, links.second))
    return cycle, later - cycle, i, j
