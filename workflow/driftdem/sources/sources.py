"""Sources: the sets of a circuit's noise channels that syndromes cannot tell apart."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from driftdem.sources.errors import OperationErrors, is_readout, operation_errors
from driftdem.sources.paulis import FLIP, HERALD, Paulis, disjoint
from driftdem.sources.separate import separate
from driftdem.structure.algebra import TINY, attenuation
from driftdem.structure.channels import Operation, scaled
from driftdem.structure.model import Point, Structure
from driftdem.structure.sites import Sites

_NOISIER = 2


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
    """Those of the circuit's own noise; None without a circuit. See docs/strengths.md."""
    if (errors := operation_errors(structure)) is None:
        return None
    return sources_of(structure, errors, errors.prior, errors.declared[:, errors.classes])


def sources_of(
    structure: Structure, errors: OperationErrors, p: np.ndarray, loadings: sparse.csr_array
) -> Sources:
    """The sources of errors with probabilities `p` and these [errors, classes] attenuations."""
    own = sparse.csr_array(errors.by_operation @ loadings)
    # Of operations that look alike, a measurement gives the name, or else the noisiest does.
    totals, everything = own @ structure.copies, errors.operations
    rows = sorted(
        np.flatnonzero(totals).tolist(),
        key=lambda k: (not is_readout(everything[k]), -float(f"{totals[k]:.6g}"), everything[k]),
    )
    members, own = [everything[k] for k in rows], own[rows]
    classes = np.arange(len(structure.classes))
    kinds = np.where(classes < structure.bulk, classes, Sites(structure).kinds)
    patterns, shares, first = separate(own, structure.bulk, kinds)
    first = _namers(first, shares, own_totals(patterns, structure), members)

    order = np.argsort(np.array(rows)[first], kind="stable")
    patterns, shares, first = patterns[order], shares[:, order].tocsc(), first[order]
    operations = [
        tuple(members[m] for m in sorted(held.tolist(), key=lambda m: (m != named, m)))
        for named, held in zip(first, np.split(shares.indices, shares.indptr[1:-1]), strict=True)
    ]
    own_p, limit = np.array([strength_of(errors, p, rows[m]) for m in first]).reshape(-1, 2).T
    strength = scaled(own_p, limit, 1 / shares[first, np.arange(len(first))])
    return Sources(
        operations, patterns, strength, limit, members, own, shares.tocsr(), errors.coordinates
    )


def own_totals(own: sparse.csr_array, structure: Structure) -> np.ndarray:
    """Each row's attenuation in one cycle or, if it is in no cycle, in the rest of the shot."""
    bulk = own[:, : structure.bulk].sum(axis=1)
    return np.where(bulk > 0, bulk, own.sum(axis=1))


def strength_of(errors: OperationErrors, p: np.ndarray, operation: int) -> tuple[float, float]:
    """How likely an operation is to err, if its errors have probabilities `p`; and how likely it
    would be if the same mix of errors were fully random."""
    start, stop = np.searchsorted(errors.operation, [operation, operation + 1])
    rows = start + np.flatnonzero(p[start:stop])
    if not len(rows):
        return 0.0, 0.5
    names, a = tuple(errors.pauli[k] for k in rows), attenuation(p[rows])
    usual = next((errors.pauli[k] for k in rows if p[k] > 0.5), "")
    if len({(len(name), name.startswith(HERALD)) for name in names}) > 1:  # as X beside a flip
        names, a = (FLIP,), a.sum(keepdims=True)
        usual = usual and FLIP
    limit = 0.5 if names[0].startswith(HERALD) else 1 / (1 + a @ a / max(a.sum() ** 2, TINY))
    return min(sum(disjoint(Paulis(names, tuple(a), usual)).values()), 1.0), float(limit)


def membership(shares: sparse.csr_array, totals: np.ndarray) -> sparse.csr_array:
    """[members, sources]: where each operation's errors are, given the sources' `own_totals`."""
    amounts = sparse.csr_array(shares * totals)
    return sparse.csr_array(amounts / amounts.sum(axis=1)[:, None])


def _namers(
    first: np.ndarray, shares: sparse.csr_array, totals: np.ndarray, members: list[Operation]
) -> np.ndarray:
    """A far noisier operation takes the name of a source in which most of its errors are."""
    columns = np.arange(len(first))
    largest = shares.argmax(axis=0)
    mostly = membership(shares, totals)[largest, columns] > 0.5
    noisier = shares[largest, columns] > _NOISIER * shares[first, columns]
    readout = np.array([is_readout(members[m]) for m in first], bool)
    return np.where(mostly & noisier & ~readout, largest, first)
