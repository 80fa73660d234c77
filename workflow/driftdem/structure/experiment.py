"""Whether the circuit that made a record is the experiment that a model describes."""

from collections import Counter
from functools import lru_cache

import stim

from driftdem.errors import DataWarning, InputError, collected_warnings, warn
from driftdem.structure.find import find_structure
from driftdem.structure.loops import Model
from driftdem.structure.mechanisms import combined
from driftdem.structure.model import Detectors, Structure
from driftdem.structure.names import some

_COMPARED = 1024  # detectors, from the start of a shot
_SHARED = 0.5  # of the model's mechanisms: another order of gates changes fewer than that
_PAULIS = {"I", "II", "X", "Y", "Z"}  # they choose the initial state or echo, and change no error


def check_experiment(model: Model | Structure, circuit: stim.Circuit, name: str) -> None:
    """Refuse a `circuit` whose detectors or observables mean something else than the model's.

    Noise may differ freely. Other gates or qubits with the same detectors draw a warning.
    """
    refusal = f"{name}: its circuit is another experiment than the model's"
    if circuit.num_detectors != model.num_detectors:
        raise InputError(
            f"{refusal}: it has {circuit.num_detectors:,} detectors a shot, where the model has "
            f"{model.num_detectors:,}. Is it another distance or number of rounds?"
        )
    theirs, ours = circuit.without_noise(), _circuit_of(model)
    if theirs == ours:
        return
    if difference := _difference(model, str(theirs)):
        raise InputError(f"{refusal}: {difference}")
    if ours and (difference := _other_operations(ours, theirs)):
        message = f"{name}: its circuit has the model's detectors, but {difference}"
        warn(DataWarning(f"{message}; its shots are taken as the model's"))


def _circuit_of(model: Model | Structure) -> stim.Circuit | None:
    if isinstance(model, Structure):
        return stim.Circuit(model.circuit).without_noise() if model.circuit else None
    return model.without_noise() if isinstance(model, stim.Circuit) else None


def _difference(model: Model | Structure, circuit: str) -> str | None:
    """How the model's mechanisms contradict those that generic noise gives the circuit."""
    try:
        with collected_warnings():  # of generic noise, which is only a means of comparison here
            ours = _symptoms(model if isinstance(model, Structure) else find_structure(model))
            theirs = _generic_symptoms(circuit)
    except InputError:
        return None  # what cannot be analysed is not known to differ
    shared = ours.keys() & theirs.keys()
    if len(shared) < _SHARED * len(ours):
        return (
            f"only {len(shared):,} of {len(ours):,} mechanisms of the model can occur in it. "
            "Is it another basis or code, or are its detectors in another order?"
        )
    mask = (1 << model.num_observables) - 1
    other = sorted(d for d in shared if not ours[d] & {flips & mask for flips in theirs[d]})
    if other:
        example = " ".join(f"D{d}" for d in other[0])
        return (
            f"{len(other):,} errors, such as {example}, flip other observables in it. "
            "Is it another basis?"
        )
    return None


@lru_cache(maxsize=2)
def _generic_symptoms(circuit: str) -> dict[Detectors, set[int]]:
    return _symptoms(find_structure(stim.Circuit(circuit)))


def _symptoms(s: Structure) -> dict[Detectors, set[int]]:
    """For each set of detectors that a mechanism flips, the observables that it may flip too."""
    found = s.between(0, s.num_detectors if s.order else _COMPARED)
    flips = [{combined(v.components).observables for v in c.instructions} for c in s.classes]
    rows = (sorted(d for d in row if d >= 0) for row in s.as_given(found.detectors).tolist())
    pairs = zip(rows, found.owner.tolist(), strict=True)
    return {tuple(row): flips[owner] for row, owner in pairs if row[0] < _COMPARED}


def _other_operations(ours: stim.Circuit, theirs: stim.Circuit) -> str | None:
    places = [set(map(tuple, c.get_final_qubit_coordinates().values())) for c in (ours, theirs)]
    if all(places) and not (places[0] <= places[1] or places[1] <= places[0]):
        return "its qubits have other coordinates"
    a, b = _gate_counts(ours), _gate_counts(theirs)
    gates = sorted(gate for gate in a | b if a[gate] != b[gate])
    return f"other numbers of {some(gates)}" if gates else None


def _gate_counts(circuit: stim.Circuit) -> Counter[str]:
    """How many qubits each gate, reset and measurement acts on, Pauli gates aside."""
    counts: Counter[str] = Counter()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            inner = _gate_counts(item.body_copy())
            counts.update({gate: n * item.repeat_count for gate, n in inner.items()})
            continue
        gate = stim.gate_data(item.name)
        acts = gate.is_unitary or gate.is_reset or gate.produces_measurements
        if acts and item.name not in _PAULIS | {"MPAD"}:
            groups = ([t.qubit_value for t in group] for group in item.target_groups())
            counts[item.name] += sum(len(group) for group in groups if None not in group)
    return counts
