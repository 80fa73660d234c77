"""What a circuit says of its memory experiment: the distance, rounds, basis and patch."""

from collections import Counter
from typing import Any

import numpy as np
import stim

from driftdem.structure.model import Structure
from driftdem.structure.snapshot import Snapshot
from driftdem.structure.writer import DemWriter

_CYCLES = 30  # of a loop, that are searched for the shortest logical error


def describe(structure: Structure) -> dict[str, Any]:
    """The labels of a run that its sheet may leave out; None where the model cannot say.

    The basis has the letters of the logical operator, the commonest first: "XZ" or "ZX" in an
    XZZX code. `observable` has that operator's qubits, which tell apart bases of one name.
    """
    distance = _distance(structure)
    if not structure.circuit:
        rounds = structure.cycles - 1 if structure.loops else None
        return {"distance": distance, "rounds": rounds, "basis": "", "patch": ""}
    circuit = stim.Circuit(structure.circuit)
    measured = _times_measured(circuit)
    points = circuit.get_final_qubit_coordinates()
    qubits = sorted({q for product in measured for q in product})
    paulis = _observable(circuit)
    return {
        "distance": distance,
        "rounds": max(measured.values(), default=None),
        "basis": "".join(letter for letter, _ in Counter(paulis.values()).most_common()),
        "patch": _patch(qubits, points),
        "observable": sorted(points.get(q, [q]) for q in paulis),
        "swept": circuit.num_sweep_bits > 0,
        # A chain of d data qubits and their ancillas protects one basis only.
        "repetition": bool(distance and len(qubits) <= 2 * distance),
    }


def ancillas(circuit: stim.Circuit) -> set[int]:
    """The qubits that are measured by themselves more than once."""
    return {key[0] for key, count in _times_measured(circuit).items() if len(key) == 1 < count}


def _distance(structure: Structure) -> int | None:
    """The fewest edges of the matching graph that make an undetected logical error."""
    short, _ = structure.shortened(_CYCLES)
    dem = DemWriter(short).dem(Snapshot.constant(short, short.prior))
    try:
        return len(dem.shortest_graphlike_error(ignore_ungraphlike_errors=False))
    except ValueError:
        return None


def _times_measured(circuit: stim.Circuit) -> Counter[tuple[int, ...]]:
    """How often each qubit, or each product of Paulis, is measured."""
    times: Counter[tuple[int, ...]] = Counter()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            inner = _times_measured(item.body_copy())
            times.update({key: count * item.repeat_count for key, count in inner.items()})
        elif _measures(item):
            times.update(tuple(t.value for t in group) for group in item.target_groups())
    return times


def _measures(item: stim.CircuitInstruction) -> bool:
    return item.num_measurements > 0 and item.name.startswith("M") and item.name != "MPAD"


def _observable(circuit: stim.Circuit) -> dict[int, str]:
    """The Pauli on each qubit of the last observable, just after that qubit's last joint gate."""
    paulis: dict[int, stim.PauliString] = {}
    settled: set[int] = set()
    wanted: set[int] = set()  # measurements, counted back from the current instruction
    for item in reversed(circuit):
        if isinstance(item, stim.CircuitRepeatBlock):
            break
        gate = stim.gate_data(item.name)
        targets = [t.value for t in item.targets_copy()]
        if item.name == "OBSERVABLE_INCLUDE" and not paulis and not wanted:
            wanted = {t.value for t in item.targets_copy() if t.is_measurement_record_target}
        elif item.num_measurements:
            if _measures(item) and gate.is_single_qubit_gate:
                letter = item.name[-1] if item.name[-1] in "XY" else "Z"
                read = (targets[k] for k in sorted(wanted) if k >= -len(targets))
                paulis |= {q: stim.PauliString(letter) for q in read if q not in paulis}
            wanted = {k + item.num_measurements for k in wanted if k < -item.num_measurements}
        elif gate.is_unitary and gate.is_single_qubit_gate:
            for q in (q for q in targets if q in paulis and q not in settled):
                paulis[q] = gate.tableau.inverse()(paulis[q])
        elif gate.is_unitary or gate.is_reset:
            settled |= paulis.keys() & targets
    return {q: "_XYZ"[pauli[0]] for q, pauli in paulis.items()}


def _patch(qubits: list[int], points: dict[int, list[float]]) -> str:
    """The centre of the qubits, as Google names its patches, or else their range of indices."""
    if not qubits:
        return ""
    if not all(points.get(q) for q in qubits):
        return f"qubits {qubits[0]}-{qubits[-1]}"
    xy = np.array([(*points[q], 0)[:2] for q in qubits])
    row, column = (xy.min(axis=0) + xy.max(axis=0)) / 2
    return f"({row:g}, {column:g})"
