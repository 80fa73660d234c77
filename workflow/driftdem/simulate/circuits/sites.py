"""The places where a circuit has noise, and the names by which a config can address them."""

from collections.abc import Iterator
from typing import NamedTuple

import stim

from driftdem.structure import channels

_GROUPS = {"d": "data", "a": "ancilla"}


class Site(NamedTuple):
    """One noise channel on one qubit, pair or Pauli product."""

    gate: str
    args: tuple[float, ...]
    targets: str
    member: str  # the qubit or the gate that it belongs to
    names: tuple[str, ...]  # most specific first


def split(circuit: stim.Circuit, qubits: dict[int, str]) -> Iterator[str | Site]:
    """The circuit as untagged lines, with a `Site` in place of each application of noise."""
    for line in channels.lines(circuit):
        if isinstance(line, channels.Channel):
            yield _site(line, qubits)
        elif isinstance(line, str):
            yield line if line == "}" else f"REPEAT {line.split()[-2]} {{"
        else:
            bare = stim.CircuitInstruction(line.name, line.targets_copy(), line.gate_args_copy())
            yield channels.exact(bare)


def qubit_names(qubit: str) -> tuple[str, ...]:
    """The names that a qubit answers to, the most specific first."""
    return (qubit, *filter(None, [_GROUPS.get(qubit[0])]), "qubits", "all")


def _site(channel: channels.Channel, qubits: dict[int, str]) -> Site:
    gate, on = channel.gate, [qubits.get(q, f"q{q}") for q in channel.qubits]
    measures = stim.gate_data(gate).produces_measurements and not gate.startswith("HERALDED")
    kinds = [kind for kind in (channel.tag, "measure" if measures else "") if kind]
    return Site(gate, channel.args, channel.targets, "-".join(on), _names(on, kinds, gate))


def _names(on: list[str], kinds: list[str], gate: str) -> tuple[str, ...]:
    if len(on) == 1:
        own, general, exact = on, qubit_names(on[0])[1:], []
    else:
        own, general, exact = [], ("all",), ["-".join(on), "-".join(on[::-1])] if on else []
        kinds = kinds if "measure" in kinds else [*kinds, "gates"]
    # Sorting puts a gate's ancilla before its data qubit.
    local = [f"{kind}:{qubit}" for kind in (*kinds, gate) for qubit in sorted(on)]
    return (*exact, *local, *own, *kinds, gate, *general)
