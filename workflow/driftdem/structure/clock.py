"""What a model says of time and place besides its mechanisms: measurements and coordinates."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import stim

from driftdem.structure.mechanisms import combined
from driftdem.structure.model import Point, Structure

_TRIPLE = 3  # coordinates are (x, y, t); some models add a tag, or list one triple a measurement


@dataclass(frozen=True)
class Clock:
    """For each detector its coordinates and, in a circuit, the measurements that it compares."""

    points: tuple[Point, ...] = ()
    qubits: tuple[frozenset[int], ...] = ()
    latest: tuple[int, ...] = ()  # the index of its last measurement
    busiest: int = 0  # the most measurements and two-qubit gates that any qubit undergoes

    @classmethod
    def of(cls, model: stim.Circuit | stim.DetectorErrorModel) -> "Clock":
        found = model.get_detector_coordinates()
        points = tuple(tuple(found[d]) for d in range(model.num_detectors))
        clock = cls(points if any(points) else ())
        return clock._measuring(model) if isinstance(model, stim.Circuit) else clock

    def _measuring(self, circuit: stim.Circuit) -> "Clock":
        measured: list[list[int]] = []
        qubits, latest = [], []
        uses: Counter[int] = Counter()
        for item in circuit.without_noise().flattened():
            if item.name == "DETECTOR":
                records = [len(measured) + t.value for t in item.targets_copy()]
                qubits.append(frozenset(q for r in records for q in measured[r]))
                latest.append(max(records, default=len(measured)))
            elif item.name == "MPAD":
                measured += [[]] * item.num_measurements
            elif item.num_measurements or stim.gate_data(item.name).is_two_qubit_gate:
                groups = [
                    [q for t in group if (q := t.qubit_value) is not None]
                    for group in item.target_groups()
                ]
                uses.update(q for group in groups for q in group)
                measured += groups if item.num_measurements else []
        return replace(
            self, qubits=tuple(qubits), latest=tuple(latest), busiest=max(uses.values(), default=0)
        )

    @property
    def marks(self) -> tuple[frozenset, ...]:
        """Where each detector is, for those whose coordinates match no other's."""
        if self.qubits or max(map(len, self.points), default=0) < 2 * _TRIPLE:
            return self.qubits
        return tuple(frozenset(zip(p[::_TRIPLE], p[1::_TRIPLE], strict=False)) for p in self.points)

    def orders(self) -> list[np.ndarray]:
        """Other orders of the detectors in which cycles might look alike."""
        keys: list[list] = []
        if self.points and all(self.points):
            keys.append([(max(_times(point)), point) for point in self.points])
        if self.latest:
            keys.append(list(self.latest))
        orders = (np.array(sorted(range(len(key)), key=key.__getitem__)) for key in keys)
        return [order for order in orders if (np.diff(order) < 0).any()]

    def reordered(self, order: np.ndarray) -> "Clock":
        def taken(values: tuple) -> tuple:
            return tuple(values[d] for d in order) if values else ()

        return Clock(taken(self.points), taken(self.qubits), taken(self.latest), self.busiest)

    def is_time(self, flat: Structure, width: int, first: int, last: int) -> bool:
        """Whether the shift by `width` that maps [first, last) on later detectors is one in time.

        A code can also repeat in space, along a chain of qubits.
        """
        pairs = [(d, d + width) for d in range(first, min(first + width, last))]
        if self.qubits and any(self.qubits[d] == self.qubits[e] for d, e in pairs):
            return True
        if not self.points or not all(self.points[d] and self.points[e] for d, e in pairs):
            return not self.qubits or self.busiest >= 2 * (last - first + width) // width
        if all(_times(self.points[d]) < _times(self.points[e]) for d, e in pairs):
            return not self.qubits or len(self.points[first]) > 1
        if self.qubits or len({_times(point) for point in self.points if point}) == 1:
            return False
        # A DEM may put time first. A memory can then fail in every cycle, and a chain only at an end.
        flipping = [
            first <= c.detectors[0] < last
            for c in flat.classes
            if combined(c.variants[0].pieces).observables
        ]
        return any(flipping) or not flipping


def _times(point: Point) -> Point:
    """By convention, the last of up to three coordinates."""
    return point[_TRIPLE - 1 :: _TRIPLE] or point[-1:]
