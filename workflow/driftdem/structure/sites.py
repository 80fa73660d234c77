"""Sites: the places on the chip whose detectors recur every cycle."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from driftdem.structure.model import Detectors, Point, Structure


@dataclass(frozen=True)
class Sites:
    """A site is a detector of the first bulk cycle; with no period, every detector is one."""

    structure: Structure

    def __len__(self) -> int:
        return self.structure.width or self.structure.num_detectors

    def detector(self, site: int) -> int:
        """The detector that names the site."""
        return self.structure.origin + site

    def place(self, detector: int) -> Point:
        """The detector's coordinates, without those that advance with time."""
        s = self.structure
        point = s.coordinates_of(detector)
        return tuple(x for i, x in enumerate(point) if i >= len(s.step) or not s.step[i])

    def of(self, detector: int) -> int:
        """The detector's site. First and last cycles are matched to the bulk by place."""
        s = self.structure
        site = (detector - s.origin) % len(self)
        if not s.step or 0 <= detector - s.origin < s.repeats * s.width:
            return site
        alike = self._by_place.get(self.place(detector), [site])
        return site if site in alike else alike[0]

    def shape(self, detectors: Detectors) -> tuple[tuple[int, int], ...]:
        """The (lag, site) of each detector: the same for a mechanism in any cycle."""
        cycles = [self.structure.cycle_of(d) for d in detectors]
        return tuple(
            sorted((t - cycles[0], self.of(d)) for t, d in zip(cycles, detectors, strict=True))
        )

    @cached_property
    def kinds(self) -> np.ndarray:
        """For each class, the first class of the same shape: a bulk class wherever one fits."""
        first: dict[tuple[tuple[int, int], ...], int] = {}
        shapes = (self.shape(c.detectors) for c in self.structure.classes)
        return np.array([first.setdefault(shape, i) for i, shape in enumerate(shapes)])

    @cached_property
    def _by_place(self) -> dict[Point, list[int]]:
        places: dict[Point, list[int]] = {}
        for site in range(len(self)):
            places.setdefault(self.place(self.detector(site)), []).append(site)
        return places
