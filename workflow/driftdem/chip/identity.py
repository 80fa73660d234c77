"""The names by which a qubit, an operation or an error is the same in every circuit of a chip."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from driftdem.sources.errors import OperationErrors
from driftdem.structure.channels import IDLE, gate_data

Place = tuple[float, ...] | int  # a qubit's coordinates, or else its index


class Part(NamedTuple):
    """An operation of the chip. The qubits of a symmetric gate are sorted."""

    name: str
    places: tuple[Place, ...]

    def described(self) -> dict[str, Any]:
        """As JSON data. Indices differ between circuits, so a qubit with coordinates has none."""
        return {
            "operation": self.name,
            "qubits": [x if isinstance(x, int) else None for x in self.places],
            "coordinates": [[] if isinstance(x, int) else list(x) for x in self.places],
        }


def have_coordinates(circuits: Iterable[OperationErrors]) -> bool:
    """Whether every qubit of each circuit has coordinates of its own."""
    for errors in circuits:
        qubits = {q for operation in errors.operations for q in operation.qubits}
        if len({errors.coordinates.get(q, ()) for q in qubits} - {()}) < len(qubits):
            return False
    return True


def place_of(qubit: int, errors: OperationErrors, located: bool) -> Place:
    return errors.coordinates.get(qubit, ()) if located else qubit


def parts_of(errors: OperationErrors, located: bool) -> tuple[list[Part], list[tuple[Part, str]]]:
    """The name of each operation, and that of each error: its operation and its Pauli."""
    parts, swapped = [], []
    for name, qubits in errors.operations:
        places: list[Any] = [place_of(q, errors, located) for q in qubits]
        symmetric = name != IDLE and len(qubits) == 2 and gate_data(name).is_symmetric_gate
        swapped.append(symmetric and places[0] > places[1])
        parts.append(Part(name, tuple(places[::-1] if swapped[-1] else places)))
    pairs = zip(errors.operation.tolist(), errors.pauli, strict=True)
    return parts, [(parts[k], x[::-1] if swapped[k] and len(x) == 2 else x) for k, x in pairs]
