"""A detector error model without its rates: classes of mechanism, repeated in time."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from driftdem.errors import InputError
from driftdem.limits import MAX_MECHANISMS
from driftdem.structure.arrays import padded, ranges

Detectors = tuple[int, ...]
Point = tuple[float, ...]


class Component(NamedTuple):
    """One `^`-separated part of an error instruction. `observables` is a bit mask."""

    detectors: Detectors
    observables: int


class Instruction(NamedTuple):
    """One error instruction, with its share of its class's attenuation, -ln(1 - 2p)."""

    components: tuple[Component, ...]
    share: float


class ErrorClass(NamedTuple):
    """The mechanisms that flip `detectors`, and their copies in the next `repeats - 1` cycles.

    Syndromes cannot tell the instructions apart, so one rate is estimated for all. The likeliest
    comes first.
    """

    detectors: Detectors
    prior: float
    instructions: tuple[Instruction, ...]
    repeats: int = 1

    def shifted(self, by: int, repeats: int = 1) -> "ErrorClass":
        return self.renumbered(lambda d: d + by, repeats)

    def renumbered(self, new: Callable[[int], int], repeats: int = 1) -> "ErrorClass":
        instructions = tuple(
            Instruction(tuple(Component(tuple(map(new, ds)), obs) for ds, obs in components), share)
            for components, share in self.instructions
        )
        return ErrorClass(tuple(map(new, self.detectors)), self.prior, instructions, repeats)


class Loop(NamedTuple):
    """`repeats` like cycles of `width` detectors, from detector `origin` on.

    `step` is what a cycle adds to the coordinates; it is empty if they follow no such rule.
    """

    origin: int
    width: int
    repeats: int
    step: Point = ()

    @property
    def end(self) -> int:
        return self.origin + self.width * self.repeats


class Mechanisms(NamedTuple):
    """Single mechanisms: each is copy number `copy` of the class `owner`."""

    owner: np.ndarray
    copy: np.ndarray
    detectors: np.ndarray  # padded with -1


@dataclass(frozen=True)
class Structure:
    """Classes of error mechanism: each loop's in turn (the bulk), then those that occur once.

    A mechanism's time is the cycle of its lowest detector.
    """

    classes: tuple[ErrorClass, ...]
    num_detectors: int
    num_observables: int
    loops: tuple[Loop, ...] = ()
    coordinates: tuple[Point, ...] = ()  # with one cycle of each loop that has a step
    sites: tuple[int, ...] = ()  # with one cycle of each loop; empty if there is none
    silent: tuple[tuple[int, float], ...] = ()  # (observables, p) that flip no detector
    order: tuple[int, ...] = ()  # the input's number for each detector, if they were sorted
    circuit: str = ""  # the noisy circuit, if the structure came from one
    post_selected: Detectors = ()  # silent in every shot that was kept: no class flips them
    # For one loop taken out of a structure: that structure, and the loop's first detector in it.
    part_of: "tuple[Structure, int] | None" = None

    def __hash__(self) -> int:
        """Cheap, for the caches that are keyed on a structure."""
        return hash((len(self.classes), self.num_detectors, self.classes[0]))

    def __repr__(self) -> str:
        loops = " and ".join(f"{loop.repeats} cycles of {loop.width}" for loop in self.loops)
        sizes = f"{len(self.classes)} classes, {self.num_detectors} detectors"
        return f"<Structure: {sizes}, {loops or 'no period'}>"

    @cached_property
    def loop(self) -> Loop:
        """The longest loop, or one of width 0."""
        return max(self.loops, key=lambda loop: loop.repeats, default=Loop(0, 0, 0))

    @cached_property
    def bulk(self) -> int:
        """How many classes repeat."""
        return int((self.copies > 1).sum())

    @cached_property
    def prior(self) -> np.ndarray:
        return np.array([c.prior for c in self.classes])

    @cached_property
    def copies(self) -> np.ndarray:
        return np.array([c.repeats for c in self.classes])

    @cached_property
    def detectors(self) -> np.ndarray:
        """The detectors of each class's first copy, padded with -1."""
        return padded([c.detectors for c in self.classes])

    @cached_property
    def strides(self) -> np.ndarray:
        """The detectors from one copy of each class to the next."""
        widths = np.array([loop.width for loop in self.loops] or [0])
        return widths[self.loop_of(self.detectors[:, 0])] * (self.copies > 1)

    @cached_property
    def labels(self) -> list[str]:
        """Each class by the detectors of its first copy, as in `D0 D2`."""
        return self.labels_of(self.detectors)

    def labels_of(self, detectors: np.ndarray) -> list[str]:
        rows = np.sort(self.as_given(detectors), axis=1).tolist()
        return [" ".join(f"D{d}" for d in row if d >= 0) for row in rows]

    def as_given(self, detectors: Any) -> Any:
        """Detectors by their numbers in the input. -1 stays."""
        if self.part_of:
            whole, origin = self.part_of
            return whole.as_given(detectors + origin * (detectors >= 0))
        return np.append(self.order, -1)[detectors] if self.order else detectors

    @cached_property
    def mechanisms(self) -> Mechanisms:
        """Every mechanism of a shot, class by class."""
        if (size := int(self.copies.sum())) > MAX_MECHANISMS:
            raise InputError(
                f"a shot has {size:,} mechanisms, and at most {MAX_MECHANISMS:,} can each have a "
                "rate of their own; use the rounds axis (--axis rounds)"
            )
        return self.between(0, self.num_detectors)

    def between(self, first: int, last: int) -> Mechanisms:
        """The mechanisms whose lowest detector is in [first, last), class by class."""
        lowest, stride = self.detectors[:, 0], np.maximum(self.strides, 1)
        start, stop = (np.clip(-((lowest - d) // stride), 0, self.copies) for d in (first, last))
        owner, copy = ranges(start, stop)
        detectors = self.detectors[owner]
        return Mechanisms(
            owner, copy, detectors + (detectors >= 0) * (stride[owner] * copy)[:, None]
        )

    def loop_of(self, detectors: Any) -> Any:
        """The last loop that begins at or before each detector, or else the first."""
        origins = [loop.origin for loop in self.loops[1:]]
        return np.searchsorted(origins, detectors, side="right")

    @cached_property
    def first_cycles(self) -> np.ndarray:
        """The cycle at which each loop begins. What lies between loops is cut as the earlier is."""
        gaps = [-(-loop.origin // loop.width) for loop in self.loops[:1]]
        for before, loop in zip(self.loops, self.loops[1:], strict=False):
            gaps.append(-(-(loop.origin - before.origin) // before.width))
        return np.cumsum(gaps, dtype=np.int64)

    def cycle_of(self, detectors: Any) -> Any:
        if not self.loops:
            return np.zeros_like(detectors)
        k = self.loop_of(detectors)
        origin, width = np.array([loop[:2] for loop in self.loops]).T
        return self.first_cycles[k] + (detectors - origin[k]) // width[k]

    @property
    def cycles(self) -> int:
        """Layers of detectors, the first and last ones included."""
        return int(self.cycle_of(self.num_detectors - 1)) + 1

    def coordinates_of(self, detector: int) -> Point:
        if not self.coordinates:
            return ()
        stepping = [loop for loop in self.loops if loop.step]
        later = [min(max((detector - x.origin) // x.width, 0), x.repeats - 1) for x in stepping]
        point = self.coordinates[
            detector - sum(n * x.width for n, x in zip(later, stepping, strict=True))
        ]
        for n, loop in zip(later, stepping, strict=True):
            point = moved(point, loop.step, n)
        return point

    def with_cycles(self, cycles: int) -> "Structure":
        """The same experiment with a longer or shorter loop, `cycles` layers in all."""
        if not self.bulk:
            raise InputError("the model has no repeating cycle, so its length cannot change")
        extra = cycles - self.cycles
        if (repeats := self.loop.repeats + extra) < 2:
            raise InputError(f"the model needs at least {cycles + 2 - repeats} cycles")
        return self.with_repeats([x.repeats + extra * (x == self.loop) for x in self.loops])

    def with_repeats(self, repeats: Sequence[int]) -> "Structure":
        """The same experiment with so many cycles in each loop."""
        pairs = list(zip(self.loops, repeats, strict=True))
        if all(loop.repeats == n for loop, n in pairs):
            return self
        added = np.cumsum([0, *((n - loop.repeats) * loop.width for loop, n in pairs)]).tolist()
        ends = [loop.end for loop in self.loops]
        passed = np.searchsorted(ends, self.detectors[:, 0], side="right")
        classes = (  # one that occurs once can have detectors on both sides of a loop
            c.shifted(added[k], repeats[k])
            if c.repeats > 1
            else c.renumbered(lambda d: d + added[bisect_right(ends, d)])
            for c, k in zip(self.classes, passed.tolist(), strict=True)
        )
        loops = (
            loop._replace(origin=loop.origin + by, repeats=n)
            for (loop, n), by in zip(pairs, added, strict=False)
        )
        return replace(
            self,
            classes=tuple(classes),
            num_detectors=self.num_detectors + added[-1],
            loops=tuple(loops),
            coordinates=self.coordinates if all(x.step or x.repeats == n for x, n in pairs) else (),
            order=(),
            circuit="",
            post_selected=(),
        )

    def shortened(self, most: int) -> tuple["Structure", np.ndarray]:
        """With the middle of each loop cut out to leave `most` cycles; and the detectors kept."""
        kept = [min(loop.repeats, most) for loop in self.loops]
        short = self.with_repeats(kept)
        detectors = np.arange(short.num_detectors)
        for loop, cut in zip(self.loops, short.loops, strict=True):
            detectors[cut.origin + cut.repeats // 2 * cut.width :] += (
                loop.repeats - cut.repeats
            ) * loop.width
        return short, detectors

    def split(self, apart: np.ndarray) -> "Structure":
        """With a class of its own for every copy of the marked classes."""
        kept = (self.copies > 1) & ~apart
        classes = [c for c, keep in zip(self.classes, kept, strict=True) if keep]
        for c, keep, stride in zip(self.classes, kept, self.strides.tolist(), strict=True):
            if not keep:
                classes += [c.shifted(k * stride) for k in range(c.repeats)]
        return replace(self, classes=tuple(classes))


def moved(point: Point, step: Point, times: int) -> Point:
    return tuple(x + times * s for x, s in zip(point, step + (0.0,) * len(point), strict=False))
