"""A record as many spacetime windows of one shape: whole shots, or runs of cycles of a loop."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from driftdem.correlators.timeline import Timeline
from driftdem.events.record import Events
from driftdem.structure.arrays import within
from driftdem.structure.model import Mechanisms, Structure


@dataclass(frozen=True)
class SpacetimeWindows:
    """Each shot holds `count` windows, `step` cycles apart. The first is detectors [first, last).

    Windows are numbered in order of time.
    """

    structure: Structure
    axis: str
    shots: int
    first: int
    last: int
    step: int = 0
    count: int = 1

    @classmethod
    def of(cls, timeline: Timeline, shots: int, cycles: int) -> "SpacetimeWindows":
        """Windows of about `cycles` cycles, end to end in the longest loop, or else whole shots."""
        s, loop = timeline.structure, timeline.structure.loop
        reach = reach_of(s)
        if timeline.axis == "shots" and (not s.bulk or loop.repeats - reach < 2 * cycles):
            return cls(s, timeline.axis, shots, 0, s.num_detectors)
        cycles = min(cycles, loop.repeats - reach)
        first = loop.origin + reach * loop.width
        count = (loop.repeats - reach) // cycles
        return cls(s, timeline.axis, shots, first, first + cycles * loop.width, cycles, count)

    def __len__(self) -> int:
        return self.shots * self.count

    @property
    def size(self) -> int:
        return self.last - self.first

    @cached_property
    def mechanisms(self) -> Mechanisms:
        """Those that reach into the first window, with detectors counted from its start."""
        s = self.structure
        span = int((s.detectors.max(axis=1) - s.detectors[:, 0]).max())
        owner, copy, detectors = s.between(self.first - span, self.last)
        detectors = within(detectors, self.first, self.last)
        kept = (detectors >= 0).any(axis=1)
        return Mechanisms(owner[kept], copy[kept], detectors[kept])

    def times(self, numbers: np.ndarray) -> np.ndarray:
        """The shot of each window or, on the rounds axis, its first cycle."""
        shot, place = self._located(numbers)
        if self.axis == "shots":
            return shot
        return self.structure.cycle_of(self.first) + place * self.step

    def rows(self, events: Events, numbers: np.ndarray) -> np.ndarray:
        """The windows' events, packed as shots are."""
        shot, place = self._located(numbers)
        first = self.first + place * self.step * self.structure.loop.width
        return events.cut(shot, first, self.size)

    def words(self, events: Events, numbers: np.ndarray) -> np.ndarray:
        """The same as uint32[batches, detectors], with one bit for each of 32 windows."""
        from driftdem.correlators.bits import transpose  # Numba is slow to import

        return transpose(self.rows(events, numbers), self.size)

    def _located(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Shots and places in them. Neighbours share a place, where there are shots enough."""
        if self.axis == "rounds":
            return numbers % self.shots, numbers // self.shots
        pair, rest = np.divmod(numbers, 2 * self.count)
        paired = 2 * pair + 1 < self.shots
        return 2 * pair + rest % 2 * paired, np.where(paired, rest // 2, rest)


def reach_of(structure: Structure) -> int:
    """How many later cycles a mechanism that starts in or before the longest loop can touch."""
    s, loop = structure, structure.loop
    if not loop.width:
        return 0
    lowest, highest = s.detectors[:, 0], s.detectors.max(axis=1)
    repeating = (s.copies > 1) & (lowest >= loop.origin) & (lowest < loop.end)
    beyond = highest[repeating | (lowest < loop.origin)] - loop.origin
    return int(beyond.max(initial=0)) // loop.width


def spread(total: int, most: int, run: int = 1) -> np.ndarray:
    """All numbers below `total`, or about `most` of them in evenly spaced runs."""
    if total <= most:
        return np.arange(total)
    runs = max(most // run, 1)
    starts = (2 * np.arange(runs) + 1) * (total // run) // (2 * runs) * run
    return (starts[:, None] + np.arange(run)).ravel()
