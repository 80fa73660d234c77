"""The places where a circuit has noise, and the names by which a config can address them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import stim

_GROUPS = {"d": "data", "a": "ancilla"}
_CORRELATED = ("E", "ELSE_CORRELATED_ERROR")


class Site(NamedTuple):
    """One noise channel on one qubit, pair or Pauli product."""

    gate: str
    args: tuple[float, ...]
    targets: str
    member: str  # the qubit or the gate that it belongs to
    names: tuple[str, ...]  # most specific first


def split(circuit: stim.Circuit, qubits: dict[int, str]) -> Iterator[str | Site]:
    """The circuit as lines of text, with a `Site` in place of each application of noise."""
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            yield f"REPEAT {item.repeat_count} {{"
            yield from split(item.body_copy(), qubits)
            yield "}"
        elif stim.gate_data(item.name).is_noisy_gate and any(item.gate_args_copy()):
            yield from _sites(item, qubits)
        else:
            yield str(
                stim.CircuitInstruction(item.name, item.targets_copy(), item.gate_args_copy())
            )


def _sites(item: stim.CircuitInstruction, qubits: dict[int, str]) -> Iterator[Site]:
    gate = stim.gate_data(item.name)
    args = tuple(item.gate_args_copy())
    words = str(stim.CircuitInstruction(item.name, item.targets_copy(), args)).split(")")[1].split()
    size = max(len(words), 1) if item.name in _CORRELATED else 1 + gate.is_two_qubit_gate
    measures = gate.produces_measurements and not item.name.startswith("HERALDED")
    kinds = [kind for kind in (item.tag, "measure" if measures else "") if kind]
    for first in range(0, len(words), size):
        targets = " ".join(words[first : first + size])
        on = [qubits.get(int(q), f"q{q}") for q in re.findall(r"\d+", targets)]
        yield Site(item.name, args, targets, "-".join(on), _names(on, kinds, item.name))


def _names(on: list[str], kinds: list[str], gate: str) -> tuple[str, ...]:
    if len(on) == 1:
        own, general = on, [*filter(None, [_GROUPS.get(on[0][0])]), "qubits"]
        exact = []
    else:
        own, general = [], []
        exact = ["-".join(on), "-".join(on[::-1])]
        kinds = kinds if "measure" in kinds else [*kinds, "gates"]
    # Sorting puts a gate's ancilla before its data qubit.
    local = [f"{kind}:{qubit}" for kind in (*kinds, gate) for qubit in sorted(on)]
    return (*exact, *local, *own, *kinds, gate, *general, "all")
