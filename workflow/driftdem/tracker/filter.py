"""The tracker's state: each step of shots or cycles updates arrays of constant size."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from driftdem.correlators.timeline import Chunk, Timeline
from driftdem.tracker import copies, kalman
from driftdem.tracker.chains import Chains, as_words, explain
from driftdem.tracker.edges import Estimate, TrackedEdges
from driftdem.tracker.graph import propagate
from driftdem.tracker.monitor import Monitor
from driftdem.tracker.split import Split

_FEWEST_SAMPLES = 64  # of a detector in a step: with fewer, the filters cost more than the events
_SHORTEST, _LONGEST = 4, 1024  # a step's cycles must hold whole edges, and still resolve drift


class Filter:
    """The rates of the tracked edges, and their `split` among the mechanisms."""

    def __init__(self, timeline: Timeline, shots: int = 1) -> None:
        """A step is long enough for the typical kind of edge to fire about once in `shots`."""
        self.edges = c = TrackedEdges.of(timeline)
        typical = shots * np.median(np.bincount(c.kinds, c.prior))
        shortest = max(_FEWEST_SAMPLES // shots, _SHORTEST)
        self.step = int(np.clip(2 ** np.round(-np.log2(typical)), shortest, _LONGEST))
        self.steps = 0
        self.split = None if c.complete else Split(c)
        self.monitor = Monitor(c, shots)
        self._series = (c.kinds + 1).astype(np.uint32)
        self._filters, self._summary = kalman.initial(c.kinds.max() + 2)
        self._sums = np.asfortranarray(copies.initial(len(c.kinds)))  # columns vectorise
        self._ceiling = np.full(len(self._summary), copies.CEILING / c.prior.mean())
        self._ceiling[self._series] = copies.CEILING / c.prior

    def arrays(self) -> dict[str, np.ndarray]:
        """All that events have changed, but for `steps`."""
        own = {"filters": self._filters, "summary": self._summary, "sums": self._sums}
        return own | self.monitor.arrays() | (self.split.arrays() if self.split else {})

    def restore(self, arrays: Mapping[str, np.ndarray], step: int, steps: int) -> None:
        """Take up a saved state. In one of releases 1 and 2 the monitor starts afresh."""
        self.step, self.steps, saved = step, steps, {**self.monitor.arrays(), **arrays}
        for name, array in self.arrays().items():
            array[...] = saved[name]

    def advance(self, chunk: Chunk, keep: np.ndarray) -> Estimate:
        """Take in a chunk of whole steps, and return the estimates after the steps in `keep`.

        All of them use the split that held before the chunk.
        """
        prior, series, sums = self.edges.prior, self._series, self._sums
        rate, samples = self._summary[:, kalman.RATE], self.step * len(chunk.data)
        p, kept, chip = self._probabilities(), [], prior.sum()
        chains = self._chains
        if chains:
            shots = chunk.data.reshape(-1, chunk.stride // 8)
            words = as_words(shots, self.edges.timeline.width).reshape(len(keep), self.step, -1)
        for i, wanted in enumerate(keep.tolist()):
            posteriors = explain(words[i], *chains, p) if chains else None
            if posteriors is None:
                posteriors = self._propagated(chunk, i, p)
            pooled = copies.pool(posteriors, samples, p, chip, series, rate, sums)
            kalman.observe(pooled, self._ceiling, kalman.BANK, self._filters, self._summary)
            p = copies.probabilities(prior, series, rate, sums)
            if wanted:
                kept.append((p, self._relative_variance()))
        estimate = self._mechanisms(kept)
        if self.split:
            self.split.take(chunk, self.step, self.steps)
        self.monitor.take(chunk)
        self.steps += len(keep)
        return estimate

    def current(self) -> Estimate:
        """The prediction for the next step."""
        return self._mechanisms([(self._probabilities(), self._relative_variance())])

    def _propagated(self, chunk: Chunk, i: int, p: np.ndarray) -> np.ndarray:
        """Each edge's posteriors and their squares, summed over the chunk's step `i`."""
        c, offset = self.edges, chunk.offset + i * self.step * chunk.stride
        return propagate(chunk.data, offset, chunk.stride, self.step, c.signs, c.ends, p)

    @cached_property
    def _chains(self) -> Chains | None:
        """The short chains of edges, if time runs over shots and no detector is inverted."""
        c = self.edges
        fit = c.timeline.axis == "shots" and not c.high.any()
        return Chains.of(c.ends, c.timeline.width) if fit else None

    def _probabilities(self) -> np.ndarray:
        rate = self._summary[:, kalman.RATE]
        return copies.probabilities(self.edges.prior, self._series, rate, self._sums)

    def _relative_variance(self) -> np.ndarray:
        own = self._summary[:, kalman.VARIANCE] / self._summary[:, kalman.RATE] ** 2
        several = len(self._series) >= len(self._summary)
        return own[self._series] + several * copies.relative_variance(self._sums)

    def _mechanisms(self, rows: list[tuple[np.ndarray, np.ndarray]]) -> Estimate:
        if not rows:
            return Estimate(*np.zeros((2, len(self.edges.high), 0), np.float32))
        p, relative = np.array(rows, np.float32).transpose(1, 2, 0)
        edges = Estimate(p, relative * p**2)
        return self.split.follow(edges) if self.split else edges
