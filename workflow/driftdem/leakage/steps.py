"""Each qubit's gates, measurements and resets in order, and what an error at each of them flips."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from itertools import combinations

import numpy as np
import stim
from scipy import sparse

from driftdem.structure.channels import applications
from driftdem.structure.loops import shortened
from driftdem.structure.mechanisms import combined
from driftdem.structure.model import Loop, Structure
from driftdem.structure.sites import Sites

GATE, MEASURE, RESET = range(3)
# The errors of a step. The partner's phase error is the Pauli that commutes with the gate.
ERRORS = OWN_X, OWN_Z, PARTNER_FLIP, PARTNER_PHASE, RESULT = range(5)
_KEPT = 12  # passes of a long loop that are analysed; the others are copies


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps of one shot, qubit by qubit and then in order of time."""

    qubits: (
        np.ndarray
    )  # the circuit's index of each qubit, or without a circuit a stand-in's number
    gates: np.ndarray  # [qubits]: two-qubit gates in a cycle
    resets: np.ndarray  # [qubits]: resets in a cycle
    qubit: np.ndarray  # [steps]: a row of `qubits`
    kind: np.ndarray  # [steps]
    detectors: sparse.csr_array  # row len(ERRORS) * step + error has the detectors that it flips
    observables: sparse.csr_array  # the same for the observables

    @cached_property
    def starts(self) -> np.ndarray:
        """The first step of each qubit, and then the number of steps."""
        return np.searchsorted(self.qubit, np.arange(len(self.qubits) + 1))

    @cached_property
    def position(self) -> np.ndarray:
        """The lowest detector that an error at each step, or a later one of its qubit, flips."""
        size, flips = self.detectors.shape[1], self.detectors.tocoo()
        lowest = np.full(len(self.qubit), size)
        np.minimum.at(lowest, flips.row // len(ERRORS), flips.col)
        offset = self.qubit * (size + 1)
        return np.minimum.accumulate((lowest + offset)[::-1])[::-1] - offset

    def reach(self, errors: tuple[int, ...] = tuple(ERRORS)) -> sparse.csr_array:
        """[qubits, detectors]: those that these errors of each qubit's steps can flip."""
        flips = self.detectors.tocoo()
        kept = np.isin(flips.row % len(ERRORS), errors)
        where = self.qubit[flips.row[kept] // len(ERRORS)], flips.col[kept]
        shape = len(self.qubits), flips.shape[1]
        return sparse.csr_array((np.ones(kept.sum(), bool), where), shape)


def find_steps(structure: Structure, resized: Structure | None = None) -> Steps:
    """The steps of a structure, or of the same with other `repeats` of its loops."""
    steps, short = _analysed(structure)
    target = resized or structure
    for loop, wanted in reversed([*zip(short.loops, target.loops, strict=True)]):
        steps = _resized(steps, loop, wanted.repeats)
    return steps


@lru_cache(maxsize=2)
def _analysed(s: Structure) -> tuple[Steps, Structure]:
    """The steps of the experiment with its long loops cut short, and that experiment."""
    if s.circuit:
        circuit, short = _short_circuit(s)
        qubit, kind, rows, flips = _circuit_errors(circuit, s.order)
    else:
        short = s.shortened(_KEPT)[0]
        qubit, kind, rows, flips = _site_errors(short)
    names = np.unique(qubit[kind == GATE])
    order = np.argsort(qubit, kind="stable")
    order = order[np.isin(qubit[order], names)]
    flips, size = flips[rows[order].ravel()], short.num_detectors
    qubit, none = np.searchsorted(names, qubit[order]), np.zeros(len(names))
    steps = Steps(names, none, none, qubit, kind[order], flips[:, :size], flips[:, size:])
    gates, resets = (_in_a_cycle(steps, short, x) for x in (GATE, RESET))
    return replace(steps, gates=np.maximum(gates, 1), resets=resets), short


def _short_circuit(s: Structure) -> tuple[stim.Circuit, Structure]:
    circuit = stim.Circuit(s.circuit)
    short, cuts = shortened(circuit, _KEPT)
    if not s.loops or s.order:
        return circuit, s
    repeats, removed = [loop.repeats for loop in s.loops], 0
    for at, detectors, _ in cuts:
        k = s.loop_of(at + removed)
        passes, rest = divmod(detectors, s.loops[k].width)
        repeats[k], removed = repeats[k] - passes, removed + detectors
        if rest or repeats[k] < 2:  # the block is not one of the structure's loops
            return circuit, s
    return stim.Circuit() + short, s.with_repeats(repeats)


def _circuit_errors(
    circuit: stim.Circuit, order: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, sparse.csr_array]:
    """Each step's qubit, its kind and its errors as rows of the last array; row 0 is empty.

    Stim keeps errors with different tags apart, so one analysis gives what each of them flips.
    """
    text, steps, tag = [], [], 1
    for item in circuit.without_noise().without_tags().flattened():
        gate = stim.gate_data(name := item.name)
        measures = gate.produces_measurements and name != "MPAD"
        if not (measures or gate.is_reset or (gate.is_two_qubit_gate and gate.is_unitary)):
            text.append(str(item))
            continue
        for targets, qubits in applications(item):
            text.append(f"{name}[{tag}](0.1) {targets}" if measures else f"{name} {targets}")
            if measures:
                steps += [(q, MEASURE, 0, 0, 0, 0, tag) for q in qubits]
                tag += 1
            if gate.is_reset:
                steps += [(q, RESET, 0, 0, 0, 0, 0) for q in qubits]
            if gate.is_unitary and len(qubits) == 2:
                for k, (q, paulis) in enumerate(zip(qubits, _flip_and_phase(name), strict=True)):
                    own, other = tag + 2 * k, tag + 2 - 2 * k
                    text += [f"{x}_ERROR[{own + i}](0.1) {q}" for i, x in enumerate(paulis)]
                    steps.append((q, GATE, own, own + 1, other, other + 1, 0))
                tag += 4

    size = circuit.num_detectors
    entries = []
    for line in str(stim.Circuit("\n".join(text)).detector_error_model()).splitlines():
        if line.startswith("error"):
            head, *flipped = line.split()
            row = int(head[len("error[") : head.index("]")])
            entries += [(row, int(x[1:]) + (size if x[0] == "L" else 0)) for x in flipped]
    flips = _matrix(entries, (tag, size + circuit.num_observables))
    if order:
        flips = flips[:, np.append(order, np.arange(size, flips.shape[1]))]
    table = np.array(steps, int).reshape(-1, 2 + len(ERRORS))
    return table[:, 0], table[:, 1], table[:, 2:], flips


@cache
def _flip_and_phase(gate: str) -> list[str]:
    """Two Paulis for each qubit of a gate. The second commutes with the gate, if X or Z does."""
    tableau = stim.Tableau.from_named_gate(gate)
    return [
        "ZX" if tableau.x_output(k) == stim.PauliString(x) else "XZ"
        for k, x in enumerate(["XI", "IX"])
    ]


def _site_errors(s: Structure) -> tuple[np.ndarray, np.ndarray, np.ndarray, sparse.csr_array]:
    """The same for a DEM, where sets of sites stand in for the qubits, with a gate for each edge.

    An edge from a site to itself counts as the qubit's own error, and others as its partners'.
    """
    owner, _, detectors = s.mechanisms
    sites, steps, entries = Sites(s).of(np.arange(s.num_detectors)), [], []
    places = _places(s)
    edges = np.flatnonzero((detectors >= 0).sum(axis=1) <= 2)
    for row, edge in enumerate(edges.tolist(), 1):
        ends = [d for d in detectors[edge].tolist() if d >= 0]
        mask = combined(s.classes[owner[edge]].instructions[0].components).observables
        flipped = [s.num_detectors + k for k in range(mask.bit_length()) if mask >> k & 1]
        entries += [(row, column) for column in ends + flipped]
        first, last = sites[ends[0]], sites[ends[-1]]
        errors = (row, 0, 0, 0, 0) if first == last and len(ends) == 2 else (0, 0, 0, row, 0)
        steps += [(ends[0], q, *errors) for q in places[first] & places[last]]
    table = np.array(sorted(steps), int).reshape(-1, 2 + len(ERRORS))
    flips = _matrix(entries, (len(edges) + 1, s.num_detectors + s.num_observables))
    return table[:, 1], np.full(len(table), GATE), table[:, 2:], flips


def _places(s: Structure) -> list[set[int]]:
    """For each site, the numbers of the stand-ins that hold it.

    Each site alone is one, as an ancilla. So are the sites of a mechanism, as those of a Y error on
    a data qubit, unless another mechanism flips them and more.
    """
    sites = Sites(s)
    flipped = {frozenset(row) - {-1} for row in sites.flipped.tolist()}
    within = {frozenset(part) for x in flipped for part in combinations(x, len(x) - 1)}
    holding = [{site} for site in range(len(sites))]
    largest = sorted(sorted(x) for x in flipped - within if len(x) > 1)
    for number, place in enumerate(largest, len(sites)):
        for site in place:
            holding[site].add(number)
    return holding


def _matrix(entries: list[tuple[int, int]], shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns = np.array(entries, int).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(rows), np.int8), (rows, columns)), shape)


def _in_a_cycle(steps: Steps, s: Structure, kind: int) -> np.ndarray:
    """Each qubit's steps of this kind in the middle cycle, or without a loop in a mean round."""
    chosen, size = steps.kind == kind, len(steps.qubits)
    if not s.loops:
        rounds = np.bincount(steps.qubit[steps.kind == MEASURE], minlength=1).max()
        count = np.bincount(steps.qubit[chosen], minlength=size)
        # Every qubit begins with a reset, which belongs to no round.
        return count / max(rounds, 1) if kind == GATE else 1.0 * (count > 1)
    middle = s.loop.origin + (s.loop.repeats - 1) // 2 * s.loop.width
    chosen &= (steps.position >= middle) & (steps.position < middle + s.loop.width)
    return 1.0 * np.bincount(steps.qubit[chosen], minlength=size)


def _resized(steps: Steps, loop: Loop, repeats: int) -> Steps:
    """With cycles cut from the middle of a loop, or copies of the middle cycle put in."""
    if not (added := (repeats - loop.repeats) * loop.width):
        return steps
    middle = loop.origin + (min(repeats, loop.repeats) - 1) // 2 * loop.width
    place = steps.position - middle
    kept = np.flatnonzero((place < 0) | (place >= max(-added, 0)))
    cycle, shifts = (
        np.flatnonzero((place >= 0) & (place < loop.width)),
        np.arange(0, added, loop.width),
    )
    source = np.append(kept, np.tile(cycle, len(shifts)))
    shift = np.append(np.where(place[kept] < 0, 0, added), np.repeat(shifts, len(cycle)))
    order = np.lexsort((source, place[source] + shift, steps.qubit[source]))
    source, shift = source[order], shift[order]

    rows = (len(ERRORS) * source[:, None] + ERRORS).ravel()
    flips, size = steps.detectors[rows].tocoo(), steps.detectors.shape[1] + added
    column = flips.col + shift[flips.row // len(ERRORS)]
    inside = column < size
    where = flips.row[inside], column[inside]
    return replace(
        steps,
        qubit=steps.qubit[source],
        kind=steps.kind[source],
        detectors=sparse.csr_array((flips.data[inside], where), (len(rows), size)),
        observables=steps.observables[rows],
    )
