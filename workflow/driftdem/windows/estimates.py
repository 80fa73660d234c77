"""Estimates over any window of bins, with their variance: what the paper's methods build on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from driftdem.correlators.counts import Counts, closure_of
from driftdem.correlators.subsets import Closure
from driftdem.correlators.timeline import Timeline
from driftdem.rates.table import Rates, Table, columns_of, guess_ends
from driftdem.structure.algebra import TINY, attenuation, probability
from driftdem.structure.arrays import summing
from driftdem.structure.model import Structure
from driftdem.windows.saturation import above_half, warn_of_saturated

_BLOCK_CELLS = 1 << 18
_VAST = 1 << 20  # correlators, from which a block is a single row
_MOST_BATCHES = 4096
_NEIGHBOURS = 96  # batches that one variance is averaged over, at least
BATCH_CYCLES = 32  # long beside a mechanism's reach, so that batches are independent
_DIFFERENT = 4.0  # normal score above which the copies of a mechanism are not one class
_FLOOR = 0.5  # standard errors to which a low estimate is raised: 0 would forbid its edge
_SIGNIFICANT = 4.0  # a correlator fewer standard errors than this from zero carries no rate
UNKNOWN = 0.25  # the standard error of a saturated class


@dataclass(frozen=True, eq=False)
class Moments:
    """Parity counts to attenuations. Arrays are [time, subset] going in, [time, mechanism] out."""

    closure: Closure
    sign: np.ndarray  # of each correlator over the whole record
    saturated: np.ndarray  # mechanisms that keep their prior
    prior: np.ndarray

    @classmethod
    def of(cls, counts: Counts) -> "Moments":
        timeline = Timeline(counts.structure, counts.axis)
        closure = closure_of(timeline)
        n = counts.samples.sum()
        z = 1 - 2 * counts.odd.sum(axis=0, dtype=np.int64) / n
        saturated = abs(closure.aggregate) @ (abs(z) * np.sqrt(n) < _SIGNIFICANT) > 0
        prior = counts.structure.prior[timeline.owner]
        return cls(closure, np.where(z < 0, -1.0, 1.0), saturated, prior)

    def correlators(self, odd: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """<(-1)^parity>, made positive and kept out of the noise around zero."""
        n = np.maximum(samples, 1)[:, None]
        z = odd * (-2.0 / n)
        z += 1
        z *= self.sign
        return np.maximum(z, 0.5 / np.sqrt(n), out=z)

    def attenuations(self, z: np.ndarray) -> np.ndarray:
        return self._solve(-np.log(z), attenuation(self.prior))

    def response(self, change: np.ndarray, z: np.ndarray) -> np.ndarray:
        """How the attenuations move, to first order, with a `change` of the correlators `z`."""
        return self._solve(-change / z, np.zeros(len(self.prior)))

    def _solve(self, w: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        total = self.closure.aggregate @ w.T
        a = np.where(self.saturated[:, None], fixed[:, None], total)
        for _ in range(self.closure.subsets.shape[1] - 1):  # each pass settles one more weight
            a = total - self.closure.supersets @ a
            a[self.saturated] = fixed[self.saturated, None]
        return a.T


class Windows:
    """Prefix sums of `counts`, and the estimator on their differences.

    On the shots axis a class is the mean of its copies in each cycle, unless the whole record
    shows them to differ: then they are `apart`. Without `pool`, every copy is a column.
    """

    def __init__(self, counts: Counts, *, pool: bool = True) -> None:
        self.counts, self.structure = counts, counts.structure
        self.bin, self.bins, self.samples = counts.bin, len(counts.samples), counts.samples
        self._moments = Moments.of(counts)
        self._samples = np.concatenate([[0], np.cumsum(counts.samples)])
        dtype = np.int32 if self._samples[-1] < 2**31 else np.int64
        self._odd = np.zeros((self.bins + 1, counts.odd.shape[1]), dtype)
        for b, row in enumerate(counts.odd):  # far quicker than cumsum down the columns
            np.add(self._odd[b], row, out=self._odd[b + 1])
        self._class = np.arange(len(self._moments.prior))
        self.apart: np.ndarray | None = None
        self._pool: sparse.csr_array | None = None
        if pool and counts.axis == "shots":
            self.apart = self._uneven()
            self._class = columns_of(self.structure, self.apart)
            self._pool = summing(self._class)

    @property
    def edges(self) -> np.ndarray:
        return self.counts.edges

    def rates(self, lo: Any, hi: Any) -> np.ndarray:
        """Unclipped probabilities, as [windows, classes], of the bins [lo, hi) of each window."""
        lo, hi = np.broadcast_arrays(np.atleast_1d(lo), np.atleast_1d(hi))
        large = len(lo) * len(self._odd[0]) > 4 * _BLOCK_CELLS
        p = np.empty((len(lo), self._class.max() + 1), np.float32 if large else float)
        for rows in self._blocks(len(lo)):
            p[rows] = self._solved(self._correlators(lo[rows], hi[rows]))
        return p

    def invert(self, odd: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """The same for any sums of bins, weighted or not: odd[rows, subsets] of samples[rows]."""
        blocks = (self._moments.correlators(odd[r], samples[r]) for r in self._blocks(len(odd)))
        return np.concatenate([self._solved(z) for z in blocks])

    def variance(self, span: int) -> np.ndarray:
        """The variance of the estimate from one sample, as [bins, classes], over about `span` bins.

        It is measured from second differences between batches, which cancel slow drift.
        """
        size = -(-self.bins // _MOST_BATCHES)
        if self.counts.axis == "rounds":
            size = max(size, min(-(-BATCH_CYCLES // self.bin), self.bins // _NEIGHBOURS))
        cuts = np.append(np.arange(0, self.bins, size), self.bins)
        batches = len(cuts) - 1
        around = min(max(span // size, _NEIGHBOURS), batches)
        first = np.clip(np.arange(batches) - around // 2, 0, batches - around)
        starts, which = np.unique(first, return_inverse=True)
        lo, hi = cuts[starts], cuts[starts + around]

        squares = np.zeros((batches + 1, self._class.max() + 1))
        n = np.diff(self._samples[cuts])
        usable = np.flatnonzero((n[:-2] > 0) & (n[1:-1] > 0) & (n[2:] > 0)) + 1
        for rows in self._blocks(len(usable)):
            b = usable[rows]
            near = np.arange(b[0] - 1, b[-1] + 2)
            odd = self._odd[cuts[near + 1]] - self._odd[cuts[near]]
            z = -2 * np.diff(odd / n[near, None], 2, axis=0) * self._moments.sign
            local, index = np.unique(which[b], return_inverse=True)
            mean = self._correlators(lo[local], hi[local])[index]
            change = self._pooled(self._moments.response(z, mean))
            squares[b + 1] = change**2 / (1 / n[b - 1] + 4 / n[b] + 1 / n[b + 1])[:, None]
        used = np.diff(np.searchsorted(usable, [starts, starts + around]), axis=0).T
        squares = np.cumsum(squares, axis=0)
        spread = (squares[starts + around] - squares[starts]) / np.maximum(used, 1)
        spread *= 1 + 5 / np.maximum(used, 1)  # Student's t, for a variance from few batches

        # At least Eq. 4, or half of it if the spread is well measured, plus one count.
        p = np.clip(self.rates(lo, hi), 0, 0.5)
        samples = np.maximum(self._samples[hi] - self._samples[lo], 1)[:, None]
        copies = np.bincount(self._class)
        least = np.where(used > _NEIGHBOURS // 8, 0.5, 1) * p * (1 - p) / copies
        v = np.maximum(spread * (1 - 2 * p) ** 2 / 4, least) + 1 / (samples * copies**2)
        return v.astype(np.float32)[np.repeat(which, np.diff(cuts))]

    def whole(self) -> tuple[np.ndarray, np.ndarray]:
        """The unclipped probability of each class over the whole record, and its standard error."""
        stderr = np.sqrt(self.variance(self.bins * _NEIGHBOURS)[0] / self._samples[-1])
        return self.rates(0, self.bins)[0], np.where(self.saturated, UNKNOWN, stderr)

    def finish(
        self, edges: np.ndarray, p: np.ndarray, stderr: np.ndarray, method: str, **settings: Any
    ) -> Rates:
        """Make `p` valid probabilities, in place, and add the first and last cycles."""
        s, axis = self.structure, self.counts.axis
        rates = Rates(s, axis, np.asarray(edges), Table(p, stderr), p[:0], apart=self.apart)
        stderr[:, self.saturated] = UNKNOWN
        warn_of_saturated(s, rates.owner[self.saturated])
        # Where data are thin, many rare hyperedges at half a standard error would add up to much.
        prior = s.prior[rates.owner]
        typical = prior * p.mean(dtype=float) / max(prior.mean(), TINY)
        clipped = 0
        for rows in self._blocks(len(p)):
            floor = np.minimum(
                np.clip(typical, _FLOOR / 10 * stderr[rows], _FLOOR * stderr[rows]), 0.5
            )
            floor[:, self.saturated] = 1e-12
            clipped += int(np.count_nonzero((p[rows] < floor) | (p[rows] > 0.5)))
            np.clip(p[rows], floor, 0.5, out=p[rows])
        high = above_half(s, axis, self.counts.activity)[rates.owner]
        p[:, high] = 1 - p[:, high]
        ends = end_rates(s, p, self.counts.ends) if axis == "rounds" else np.zeros((0, 2))
        info = {"method": method, "axis": axis, "shots": int(self.counts.shots), **settings}
        info["clipped"] = clipped
        return replace(rates, ends=ends, info=info, activity=self.counts.activity)

    @property
    def saturated(self) -> np.ndarray:
        """The columns that keep their prior."""
        return np.bincount(self._class, self._moments.saturated) > 0

    def _blocks(self, rows: int) -> Iterator[slice]:
        step = max(_BLOCK_CELLS // self._odd.shape[1], 1 if self._odd.shape[1] > _VAST else 8)
        return (slice(first, first + step) for first in range(0, rows, step))

    def _correlators(self, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        samples = self._samples[hi] - self._samples[lo]
        return self._moments.correlators(self._odd[hi] - self._odd[lo], samples)

    def _solved(self, z: np.ndarray) -> np.ndarray:
        return probability(np.maximum(self._pooled(self._moments.attenuations(z)), -1))

    def _pooled(self, a: np.ndarray) -> np.ndarray:
        return a if self._pool is None else (self._pool @ a.T).T / np.bincount(self._class)

    def _uneven(self) -> np.ndarray:
        """The classes whose copies differ by more than their errors, by a chi-squared test."""
        owner = self.structure.mechanisms.owner
        copies = np.bincount(owner)
        if copies.max() == 1:
            return copies > 1
        p, stderr = self.whole()
        mean, variance = (np.bincount(owner, x) / copies for x in (p, stderr**2))
        dof = np.maximum(copies - 1, 1)
        ratio = np.bincount(owner, (p - mean[owner]) ** 2) / variance / dof
        # Wilson and Hilferty's cube root, widened for the error of the variance itself.
        spread = 2 / (9 * dof) + 2 / (9 * copies * self.bins / 2)
        return (np.cbrt(ratio) - 1 + 2 / (9 * dof)) / np.sqrt(spread) > _DIFFERENT


def end_rates(structure: Structure, bulk: np.ndarray, counts: Counts | None) -> np.ndarray:
    """The (p, stderr) of the first and last cycles: measured where shots allow, else inferred."""
    return measured_ends(guess_ends(structure, bulk), counts)


def measured_ends(guess: np.ndarray, counts: Counts | None) -> np.ndarray:
    """A `guess` at (p, stderr), replaced wherever the counts are more exact or refute it."""
    if counts is None or not len(guess):
        return guess
    p, stderr = (x[-len(guess) :] for x in Windows(counts, pool=False).whole())
    p = np.where(guess[:, 0] > 0.5, 1 - p, p)
    measured = stderr < np.maximum(guess[:, 1], abs(p - guess[:, 0]) / 3)
    p = np.clip(p, _FLOOR * stderr, 1)
    return np.where(measured[:, None], np.column_stack([p, stderr]), guess)
