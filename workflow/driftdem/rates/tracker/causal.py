"""The causal estimator: each step of frames updates a state of constant size."""

from dataclasses import dataclass, replace

import numpy as np

from driftdem.correlators.activity import measure_activity
from driftdem.correlators.counts import Counts, closure_of
from driftdem.correlators.frames import Chunk, Frames
from driftdem.correlators.kernel import count_odd
from driftdem.events.record import Events
from driftdem.progress import progress
from driftdem.rates.auto.edges import Estimate
from driftdem.rates.table import Rates
from driftdem.rates.tracker import kalman
from driftdem.rates.tracker.assemble import assemble, moving_rows
from driftdem.rates.tracker.carriers import Carriers
from driftdem.rates.tracker.graph import propagate
from driftdem.rates.tracker.hyperedges import follow, split_edges
from driftdem.rates.windows import BATCH_CYCLES, Windows
from driftdem.structure.model import Structure

_BATCHES = 32  # steps are dealt round to this many, to measure the correlators' variance
_RUN_CELLS = 1 << 21
_TABLE_CELLS = 1 << 20  # in a record's rates, for each doubling of its length
_SAME = 1.0  # standard errors by which a row of rates must move to be kept


@dataclass(eq=False)
class Filter:
    """The tracker's state. `arrays` holds all of it that events have changed."""

    carriers: Carriers
    step: int  # frames of each shot, between updates
    arrays: dict[str, np.ndarray]
    steps: int = 0

    @classmethod
    def new(cls, frames: Frames, shots: int = 1) -> "Filter":
        """A step is long enough for the typical kind of edge to fire about once."""
        carriers = Carriers.of(frames)
        typical = shots * np.median(np.bincount(carriers.kinds, carriers.prior))
        step = int(np.clip(2 ** np.round(-np.log2(typical)), max(64 // shots, 4), 1024))
        state = kalman.initial(carriers.kinds.max() + 2, len(carriers.kinds))
        arrays = dict(zip(("filters", "summary", "sums"), state, strict=True))
        if not carriers.complete:
            level = carriers.mechanism_prior[:, None]
            odd = np.zeros((_BATCHES, len(closure_of(frames).subsets)), np.int64)
            arrays |= {"odd": odd, "level": level, "spread": np.full(level.shape, 0.25)}
        return cls(carriers, step, arrays)

    def run(self) -> int:
        """How many steps `advance` may take at once."""
        size = max(
            len(self.carriers.kinds), self.arrays["odd"].shape[1] if "odd" in self.arrays else 0
        )
        return min(max(_RUN_CELLS // size, 1), self._review - self.steps)

    def advance(self, chunk: Chunk, keep: np.ndarray) -> Estimate:
        """Take in a chunk of whole steps, and return the estimates after the steps in `keep`."""
        c, a = self.carriers, self.arrays
        steps = (chunk.stop - chunk.start) // self.step
        out = np.empty((steps, 2, len(c.kinds)), np.float32)
        now, cuts = self._edges(), np.array([0, self.step])
        state = kalman.BANK, a["filters"], a["summary"], a["sums"]
        for i in range(steps):
            seen, offset = np.zeros((2, len(c.kinds))), chunk.offset + i * self.step * chunk.stride
            propagate(chunk.data, offset, chunk.stride, c.signs, cuts, c.ends, now, seen, seen[1])
            kalman.observe(seen, self.step * len(chunk.data), c.prior, c.kinds, *state, now)
            out[i] = now
        estimate = self._mechanisms(out[keep])
        review = self._review
        self.steps += steps
        if not c.complete:
            odd = np.zeros((steps, a["odd"].shape[1]), np.int32)
            cuts = np.arange(steps + 1) * self.step
            count_odd(*chunk[:3], cuts, closure_of(c.frames).subsets, odd)
            for k in range(min(steps, _BATCHES)):
                a["odd"][(self.steps - steps + k) % _BATCHES] += odd[k::_BATCHES].sum(axis=0)
            if self.steps == review:
                n = np.full(_BATCHES, review // _BATCHES * self.step * len(chunk.data))
                # Whole steps are long beside a mechanism's reach, so no batches are merged.
                counts = Counts(c.frames.structure, c.frames.axis, BATCH_CYCLES, 0, n, a["odd"])
                a["level"], a["spread"], _ = split_edges(c, Windows(counts, pool=False))
        return estimate

    def current(self) -> Estimate:
        return self._mechanisms(self._edges()[None])

    def _edges(self) -> np.ndarray:
        """Each edge's probability, and its relative variance."""
        c, out = self.carriers, np.empty((2, len(self.carriers.kinds)), np.float32)
        kalman.current(c.prior, c.kinds, self.arrays["summary"], self.arrays["sums"], out)
        return out

    @property
    def _review(self) -> int:
        """Edges are split among mechanisms anew each time that the record has doubled."""
        return max(1 << self.steps.bit_length(), _BATCHES)

    def _mechanisms(self, rows: np.ndarray) -> Estimate:
        p, relative = rows.transpose(1, 2, 0)
        edges = Estimate(p, relative * p**2)
        if self.carriers.complete:
            return edges
        return follow(self.carriers, self.arrays["level"], self.arrays["spread"], edges)


def track(structure: Structure, events: Events, axis: str) -> Rates:
    """Rates that at each time depend only on the events before it."""
    frames = Frames(structure, axis)
    state = Filter.new(frames, events.shots if axis == "rounds" else 1)
    times, step = frames.times(events.shots), state.step
    length = frames.length(events.shots)
    # The estimate after a step holds from the first time that none of its frames reach.
    steps = min(len(times), length - 1 - times.start - frames.reach) // step
    rows = max(_TABLE_CELLS // len(frames.owner), 64)
    found, edges = [state.current()], [np.zeros(1, int)]
    for _ in progress(iter(lambda: state.steps < steps, False), "tracking"):
        done = np.arange(state.steps, min(state.steps + state.run(), steps)) + 1
        # The table thins as time passes, by a rule that is blind to the record's length.
        keep = done % (1 << np.frexp(done // rows // 2)[1]) == 0
        start = times.start + state.steps * step
        estimate = state.advance(frames.chunk(events, start, start + len(done) * step), keep)
        found.append(Estimate(*(x.astype(np.float32) for x in estimate)))
        edges.append(times.start + frames.reach + done[keep] * step)
    estimate = Estimate(*map(np.hstack, zip(*found, strict=True)))
    kept = moving_rows(estimate, _SAME) if axis == "shots" else slice(None)
    rates = assemble(
        state.carriers,
        np.append(np.concatenate(edges)[kept], length),
        Estimate(*(x[:, kept] for x in estimate)),
        {"causal": True, "shots": events.shots, "step": step},
    )
    return replace(rates, activity=measure_activity(frames, events))
