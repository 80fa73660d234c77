"""The elementary errors of every operation of a circuit, and the classes that they make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import stim
from numpy.typing import ArrayLike
from scipy import sparse

from driftdem.limits import MAX_CLASSES
from driftdem.sources.paulis import FLIP
from driftdem.sources.symptoms import Symptoms, row_keys, sorted_rows, symptoms_of
from driftdem.structure.algebra import FAINTEST_PRIOR, probability
from driftdem.structure.arrays import summing
from driftdem.structure.channels import IDLE, Operation, gate_data
from driftdem.structure.decompose import decomposed
from driftdem.structure.mechanisms import Components, combined
from driftdem.structure.model import Component, ErrorClass, Instruction, Point, Structure
from driftdem.structure.project import bases, is_matchable

_ROUNDING = 1e-9
_MOST_COPIES = 0.6  # an error that makes no more of a class's copies is not in every cycle


@dataclass(frozen=True, eq=False)
class OperationErrors:
    """An error is a Pauli after a gate or on a waiting qubit, or the flip of a readout or a reset.

    It acts at every application of its operation. A qubit waits once a round: where the circuit
    gives it most idle noise, or else as the round begins. The errors of an operation are in a row.
    """

    operations: list[Operation]  # those that can flip a detector
    operation: np.ndarray  # [errors]
    pauli: list[str]  # [errors]: "X", "ZI", "flip"; "!X" for X with a herald
    prior: np.ndarray  # [errors]: at one application, in the circuit; 0 if it has no such noise
    coordinates: dict[int, Point]  # of the qubits
    structure: Structure  # the given one, with any classes that it lacks
    classes: np.ndarray  # [given classes]: their numbers in `structure`
    loadings: sparse.csr_array  # [errors, classes]: the applications that make one copy
    declared: sparse.csr_array  # [errors, classes]: one copy's attenuation from the circuit's noise
    uneven: np.ndarray  # [classes]: its copies are made by different errors; loadings are the mean
    numbers: dict[tuple[Operation, str], int]  # also X before a readout, where that is its flip
    readout_idling: dict[int, float]  # each qubit's idle attenuation while others are read

    @cached_property
    def by_operation(self) -> sparse.csr_array:
        """[operations, errors]: adds up the errors of each operation."""
        return summing(self.operation)

    def number(self, name: str, qubits: Sequence[int], pauli: str) -> int:
        return self.numbers[Operation(name, tuple(qubits)), pauli]

    def described(self, operation: Operation) -> dict[str, Any]:
        """As JSON data."""
        places = [list(self.coordinates.get(q, ())) for q in operation.qubits]
        return {
            "operation": operation.name,
            "qubits": list(operation.qubits),
            "coordinates": places,
        }


@lru_cache(maxsize=4)
def operation_errors(structure: Structure) -> OperationErrors | None:
    """None if the structure did not come from a circuit."""
    if not structure.circuit:
        return None
    circuit = stim.Circuit(structure.circuit)
    found = _without(symptoms_of(circuit, structure), structure.post_selected)
    lacking = _classes_of(found.detectors, structure) < 0
    if structure.detectors.shape[1] <= 2 and found.declared[:, lacking].nnz:
        found = _as_edges(found, structure, lacking)
    full, classes = _extended(structure, _missing(found, structure))
    owner = _classes_of(found.detectors, full)
    rows = np.flatnonzero(owner >= 0)
    shares = found.weights[rows] / full.copies[owner[rows]]
    mean = sparse.csr_array((shares, (rows, owner[rows])), (len(owner), len(full.classes)))

    errors, numbers, merging = _named(found)
    counts, declared = merging @ found.counts, merging @ found.declared
    # An error that only a channel makes, such as crosstalk, is applied where that channel is.
    counts += sparse.diags_array(1.0 * (counts.sum(axis=1) == 0)) @ declared.sign()
    loadings = sparse.csr_array(counts @ mean)
    uneven = (counts.power(2) @ mean - loadings.power(2)).sum(axis=0) > _ROUNDING
    loadings.data = np.where(uneven[loadings.indices], loadings.data, loadings.data.round())
    prior = probability(merging @ found.strongest)
    operations = {operation: k for k, operation in enumerate(dict.fromkeys(o for o, _ in errors))}
    return OperationErrors(
        list(operations),
        np.array([operations[operation] for operation, _ in errors]),
        [pauli for _, pauli in errors],
        np.where(merging @ found.usual % 2, 1 - prior, prior),
        {q: tuple(point) for q, point in circuit.get_final_qubit_coordinates().items()},
        full,
        classes,
        loadings.sorted_indices(),
        sparse.csr_array(declared @ mean).sorted_indices(),
        uneven,
        numbers,
        found.readout_idling,
    )


def with_errors(structure: Structure, errors: ArrayLike) -> Structure:
    """The structure with the classes that these of its `operation_errors` make, at faint priors.

    Its own `operation_errors` are the same errors in the same order.
    """
    if (found := operation_errors(structure)) is None:
        return structure
    needed = found.loadings[np.asarray(errors, int)].sum(axis=0) > 0
    needed[found.classes] = True
    if needed.sum() == len(structure.classes):
        return structure
    return replace(
        structure, classes=tuple(found.structure.classes[c] for c in np.flatnonzero(needed))
    )


def fault_exponents(
    errors: OperationErrors, faults: Sequence[Sequence[tuple[str, tuple[int, ...], str, float]]]
) -> sparse.csr_array:
    """[errors, faults], from each fault's (operation, qubits, Pauli, exponent)."""
    found = np.zeros((len(errors.pauli), len(faults)))
    for k, fault in enumerate(faults):
        for name, qubits, pauli, exponent in fault:
            found[errors.number(name, qubits, pauli), k] += exponent
    return sparse.csr_array(found)


def by_operations(structure: Structure) -> Structure:
    """The structure without its loops, if other operations make their errors in each cycle.

    That is so where every round uses fresh qubits. Cycles that only look alike must not be pooled.
    """
    s, errors = structure, operation_errors(structure) if structure.loops else None
    if errors is None or not errors.uneven.any() or s.copies.sum() > MAX_CLASSES:
        return s
    rare = errors.declared.multiply((errors.loadings > 0) != (errors.loadings > _MOST_COPIES))
    if not (rare.sum(axis=0) > errors.declared.sum(axis=0) / 2).any():
        return s
    classes = sorted(s.split(s.copies > 1).classes, key=lambda c: c.detectors)
    points = tuple(map(s.coordinates_of, range(s.num_detectors))) if s.coordinates else ()
    return replace(s, classes=tuple(classes), loops=(), sites=(), coordinates=points)


def is_readout(operation: Operation) -> bool:
    return operation.name != IDLE and gate_data(operation.name).produces_measurements


def is_reset(operation: Operation) -> bool:
    return operation.name in ("R", "RX", "RY")


def _named(
    found: Symptoms,
) -> tuple[list[tuple[Operation, str]], dict[tuple[Operation, str], int], sparse.csr_array]:
    """The errors of the operations that can be seen; the number of each of `found.errors` among
    them; and the matrix that adds those up. A Pauli that acts as a flip is that flip."""
    reach = (found.counts + found.declared).tocsr()
    made = [frozenset(x.tolist()) for x in np.split(reach.indices, reach.indptr[1:-1])]
    seen = {operation for (operation, _), some in zip(found.errors, made, strict=True) if some}
    flips = {o: some for (o, pauli), some in zip(found.errors, made, strict=True) if pauli == FLIP}
    names: dict[int, tuple[Operation, str]] = {}
    for k, (operation, pauli) in enumerate(found.errors):
        acts_as_flip = is_reset(operation) or made[k] <= flips.get(operation, frozenset())
        if operation in seen:
            names[k] = operation, FLIP if made[k] and acts_as_flip else pauli
    order = {operation: k for k, operation in enumerate(dict.fromkeys(o for o, _ in found.errors))}
    errors = sorted(dict.fromkeys(names.values()), key=lambda error: order[error[0]])
    numbers = {error: k for k, error in enumerate(errors)}
    rows = [numbers[name] for name in names.values()]
    shape = len(errors), len(found.errors)
    merging = sparse.csr_array((np.ones(len(rows)), (rows, list(names))), shape)
    return errors, numbers | {found.errors[k]: numbers[x] for k, x in names.items()}, merging


class _InLoop(NamedTuple):
    copy: np.ndarray  # the cycle of its loop in which a symptom starts, or -1
    repeats: np.ndarray  # of that loop
    first: np.ndarray  # the symptom, moved to the loop's first cycle
    last: np.ndarray  # its highest detector, moved to the loop's last cycle


def _in_loop(detectors: np.ndarray, s: Structure) -> _InLoop:
    lowest = detectors[:, 0]
    origin, width, repeats = np.array([x[:3] for x in s.loops] or [(0, 1, 0)])[s.loop_of(lowest)].T
    copy = (lowest - origin) // width
    copy = np.where((copy >= 0) & (copy < repeats), copy, -1)
    first = detectors - (detectors >= 0) * (np.maximum(copy, 0) * width)[:, None]
    return _InLoop(copy, repeats, first, first.max(axis=1) + (repeats - 1) * width)


def _classes_of(detectors: np.ndarray, s: Structure) -> np.ndarray:
    """The class of each symptom, or -1."""
    keys = row_keys(s.detectors)
    order = np.argsort(keys)

    def find(rows: np.ndarray) -> np.ndarray:
        wanted = row_keys(rows)
        near = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
        return np.where(keys[near] == wanted, near, -1)

    moved = _in_loop(detectors, s)
    bulk = find(moved.first)
    return np.where((bulk >= 0) & (moved.copy < s.copies[bulk]), bulk, find(detectors))


def _without(found: Symptoms, selected: tuple[int, ...]) -> Symptoms:
    """A record that was post-selected on some detectors shows no error that flips them."""
    kept = np.flatnonzero(~np.isin(found.detectors, selected).any(axis=1))
    return found._replace(
        counts=found.counts[:, kept],
        declared=found.declared[:, kept],
        detectors=found.detectors[kept],
        observables=found.observables[kept],
        weights=found.weights[kept],
        simple=found.simple[kept],
    )


def _as_edges(found: Symptoms, s: Structure, lacking: np.ndarray) -> Symptoms:
    """For a structure of edges only: each symptom that it lacks, as its part in each basis."""
    used = np.unique(found.detectors[found.detectors >= 0])
    basis = np.array([*map(bases(s), used.tolist())])[np.searchsorted(used, found.detectors)]
    basis = np.where(found.detectors < 0, -1, basis * lacking[:, None])
    rows, columns = np.nonzero(basis >= 0)
    whole, part = np.unique([rows, basis[rows, columns]], axis=1)
    parts = sorted_rows(np.where(basis[whole] == part[:, None], found.detectors[whole], -1))
    _, first, same = np.unique(row_keys(parts), return_index=True, return_inverse=True)
    # A part may start in a later cycle than the whole, so its weight is that of the edge itself.
    own = np.zeros(len(first), int)
    own[same] = whole
    alone = np.bincount(whole)[whole] == 1
    own[same[alone]] = whole[alone]
    splitting = sparse.csr_array((np.ones(len(whole)), (whole, same)))
    return found._replace(
        counts=found.counts @ splitting,
        declared=found.declared @ splitting,
        detectors=parts[first],
        observables=found.observables[own],
        weights=found.weights[own],
        simple=np.ones(len(first), bool),
    )


def _missing(found: Symptoms, s: Structure) -> list[ErrorClass]:
    """A class for each symptom that has none: one that repeats if it is in most of a loop."""
    rows = np.flatnonzero(_classes_of(found.detectors, s) < 0)
    if not len(rows):
        return []
    rows = rows[np.argsort(found.detectors[rows, 0])]  # the first copy is far from any cut
    moved = _in_loop(found.detectors[rows], s)
    _, shape = np.unique(row_keys(moved.first), return_inverse=True)
    common = np.bincount(shape, found.weights[rows])[shape] > np.maximum(moved.repeats / 2, 1)
    cut = np.bincount(shape, found.weights[rows] > 1)[shape] > 0
    repeats = (moved.copy >= 0) & (common | cut) & (moved.last < s.num_detectors)
    # What would repeat past the last detector is listed copy by copy, unless the loop was cut.
    once = ~repeats & ~cut
    chosen = np.append(
        np.flatnonzero(repeats)[np.unique(shape[repeats], return_index=True)[1]],
        np.flatnonzero(once),
    )
    classes = []
    for k, pieces in zip(chosen, _decomposed(found, rows[chosen], s), strict=True):
        new = ErrorClass(combined(pieces).detectors, FAINTEST_PRIOR, (Instruction(pieces, 1.0),))
        by = int(moved.first[k, 0] - new.detectors[0])
        classes.append(new.shifted(by, int(moved.repeats[k])) if repeats[k] else new)
    return classes


def _decomposed(found: Symptoms, rows: np.ndarray, s: Structure) -> list[Components]:
    """These symptoms, split into the edges that single generators flip if the rest is matchable."""
    starts, bits = found.observables.indptr.tolist(), found.observables.indices.tolist()

    def component(k: int) -> Component:
        mask = sum(1 << bit for bit in bits[starts[k] : starts[k + 1]])
        return Component(tuple(d for d in found.detectors[k].tolist() if d >= 0), mask)

    wholes = [component(k) for k in rows]
    if not is_matchable(s):
        return [(whole,) for whole in wholes]
    weights = (found.detectors >= 0).sum(axis=1)
    edges = [component(k) for k in np.flatnonzero(found.simple & (weights <= 2)).tolist()]
    guide: list[tuple[Components, float]] = [((edge,), 1.0) for edge in edges]
    exits = {edge.detectors[0]: edge for edge in edges if len(edge.detectors) == 1}
    for whole in wholes:  # Y on a corner qubit is a boundary edge in each basis, and not one edge
        if len(whole.detectors) == 2 and set(whole.detectors) <= exits.keys():
            guide.append((tuple(exits[d] for d in whole.detectors), 0.0))
    errors: list[tuple[Components, float]] = [((whole,), 0.0) for whole in wholes]
    return [pieces for pieces, _ in decomposed(errors, guide) or errors]


def _extended(s: Structure, new: list[ErrorClass]) -> tuple[Structure, np.ndarray]:
    """The structure with more classes, and the new numbers of its own."""
    if not new:
        return s, np.arange(len(s.classes))
    classes = [*s.classes, *new]
    order = sorted(
        range(len(classes)), key=lambda k: (classes[k].repeats == 1, classes[k].detectors)
    )
    numbers = np.argsort(order)[: len(s.classes)]
    return replace(s, classes=tuple(classes[k] for k in order)), numbers
