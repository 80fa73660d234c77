"""A detector error model without its rates: classes of mechanism, repeated in time."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from driftdem.errors import InputError

Detectors = tuple[int, ...]
Point = tuple[float, ...]


class Piece(NamedTuple):
    """One `^`-separated part of an error instruction. `observables` is a bit mask."""

    detectors: Detectors
    observables: int


class Variant(NamedTuple):
    """One error instruction, with its share of its class's attenuation, -ln(1 - 2p)."""

    pieces: tuple[Piece, ...]
    share: float


class ErrorClass(NamedTuple):
    """The mechanisms that flip `detectors`, and their copies in the next `repeats - 1` cycles.

    Syndromes cannot tell the variants apart, so one rate is estimated for all. The likeliest
    comes first.
    """

    detectors: Detectors
    prior: float
    variants: tuple[Variant, ...]
    repeats: int = 1

    def shifted(self, by: int, repeats: int = 1) -> "ErrorClass":
        variants = tuple(
            Variant(tuple(Piece(tuple(d + by for d in ds), obs) for ds, obs in pieces), share)
            for pieces, share in self.variants
        )
        return ErrorClass(tuple(d + by for d in self.detectors), self.prior, variants, repeats)


@dataclass(frozen=True)
class Structure:
    """Classes of error mechanism: the repeating ones first, then those that occur once.

    The bulk is `repeats` cycles of `width` detectors, from detector `origin` on; a width of 0
    means that there is no period. A mechanism's time is the cycle of its lowest detector.
    """

    classes: tuple[ErrorClass, ...]
    num_detectors: int
    num_observables: int
    width: int = 0
    origin: int = 0
    repeats: int = 0
    # With a `step` per cycle, `coordinates` are those of the model with one bulk cycle.
    coordinates: tuple[Point, ...] = ()
    step: Point = ()
    # Mechanisms that flip observables and no detector, as (mask, probability).
    silent: tuple[tuple[int, float], ...] = ()

    def __hash__(self) -> int:
        """Cheap, for the caches that are keyed on a structure."""
        return hash((len(self.classes), self.num_detectors, self.classes[0]))

    def __repr__(self) -> str:
        period = f"{self.cycles} cycles of {self.width}" if self.width else "no period"
        return f"<Structure: {len(self.classes)} classes, {self.num_detectors} detectors, {period}>"

    @cached_property
    def bulk(self) -> int:
        """How many classes repeat."""
        return sum(c.repeats > 1 for c in self.classes)

    @property
    def cycles(self) -> int:
        """Layers of detectors, the first and last ones included."""
        return self.cycle_of(self.num_detectors - 1) + 1

    def cycle_of(self, detector: int) -> int:
        return (detector + -self.origin % self.width) // self.width if self.width else 0

    @cached_property
    def prior(self) -> np.ndarray:
        return np.array([c.prior for c in self.classes])

    @cached_property
    def labels(self) -> list[str]:
        """Each class by the detectors of its first instance, as in `D0 D2`."""
        return [" ".join(f"D{d}" for d in c.detectors) for c in self.classes]

    @cached_property
    def detectors(self) -> np.ndarray:
        """The detectors of each class's first instance, padded with -1."""
        return padded([c.detectors for c in self.classes])

    @cached_property
    def instances(self) -> tuple[np.ndarray, np.ndarray]:
        """The class and the padded detectors of every mechanism in a shot, class by class."""
        repeats = np.array([c.repeats for c in self.classes])
        owner = np.repeat(np.arange(len(repeats)), repeats)
        cycle = np.arange(len(owner)) - (np.cumsum(repeats) - repeats)[owner]
        first = self.detectors[owner]
        return owner, np.where(first < 0, -1, first + self.width * cycle[:, None])

    def coordinates_of(self, detector: int) -> Point:
        if not self.step:
            return self.coordinates[detector] if self.coordinates else ()
        later = min(max((detector - self.origin) // self.width, 0), self.repeats - 1)
        return moved(self.coordinates[detector - later * self.width], self.step, later)

    def with_cycles(self, cycles: int) -> "Structure":
        """The same experiment with more or fewer bulk cycles, `cycles` layers in all."""
        extra = cycles - self.cycles
        repeats = self.repeats + extra
        if not self.bulk:
            raise InputError("the model has no repeating cycle, so its length cannot change")
        if repeats < 2:
            raise InputError(f"the model needs at least {cycles + 2 - repeats} cycles")
        bulk = [c._replace(repeats=repeats) for c in self.classes[: self.bulk]]
        ends = [
            c if c.detectors[0] < self.origin else c.shifted(extra * self.width)
            for c in self.classes[self.bulk :]
        ]
        return replace(
            self,
            classes=(*bulk, *ends),
            num_detectors=self.num_detectors + extra * self.width,
            repeats=repeats,
            coordinates=self.coordinates if self.step or not extra else (),
        )

    def split(self, apart: np.ndarray) -> tuple["Structure", np.ndarray]:
        """Give every instance of the marked classes a class of its own.

        Also returns the new class of each of `instances`.
        """
        repeats = np.array([c.repeats for c in self.classes])
        kept = (repeats > 1) & ~apart
        classes = [c for c, keep in zip(self.classes, kept, strict=True) if keep]
        for c, keep in zip(self.classes, kept, strict=True):
            if not keep:
                classes += [c.shifted(k * self.width) for k in range(c.repeats)]
        pooled = np.repeat(kept, repeats)
        index = np.repeat(np.cumsum(kept) - 1, repeats)
        index[~pooled] = np.arange(kept.sum(), len(classes))
        return replace(self, classes=tuple(classes)), index

    def to_json(self) -> str:
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return json.dumps(fields, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "Structure":
        fields = json.loads(text)
        fields["classes"] = tuple(
            ErrorClass(
                tuple(detectors),
                prior,
                tuple(
                    Variant(tuple(Piece(tuple(ds), obs) for ds, obs in pieces), share)
                    for pieces, share in variants
                ),
                repeats,
            )
            for detectors, prior, variants, repeats in fields["classes"]
        )
        fields["coordinates"] = tuple(map(tuple, fields["coordinates"]))
        fields["silent"] = tuple(map(tuple, fields["silent"]))
        fields["step"] = tuple(fields["step"])
        return cls(**fields)


def padded(rows: Iterable[Detectors]) -> np.ndarray:
    """Rows of unequal length as one array, padded with -1."""
    return np.array(list(zip_longest(*rows, fillvalue=-1)), dtype=np.int64, ndmin=2).T.copy()


def moved(point: Point, step: Point, times: int) -> Point:
    return tuple(x + times * s for x, s in zip(point, step + (0.0,) * len(point), strict=False))
