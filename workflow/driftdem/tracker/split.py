"""From the tracked edges to every mechanism, with the help of multi-point correlators."""

import numpy as np
from scipy import sparse

from driftdem.correlators.counts import Counts, closure_of
from driftdem.correlators.odd import count_odd
from driftdem.correlators.timeline import Chunk
from driftdem.drift.shrinkage import shrink
from driftdem.rates.table import HIGHEST
from driftdem.structure.algebra import attenuation, probability
from driftdem.tracker.edges import Estimate, TrackedEdges
from driftdem.windows.estimates import BATCH_CYCLES, Windows

_BATCHES = 32  # steps go to this many batches in turn, to measure the correlators' variance
_FIRST_SPREAD = 0.25  # relative variance of a mechanism's share of its edges, under the prior
_REWEIGHTINGS = 3  # of the noise, which depends on the level that is being fitted
_SCALINGS = 4  # of iterative proportional fitting, which starts near its goal
_WIDEST_DRIFT = 1.0  # relative variance; an edge beyond it is broken, and says nothing of others
_COUNTED_CELLS = 1 << 21


def next_refit(steps: int) -> int:
    """The split is measured anew each time that the record has doubled."""
    return max(1 << steps.bit_length(), _BATCHES)


class Split:
    """Each mechanism's mean attenuation, which sets its share of its edges."""

    def __init__(self, edges: TrackedEdges) -> None:
        self._edges, self._subsets = edges, closure_of(edges.timeline).subsets
        self._odd = np.zeros((_BATCHES, len(self._subsets)), np.int64)
        self._level = edges.mechanism_prior[:, None].copy()
        self._spread = np.full(self._level.shape, _FIRST_SPREAD)
        self._due: Windows | None = None  # the last refit's counts, until its result is wanted

    def arrays(self) -> dict[str, np.ndarray]:
        self._fit_levels()
        return {"odd": self._odd, "level": self._level, "spread": self._spread}

    def take(self, chunk: Chunk, step: int, done: int) -> None:
        """Count a chunk of whole steps, which follow `done` others."""
        end = done + (chunk.stop - chunk.start) // step
        refit = next_refit(end) // 2
        cut = refit if refit > done and refit >= _BATCHES else done
        self._count(chunk, step, done, range(done, cut))
        if cut > done:
            timeline = self._edges.timeline
            n = np.full(_BATCHES, refit // _BATCHES * step * len(chunk.data))
            # Whole steps are long beside a mechanism's reach, so no batches are merged.
            counts = Counts(timeline.structure, timeline.axis, BATCH_CYCLES, 0, n, self._odd)
            self._due = Windows(counts, pool=False)
        self._count(chunk, step, done, range(cut, end))

    def follow(self, edges: Estimate) -> Estimate:
        """Scale the mechanisms' attenuations until they add up to those of the `edges`."""
        self._fit_levels()
        c = self._edges
        a, totals = self._level.astype(np.float32), attenuation(edges.p).astype(np.float32)
        incidence, mean = c.incidence.astype(np.float32), c.averaging.astype(np.float32)
        for _ in range(_SCALINGS):
            a = a * np.exp(mean @ np.log(totals / (incidence @ a)))
        # The two errors overlap, since both hold that of the edges' mean rates.
        spread = np.maximum(self._spread, mean @ (edges.variance / edges.p**2))
        p, spread = probability(a), (spread + self._drift_of_shares(totals)).astype(np.float32)
        return Estimate(p, (a * (0.5 - p)) ** 2 * spread)

    def _drift_of_shares(self, totals: np.ndarray) -> np.ndarray:
        """The relative variance of each mechanism's share of its edges. See docs/tracker.md.

        An edge drifts because its mechanisms do, each in its own way. If they have the shares w and
        the relative variance v, the edge has v sum(w^2), which is seen. The share of one of them
        then has v (1 - 2 w + sum(w^2)), which is not.
        """
        c = self._edges
        usual = c.incidence @ self._level
        w = sparse.csr_array(c.incidence * self._level.T / usual)
        moved = totals / usual / (totals.sum(axis=0) / usual.sum())  # apart from the whole chip
        seen = (moved - 1) ** 2 - w.power(2) @ self._spread  # less what the error of `usual` gives
        # One edge at one time is a single draw, so all edges together weigh as much as it does.
        seen = np.maximum(seen + np.minimum(seen, _WIDEST_DRIFT).mean(axis=0), 0) / 2
        squares = w.power(2).sum(axis=1)[:, None]
        v, own = seen / squares, sparse.csr_array(c.averaging * w.T)
        return np.maximum(c.averaging @ (v * (1 + squares)) - 2 * own @ v, 0)

    def _count(self, chunk: Chunk, step: int, done: int, steps: range) -> None:
        """Add each of `steps` to its batch. The chunk begins with step `done`."""
        over_shots = self._edges.timeline.axis == "shots"
        most = len(steps) if over_shots else _COUNTED_CELLS // len(self._subsets)
        for first in steps[:: max(most, 1)]:
            own = np.arange(first, min(first + max(most, 1), steps.stop))
            data, offset = chunk.data, chunk.offset + (first - done) * step * chunk.stride
            batches, sizes = own % _BATCHES, np.ones(len(own), int)
            if over_shots:  # a batch's shots are put side by side, since long bins count faster
                rows = data.reshape(-1, step * chunk.stride // 8)
                data = rows[own[np.argsort(batches, kind="stable")] - done].reshape(1, -1)
                batches, sizes = np.unique(batches, return_counts=True)
                offset, data.flags.writeable = 0, False
            odd = np.zeros((len(batches), len(self._subsets)), np.int32)
            cuts = np.append(0, np.cumsum(sizes)) * step
            count_odd(data, offset, chunk.stride, (cuts, self._subsets, odd))
            for k, batch in enumerate(batches[:_BATCHES]):
                self._odd[batch] += odd[k::_BATCHES].sum(axis=0)

    def _fit_levels(self) -> None:
        """Shrink the correlators' attenuations to the prior, as Poisson counts of equal noise."""
        windows = self._due
        if windows is None:
            return
        p, stderr = windows.whole()
        seen = -np.log1p(-2 * np.minimum(p, HIGHEST))  # an attenuation that may be negative
        variance = (2 * stderr / (1 - 2 * np.clip(p, 0, HIGHEST))) ** 2
        level = prior = self._edges.mechanism_prior
        for _ in range(_REWEIGHTINGS):
            noise = np.maximum(variance, 2 * level / windows.samples.sum())
            scale = np.where(windows.saturated, 0, level / noise)
            factor, spread = shrink(scale * seen, scale * prior, self._edges.mechanism_kinds)
            level = prior * factor
        self._level, self._spread, self._due = level[:, None], spread[:, None], None
