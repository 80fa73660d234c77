"""The causal estimator on a whole record: a table of what the tracker predicted at each time."""

from dataclasses import replace
from typing import Any

import numpy as np

from driftdem.correlators.detections import count_detections
from driftdem.correlators.timeline import Timeline
from driftdem.errors import warn
from driftdem.events.record import Events
from driftdem.progress import progress
from driftdem.rates.table import Rates, Table, guess_ends, moving_rows
from driftdem.structure.model import Structure
from driftdem.tracker.edges import Estimate, TrackedEdges
from driftdem.tracker.filter import Filter
from driftdem.tracker.split import next_refit

_CHUNK_BITS = 1 << 27
_TABLE_CELLS = 1 << 20  # that a record's rates gain each time that its length doubles,
_FEWEST_ROWS = 64  # or so many rows, if that is more
_SAME = 1.0  # standard errors by which a row of rates must move to be kept


def track(structure: Structure, events: Events, axis: str) -> Rates:
    """Rates that at each time depend only on the events before it."""
    timeline = Timeline(structure, axis)
    together = events.shots if axis == "rounds" else 1
    state = Filter(timeline, together)
    times, step = timeline.times(events.shots), state.step
    length = timeline.length(events.shots)
    # The estimate after a step holds from the first time that none of its events reach.
    steps = min(len(times), length - 1 - times.start - timeline.reach) // step
    rows = max(_TABLE_CELLS // len(timeline.owner), _FEWEST_ROWS)
    most = max(_CHUNK_BITS // (step * timeline.width * together), 1)
    found, bounds = [state.current()], [np.zeros(1, int)]
    for _ in progress(iter(lambda: state.steps < steps, False), "tracking"):
        done = np.arange(state.steps, min(state.steps + most, next_refit(state.steps), steps)) + 1
        keep = done % _spacing(done, rows) == 0
        start = times.start + state.steps * step
        found.append(state.advance(timeline.chunk(events, start, start + len(done) * step), keep))
        bounds.append(times.start + timeline.reach + done[keep] * step)
    warn(*state.monitor.warnings(ever=True))
    estimate = Estimate(*map(np.hstack, zip(*found, strict=True)))
    kept: list[int] | slice = slice(None)
    if axis == "shots":  # each row costs a decoder a graph
        p, variance = (np.ascontiguousarray(x.T) for x in estimate)
        kept = moving_rows(p, _SAME * np.sqrt(variance))
    rates = assemble(
        state.edges,
        np.append(np.concatenate(bounds)[kept], length),
        Estimate(*(x[:, kept] for x in estimate)),
        shots=events.shots,
        step=step,
    )
    return replace(rates, activity=count_detections(timeline, events))


def _spacing(done: np.ndarray, rows: int) -> np.ndarray:
    """The steps from one row of the table to the next: done / rows, down to a power of two.

    So each doubling of the record adds `rows` rows, by a rule that is blind to its final length.
    """
    return 2 ** np.floor(np.log2(np.maximum(done / rows, 1))).astype(int)


def assemble(edges: TrackedEdges, bounds: np.ndarray, found: Estimate, **info: Any) -> Rates:
    """Row i holds between `bounds` i and i + 1. Over shots, each mechanism is a column."""
    s, axis = edges.timeline.structure, edges.timeline.axis
    apart = s.copies > 1 if axis == "shots" else None
    p, variance = (np.ascontiguousarray(x.T, np.float32) for x in found)
    p[:, edges.high] = 1 - p[:, edges.high]
    ends = guess_ends(s, p) if axis == "rounds" else np.zeros((0, 2))
    info = {"method": "auto", "axis": axis, "clipped": 0, "causal": True, **info}
    return Rates(s, axis, bounds, Table(p, np.sqrt(variance)), ends, info, apart=apart)
