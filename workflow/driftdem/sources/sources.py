"""Sources: the sets of a circuit's noise channels that syndromes cannot tell apart."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from driftdem.sources.errors import OperationErrors, is_readout, operation_errors
from driftdem.sources.paulis import Paulis, disjoint
from driftdem.sources.separate import separate
from driftdem.structure.algebra import attenuation
from driftdem.structure.channels import Operation, scaled
from driftdem.structure.model import Point, Structure
from driftdem.structure.sites import Sites


@dataclass(frozen=True, eq=False)
class Sources:
    """A source is named after its first operation. Attenuations, -ln(1 - 2p), are linear in them.

    An operation whose errors are all those of other operations too belongs to several sources.
    """

    operations: list[tuple[Operation, ...]]
    loadings: sparse.csr_array  # [sources, classes]: attenuation of one copy, as in the circuit
    strength: np.ndarray  # p of the first operation's channel, if that made all of the errors
    saturation: np.ndarray  # the p at which that channel is fully random
    members: list[Operation]  # every operation that flips a detector
    own: sparse.csr_array  # [members, classes]: their loadings
    shares: sparse.csr_array  # [members, sources]: who makes a source's errors; columns add to 1
    coordinates: dict[int, Point]  # of the qubits

    def __len__(self) -> int:
        return len(self.operations)

    def p(self, factors: np.ndarray) -> np.ndarray:
        """The strengths, [..., sources], at which the loadings are so many times the circuit's."""
        return scaled(self.strength, self.saturation, factors)

    def described(self, operations: tuple[Operation, ...]) -> dict[str, Any]:
        """A source as JSON data: its first operation, and the others under `alike`."""
        first, *others = (
            {
                "operation": name,
                "qubits": list(qubits),
                "coordinates": [list(self.coordinates.get(q, ())) for q in qubits],
            }
            for name, qubits in operations
        )
        return {**first, "alike": others}


@lru_cache(maxsize=4)
def find_sources(structure: Structure) -> Sources | None:
    """None if the structure did not come from a circuit. docs/diagnosis.md has the definition."""
    if (errors := operation_errors(structure)) is None:
        return None
    own = sparse.csr_array(errors.by_operation @ errors.declared[:, errors.classes])
    numbers = {operation: k for k, operation in enumerate(errors.operations)}
    # Of operations that look alike, a measurement gives the name, or else the noisiest does.
    totals = own @ structure.copies
    members = sorted(
        (operation for operation, row in numbers.items() if totals[row]),
        key=lambda o: (not is_readout(o), -float(f"{totals[numbers[o]]:.6g}"), o),
    )
    own = own[[numbers[operation] for operation in members]]
    classes = np.arange(len(structure.classes))
    kinds = np.where(classes < structure.bulk, classes, Sites(structure).kinds)
    loadings, shares, first = separate(own, structure.bulk, kinds)

    order = sorted(range(len(first)), key=lambda k: numbers[members[first[k]]])
    loadings, shares, first = loadings[order], shares[:, order].tocsc(), first[order]
    operations = [
        tuple(members[m] for m in sorted(rows.tolist(), key=lambda m: (m != named, m)))
        for named, rows in zip(first, np.split(shares.indices, shares.indptr[1:-1]), strict=True)
    ]
    p, limit = np.array([_strength(errors, numbers[members[m]]) for m in first]).reshape(-1, 2).T
    strength = scaled(p, limit, 1 / shares[first, np.arange(len(first))])
    return Sources(
        operations, loadings, strength, limit, members, own, shares.tocsr(), errors.coordinates
    )


def _strength(errors: OperationErrors, operation: int) -> tuple[float, float]:
    rows = np.flatnonzero((errors.operation == operation) & (errors.prior > 0))
    names = tuple(errors.pauli[k] for k in rows)
    usual = next((errors.pauli[k] for k in rows if errors.prior[k] > 0.5), "")
    p = sum(disjoint(Paulis(names, tuple(attenuation(errors.prior[rows])), usual)).values())
    return p, len(rows) / (len(rows) + 1)
