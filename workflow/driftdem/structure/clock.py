"""What a model says of time and place besides its mechanisms: measurements and coordinates."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import stim

from driftdem.structure.mechanisms import combined
from driftdem.structure.model import Point, Structure

_TRIPLE = 3  # coordinates are (x, y, t); some models add a tag, or list one triple a measurement
_LONGEST_CHAIN = 100  # copies of a pattern in space that a chip has room for


@dataclass(frozen=True)
class Clock:
    """For each detector its coordinates and, in a circuit, the measurements that it compares."""

    points: tuple[Point, ...] = ()
    qubits: tuple[frozenset[int], ...] = ()
    latest: tuple[int, ...] = ()  # the index of its last measurement
    depths: tuple[int, ...] = ()  # the longest chain of operations that leads to that one
    busiest: int = 0  # the most measurements and two-qubit gates that any qubit undergoes

    @classmethod
    def of(cls, model: stim.Circuit | stim.DetectorErrorModel) -> "Clock":
        found = model.get_detector_coordinates()
        points = tuple(tuple(found[d]) for d in range(model.num_detectors))
        clock = cls(points if any(points) else ())
        return clock._measuring(model) if isinstance(model, stim.Circuit) else clock

    def _measuring(self, circuit: stim.Circuit) -> "Clock":
        measured: list[tuple[list[int], int]] = []  # the qubits and depth of each measurement
        qubits, latest, depths = [], [], []
        uses: Counter[int] = Counter()
        reached: dict[int, int] = {}
        for item in circuit.without_noise().flattened():
            if item.name == "DETECTOR":
                records = [len(measured) + t.value for t in item.targets_copy()]
                qubits.append(frozenset(q for r in records for q in measured[r][0]))
                latest.append(max(records, default=len(measured)))
                depths.append(max((measured[r][1] for r in records), default=0))
            elif item.name == "MPAD":
                measured += [([], 0)] * item.num_measurements
            elif (measures := item.num_measurements) or stim.gate_data(item.name).is_two_qubit_gate:
                for targets in item.target_groups():
                    group = [q for t in targets if (q := t.qubit_value) is not None]
                    depth = 1 + max((reached.get(q, 0) for q in group), default=0)
                    for q in group:
                        uses[q], reached[q] = uses[q] + 1, depth
                    measured += [(group, depth)] if measures else []
        busiest = max(uses.values(), default=0)
        return Clock(self.points, tuple(qubits), tuple(latest), tuple(depths), busiest)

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
            if all(a[0] <= b[0] for a, b in pairwise(self.points)):  # time may come first
                keys.append(list(self.points))
        if self.latest:
            keys.append(list(self.latest))
        orders = (np.array(sorted(range(len(key)), key=key.__getitem__)) for key in keys)
        return [order for order in orders if (np.diff(order) < 0).any()]

    def reordered(self, order: np.ndarray) -> "Clock":
        def taken(values: tuple) -> tuple:
            return tuple(values[d] for d in order) if values else ()

        points, qubits, latest = taken(self.points), taken(self.qubits), taken(self.latest)
        return Clock(points, qubits, latest, taken(self.depths), self.busiest)

    def is_time(self, flat: Structure, width: int, first: int, last: int) -> bool:
        """Whether the shift by `width` that maps [first, last) on later detectors is one in time.

        A code can also repeat in space: along a chain of qubits, or from one patch to the next.
        """
        pairs = [(d, d + width) for d in range(first, min(first + 2 * width, last))]
        if self.qubits and any(self.qubits[d] == self.qubits[e] for d, e in pairs):
            return True
        moves = [(self.points[d], self.points[e]) for d, e in pairs if self.points]
        located = bool(moves) and all(a and b for a, b in moves)
        if located and all(_times(a) < _times(b) for a, b in moves):
            return not self.qubits or len(self.points[first]) > 1
        if self.qubits:  # with a fresh ancilla each time, the data qubits still work every cycle
            measured = self.qubits[first : last + width]
            fresh = len(set(measured)) == len(measured)
            later = bool(self.depths) and all(self.depths[d] < self.depths[e] for d, e in pairs)
            return fresh and later and not located and self.busiest >= 2 * len(measured) // width
        if located:
            steps = {tuple(round(y - x, 6) for x, y in zip(a, b, strict=False)) for a, b in moves}
            if len(steps) > 1 or len({_times(point) for point in self.points if point}) == 1:
                return False
        # Time may be another coordinate, or none. A memory can then fail in every cycle, and a
        # chain only at an end.
        flipping = [
            first <= c.detectors[0] < last
            for c in flat.classes
            if combined(c.instructions[0].components).observables
        ]
        return any(flipping) or not flipping or last - first > _LONGEST_CHAIN * width


def _times(point: Point) -> Point:
    """By convention, the last of up to three coordinates."""
    return point[_TRIPLE - 1 :: _TRIPLE] or point[-1:]
