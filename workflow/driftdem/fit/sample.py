"""The expectation step: which mechanisms fired in a sample of the record's windows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from driftdem.correlators.spacetime import SpacetimeWindows
from driftdem.events.record import Events
from driftdem.fit.layout import Layout
from driftdem.propagation import belief
from driftdem.propagation.lanes import LANES
from driftdem.propagation.tanner import Tanner
from driftdem.structure.arrays import within
from driftdem.structure.model import Mechanisms
from driftdem.threads import threaded

_SWEEPS = 2  # more would count the evidence around short loops again
_CORE = 32  # cycles counted in a window, beside which its margins cost little
_CHUNK_WORK = 1 << 26  # links times windows that a thread takes at once
_HIDING = 0.1  # the probability of a fault beside which a mechanism's own drift cannot be seen
_VAGUE = (0.2, 0.4)  # information of 0.5, worth a fraction of one error, where none was seen
_LEAST_INFORMATION = 0.03  # a lower fraction cannot be told from the noise of its own measurement


class Tally(NamedTuple):
    """Posterior counts, and what the model expects them to be."""

    seen: np.ndarray  # [units, bins]
    mean: np.ndarray  # [units, bins]
    seen_total: np.ndarray  # [columns]
    mean_total: np.ndarray  # [columns]
    information: np.ndarray  # [units]: the fraction of the complete data's that the events hold


@dataclass(frozen=True, eq=False)
class WindowGraph:
    """The record as whole shots or, on the rounds axis, as windows of cycles with margins."""

    layout: Layout
    spacetime: SpacetimeWindows
    margin: int  # cycles on either side, whose events are used and whose errors are not counted

    @classmethod
    def of(cls, layout: Layout, shots: int, bins: int) -> "WindowGraph":
        """Short enough for about so many `bins` of time."""
        timeline, s = layout.timeline, layout.timeline.structure
        if timeline.axis == "shots":
            return cls(layout, SpacetimeWindows(s, "shots", shots, 0, s.num_detectors), 0)
        cycles, first = timeline.last - timeline.first, timeline.first_bit
        margin = min(timeline.reach, (cycles - 1) // 2)
        core = int(np.clip(cycles // bins, 1, min(_CORE, cycles - 2 * margin)))
        last = first + (core + 2 * margin) * timeline.width
        count = (cycles - 2 * margin) // core
        return cls(layout, SpacetimeWindows(s, "rounds", shots, first, last, core, count), margin)

    @cached_property
    def mechanisms(self) -> Mechanisms:
        t, timeline = self.spacetime, self.layout.timeline
        if t.axis == "shots":
            return t.structure.mechanisms
        return t.structure.between(timeline.origin, t.last)

    @cached_property
    def graph(self) -> Tanner:
        t = self.spacetime
        return Tanner.of(t.structure, self.mechanisms, t.first, t.last, _SWEEPS)

    @cached_property
    def column(self) -> np.ndarray:
        owner = self.mechanisms.owner
        return np.arange(len(owner)) if self.spacetime.axis == "shots" else owner

    @cached_property
    def counted(self) -> np.ndarray:
        margin, lowest = self.margin * self.layout.timeline.width, self.mechanisms.detectors[:, 0]
        return (lowest >= self.spacetime.first + margin) & (lowest < self.spacetime.last - margin)

    @cached_property
    def unit(self) -> np.ndarray:
        return self.layout.unit[self.column]

    @cached_property
    def row(self) -> np.ndarray:
        """Each mechanism's unit, or one past the last if it is not counted."""
        return np.where(self.counted, self.unit, len(self.layout.classes)).astype(np.int32)

    @cached_property
    def flips(self) -> np.ndarray:
        """The detectors of the window that each mechanism flips, among -1s."""
        t = self.spacetime
        return within(self.mechanisms.detectors, t.first, t.last).astype(np.int32)

    def by_column(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.column, values * self.counted, len(self.layout.unit))


@dataclass(frozen=True, eq=False)
class Sample:
    """Batches of windows: their events as words, and the bin of each window, or -1 for none."""

    windows: WindowGraph
    words: np.ndarray
    bins: np.ndarray
    faults: np.ndarray  # [bins, units]: the probability that faults add; no columns if none do

    @classmethod
    def of(
        cls,
        windows: WindowGraph,
        events: Events,
        faults: np.ndarray,
        size: int,
        per_bin: int,
    ) -> "Sample":
        """About `size` windows, one at random from each of so many equal stretches of time.

        The flips of the `high` classes are undone, which leaves their complements.
        """
        total = len(windows.spacetime)
        stride = (
            total / size if size < total // per_bin else per_bin / round(per_bin * size / total)
        )
        bounds = np.unique(np.append(np.arange(0, total, stride).astype(np.int64), total))
        chosen = np.random.default_rng(size).integers(bounds[:-1], bounds[1:])
        step = max(_CHUNK_WORK // windows.spacetime.size // LANES, 1) * LANES
        parts = (chosen[first : first + step] for first in range(0, len(chosen), step))
        words = np.concatenate([windows.spacetime.words(events, part) for part in parts])
        flipped = windows.flips[windows.layout.high[windows.mechanisms.owner]]
        odd = np.bincount(flipped[flipped >= 0], minlength=windows.spacetime.size) % 2 > 0
        words[:, odd] ^= np.uint32(2**LANES - 1)
        bins = np.append(chosen // per_bin, np.full(-len(chosen) % LANES, -1))
        return cls(windows, words, bins.reshape(-1, LANES).astype(np.int32), faults)

    def __len__(self) -> int:
        return int((self.bins >= 0).sum())

    def infer(self, level: np.ndarray, drift: np.ndarray) -> Tally:
        """Under the rates level[column] * drift[unit, bin]."""
        t, unit = self.windows, self.windows.layout.unit
        levels, rows = level[t.column].astype(np.float32), np.ascontiguousarray(drift.T)

        def inferred(batches: slice) -> tuple[slice, np.ndarray, np.ndarray]:
            bins = self.bins[batches]
            span = slice(bins[bins >= 0].min(), bins.max() + 1)
            priors = belief.Priors(levels, t.unit, rows[span])
            faults = self.faults[span] if self.faults.size else None
            bins = np.maximum(bins - span.start, -1)
            words = self.words[batches]
            seen, moments = belief.count(
                t.graph, words, bins, priors, faults, t.row, len(drift) + 1
            )
            return span, seen[:, :-1], moments

        seen, moments = np.zeros_like(rows), np.zeros((len(levels), 2))
        step = max(_CHUNK_WORK // len(t.graph.checks) // LANES, 1)
        chunks = (slice(first, first + step) for first in range(0, len(self.words), step))
        for span, counts, sums in threaded(inferred, chunks):
            seen[span] += counts
            moments += sums
        exposure = drift * np.bincount(self.bins[self.bins >= 0], None, len(rows)).astype(
            np.float32
        )
        per_window = t.by_column(levels)
        totals, squares = (t.by_column(x) for x in moments.T)
        # For exact posteriors, their variance is their covariance with the errors themselves.
        offset = totals**2 / (len(self) * t.by_column(np.ones(len(levels))))
        information = (np.bincount(unit, squares - offset) + _VAGUE[0]) / (
            np.bincount(unit, totals - offset) + _VAGUE[1]
        )
        mean = exposure * np.bincount(unit, per_window).astype(np.float32)[:, None]
        if self.faults.size:
            visible = self.faults < _HIDING
            seen, mean = seen * visible, mean * visible.T
        return Tally(
            np.ascontiguousarray(seen.T),
            mean,
            totals,
            per_window * exposure.sum(axis=1, dtype=float)[unit],
            np.clip(information, _LEAST_INFORMATION, 1),
        )
