"""The time axis of a record. A *step* is one cycle of a long run, or one shot of many."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from driftdem.errors import InputError
from driftdem.events.record import Events
from driftdem.structure.model import Structure

AXES = ("rounds", "shots")
_CHUNK_BYTES = 1 << 24


class Chunk(NamedTuple):
    """Steps [start, stop): in each row of `data`, the k-th begins at bit offset + k * stride."""

    data: np.ndarray
    offset: int
    stride: int
    start: int
    stop: int

    @classmethod
    def of(cls, rows: np.ndarray, offset: int, stride: int, start: int, stop: int) -> "Chunk":
        """With a read-only view, so that kernels compile once for files and arrays alike."""
        view = rows.view()
        view.flags.writeable = False
        return cls(view, offset, stride, start, stop)

    def bins(self, edges: np.ndarray) -> tuple[slice, np.ndarray]:
        """The bins that the chunk overlaps, and their edges counted from its first step."""
        first = int(np.searchsorted(edges, self.start, side="right")) - 1
        last = int(np.searchsorted(edges, self.stop))
        return slice(first, last), np.clip(
            edges[first : last + 1], self.start, self.stop
        ) - self.start


def choose_axis(structure: Structure, shots: int) -> str:
    """The rounds axis if a shot has more repeating cycles than there are shots."""
    cycles = sum(loop.repeats for loop in structure.loops)
    return "rounds" if structure.bulk and cycles > shots and has_rounds(structure) else "shots"


def has_rounds(structure: Structure) -> bool:
    """Whether the longest loop has a cycle that only its own mechanisms reach into."""
    loop, bulk = structure.loop, structure.detectors[: structure.bulk]
    inside = bulk[(bulk[:, 0] >= loop.origin) & (bulk[:, 0] < loop.end)]
    return bool(len(inside)) and inside.max() - loop.origin < loop.width * loop.repeats


@dataclass(frozen=True)
class Timeline:
    """A structure with its time axis.

    On the rounds axis a step is a cycle of the one loop, and all shots share one history.
    """

    structure: Structure
    axis: str

    def __post_init__(self) -> None:
        if self.axis not in AXES:
            raise InputError(f"the axis is {self.axis!r}; it must be rounds or shots")
        if self.axis == "rounds" and not has_rounds(self.structure):
            raise InputError(
                "the model has too few repeating cycles for the rounds axis; use shots"
            )

    @cached_property
    def mechanisms(self) -> np.ndarray:
        """The detectors of each mechanism that starts in a step, counted from that start."""
        s = self.structure
        if self.axis == "shots":
            return s.mechanisms.detectors
        bulk = s.detectors[: s.bulk]
        return np.where(bulk < 0, -1, bulk - s.loop.origin)

    @cached_property
    def owner(self) -> np.ndarray:
        """The class of each of `mechanisms`."""
        s = self.structure
        return s.mechanisms.owner if self.axis == "shots" else np.arange(s.bulk)

    @cached_property
    def around(self) -> tuple[np.ndarray, np.ndarray]:
        """The `mechanisms` and their `owner`, in a step and in all that may reach into it."""
        lags = np.arange(-self.reach, self.reach + 1)[:, None, None]
        moved = np.where(self.mechanisms < 0, -1, self.mechanisms + lags * self.width)
        return moved.reshape(-1, moved.shape[2]), np.tile(self.owner, len(lags))

    @property
    def origin(self) -> int:
        """The detector from which `mechanisms` are counted."""
        return self.structure.loop.origin if self.axis == "rounds" else 0

    @cached_property
    def width(self) -> int:
        """Detectors from one step to the next."""
        return self.structure.loop.width if self.axis == "rounds" else self.structure.num_detectors

    @cached_property
    def reach(self) -> int:
        """How many later steps a mechanism can touch."""
        return int(self.mechanisms.max()) // self.width

    @property
    def first(self) -> int:
        """On the rounds axis, the first cycle that only bulk mechanisms reach into."""
        return int(self.structure.first_cycles[0]) + self.reach

    @property
    def last(self) -> int:
        return int(self.structure.first_cycles[0]) + self.structure.loop.repeats

    @property
    def first_bit(self) -> int:
        """The detector at which step `first` begins."""
        return self.origin + self.reach * self.width

    def times(self, shots: int) -> range:
        """The steps that can be counted."""
        return range(self.first, self.last) if self.axis == "rounds" else range(shots)

    def length(self, shots: int) -> int:
        return self.structure.cycles if self.axis == "rounds" else shots

    def edges(self, shots: int, bin: int) -> np.ndarray:
        return np.append(np.arange(0, self.length(shots), bin), self.length(shots))

    def samples(self, shots: int, edges: np.ndarray) -> np.ndarray:
        """The number of steps in each bin."""
        if self.axis == "shots":
            return np.diff(edges)
        return shots * np.diff(np.clip(edges, self.first, self.last))

    def chunk(self, events: Events, start: int, stop: int, shots: range | None = None) -> Chunk:
        """Steps [start, stop); on the rounds axis, of `shots` or else of all shots."""
        if self.axis == "shots":
            rows = events.raw(start, stop)
            return Chunk.of(rows.reshape(1, -1), 0, 8 * rows.shape[1], start, stop)
        shots = shots or range(events.shots)
        bit = self.first_bit + (start - self.first) * self.width
        end = min(bit + (stop - start + self.reach) * self.width, events.num_detectors)
        rows = events.raw(shots.start, shots.stop, slice(bit // 8, -(-end // 8)))
        return Chunk.of(rows, bit % 8, self.width, start, stop)

    def chunks(self, events: Events, most: int) -> Iterator[Chunk]:
        """The record in chunks of bounded size, of at most `most` consecutive steps."""
        step = max(min(8 * _CHUNK_BYTES // self.width, most), 1)
        times = self.times(events.shots)
        shots = events.shots
        if self.axis == "rounds":
            shots = max(8 * _CHUNK_BYTES // (min(step, len(times)) * self.width), 1)
        for start in times[::step]:
            for shot in range(0, events.shots, shots):
                yield self.chunk(
                    events, start, min(start + step, times.stop), range(shot, shot + shots)
                )
