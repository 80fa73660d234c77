"""Sites: the places on the chip whose detectors recur every cycle."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from driftdem.structure.model import Point, Structure


@dataclass(frozen=True)
class Sites:
    """A site is named by its first detector in a loop; with no loop, every detector is one."""

    structure: Structure

    def __len__(self) -> int:
        return len(self.detectors)

    @cached_property
    def detectors(self) -> np.ndarray:
        """The detector that names each site."""
        s = self.structure
        if not s.loops:
            return np.arange(s.num_detectors)
        first = np.concatenate([np.arange(x.origin, x.origin + x.width) for x in s.loops])
        return first[np.unique(self.of(first), return_index=True)[1]]

    @cached_property
    def names(self) -> list[int]:
        """The same, by their numbers in the input."""
        return self.structure.as_given(self.detectors).tolist()

    def place(self, detector: int) -> Point:
        """The detector's coordinates, without those that advance with time."""
        point = self.structure.coordinates_of(detector)
        return _without_time(self.structure, point[-3:] if self._lists_measurements else point)

    @cached_property
    def _lists_measurements(self) -> bool:
        """Google gives (x, y, t) of each measurement of a detector, the ancilla's last."""
        points = self.structure.coordinates
        triples = all(len(point) % 3 == 0 for point in points)
        return triples and any(point and point[:2] == point[3:5] for point in points)

    def of(self, detectors: Any) -> Any:
        """The site of each detector."""
        s = self.structure
        if not s.loops:
            return detectors
        skipped = sum(
            np.clip((detectors - x.origin) // x.width, 0, x.repeats - 1) * x.width for x in s.loops
        )
        return self._table[detectors - skipped]

    def shapes(self, detectors: np.ndarray) -> np.ndarray:
        """For each padded row, lag * sites + site of its detectors: the same in any cycle."""
        known = np.where(detectors < 0, detectors[:, :1], detectors)
        cycles = self.structure.cycle_of(known)
        codes = (cycles - cycles[:, :1]) * len(self) + self.of(known)
        return np.sort(np.where(detectors < 0, -1, codes), axis=1)

    @cached_property
    def flipped(self) -> np.ndarray:
        """The sites of each class's detectors, padded with -1."""
        detectors = self.structure.detectors
        return np.where(detectors < 0, -1, self.of(np.maximum(detectors, 0)))

    @cached_property
    def kinds(self) -> np.ndarray:
        """For each class, the first class of the same shape: a bulk class wherever one fits."""
        shapes = self.shapes(self.structure.detectors)
        _, first, kind = np.unique(shapes, axis=0, return_index=True, return_inverse=True)
        return first[kind.ravel()]

    @cached_property
    def _table(self) -> np.ndarray:
        return np.array(self.structure.sites)


def _without_time(s: Structure, point: Point) -> Point:
    moving = {i for loop in s.loops for i, x in enumerate(loop.step) if x}
    return tuple(x for i, x in enumerate(point) if i not in moving)


def with_sites(s: Structure, marks: Sequence[frozenset] = ()) -> Structure:
    """Match each detector to a site of the loops: by its place, its `marks` or its position.

    A detector's marks are whatever else says where it is, such as the qubits that it measures.
    """
    if not s.loops:
        return s
    located = bool(s.coordinates) and all(loop.step for loop in s.loops)

    def place(d: int) -> Hashable:
        return _without_time(s, s.coordinates_of(d)) if located else None

    site: dict[int, int] = {}
    numbers: dict[Hashable, int] = {}
    by_place: dict[Hashable, list[int]] = {}
    by_mark: dict[Hashable, list[int]] = {}
    for loop in s.loops:
        seen: Counter[Hashable] = Counter()
        for d in range(loop.origin, loop.origin + loop.width):
            key = place(d) or (marks[d] if marks else loop.width)
            seen[key] += 1
            site[d] = numbers.setdefault((key, seen[key]), len(numbers))
            by_place.setdefault(place(d), []).append(d)
            for mark in marks[d] if marks else ():
                by_mark.setdefault(mark, []).append(d)

    def matched(d: int) -> int:
        loop = s.loops[s.loop_of(d)]
        usual = loop.origin + (d - loop.origin) % loop.width
        alike = by_place.get(place(d), []) if place(d) else []
        if not alike and marks:
            near = sorted({e for mark in marks[d] for e in by_mark.get(mark, ())})
            overlap = {e: len(marks[d] & marks[e]) / len(marks[d] | marks[e]) for e in near}
            alike = [e for e in near if overlap[e] == max(overlap.values())]
        return site[usual if usual in alike or not alike else alike[0]]

    starts = [0, *(loop.end for loop in s.loops)]
    stops = [*(loop.origin + loop.width for loop in s.loops), s.num_detectors]
    detectors = (d for start, stop in zip(starts, stops, strict=True) for d in range(start, stop))
    return replace(s, sites=tuple(site[d] if d in site else matched(d) for d in detectors))
