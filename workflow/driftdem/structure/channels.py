"""A circuit's noise channels, each with the operation that it belongs to."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
import stim
from numpy.typing import ArrayLike

IDLE = "idle"
CHAINED = ("E", "ELSE_CORRELATED_ERROR")
IDENTITIES = ("I", "II")
_INERT = ("I_ERROR", "II_ERROR")  # stim ignores these: they only carry tags for other simulators
_FLIPS = ("X_ERROR", "Y_ERROR", "Z_ERROR")
_SATURATION = {
    **dict.fromkeys(["DEPOLARIZE1", "PAULI_CHANNEL_1"], 3 / 4),
    **dict.fromkeys(["DEPOLARIZE2", "PAULI_CHANNEL_2"], 15 / 16),
    **dict.fromkeys(["HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1"], 1.0),
}
_QUBIT = re.compile(r"(?:^|[ *])!?[XYZ]?(\d+)")

gate_data = cache(stim.gate_data)


class Operation(NamedTuple):
    """A gate, a measurement, a reset or idling, on some qubits and in every cycle."""

    name: str
    qubits: tuple[int, ...]


class Channel(NamedTuple):
    """One application of noise."""

    gate: str
    tag: str
    args: tuple[float, ...]
    targets: str
    qubits: tuple[int, ...]

    def text(self, factor: float = 1.0, tag: str | None = None) -> str:
        """As an instruction whose errors have `factor` times the attenuation."""
        args, p = self.args, sum(self.args)
        if factor != 1:
            args = tuple(a / p * float(scaled(p, saturation(self.gate), factor)) for a in args)
        return instruction(self.gate, self.tag if tag is None else tag, args, self.targets)


Line: TypeAlias = str | stim.CircuitInstruction | Channel


def ceiling(gate: str) -> float:
    """The most that a channel's probabilities may add up to."""
    return saturation(gate) if gate.startswith("DEPOLARIZE") else 1.0


def saturation(gate: str) -> float:
    """The sum of a channel's probabilities at which its outcome is fully random."""
    return _SATURATION.get(gate, 1 / 2)


def scaled(p: ArrayLike, limit: ArrayLike, factor: ArrayLike) -> np.ndarray:
    """The strength of `factor` channels of strength p in a row, which saturate at `limit`.

    A flip that is likelier than not stays so.
    """
    left = 1 - np.divide(p, limit)
    return np.minimum(np.multiply(limit, 1 - np.sign(left) * np.power(abs(left), factor)), 1)


def is_noise(item: stim.CircuitInstruction) -> bool:
    gate = gate_data(item.name)
    noisy = gate.is_noisy_gate or gate.produces_measurements
    return noisy and item.name not in _INERT and any(item.gate_args_copy())


def acts(item: stim.CircuitInstruction) -> bool:
    """Whether it is a gate, a measurement or a reset of qubits."""
    gate = gate_data(item.name)
    measures = gate.produces_measurements and not item.name.startswith(("MPAD", "HERALDED"))
    return gate.is_unitary or gate.is_reset or measures


def applications(item: stim.CircuitInstruction) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The targets of each application of an instruction, as text and as qubits."""
    words = _targets(item).split()
    size = len(words) if item.name in CHAINED else 1 + gate_data(item.name).is_two_qubit_gate
    for first in range(0, len(words) or item.name in CHAINED, size or 1):
        text = " ".join(words[first : first + size])
        yield text, () if item.name == "MPAD" else tuple(map(int, _QUBIT.findall(text)))


def lines(circuit: stim.Circuit) -> Iterator[Line]:
    """The circuit with each application of noise apart, and the braces of its blocks as text."""
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            yield f"REPEAT{bracketed(item.tag)} {item.repeat_count} {{"
            yield from lines(item.body_copy())
            yield "}"
        elif is_noise(item):
            args = tuple(item.gate_args_copy())
            yield from (Channel(item.name, item.tag, args, *on) for on in applications(item))
        else:
            yield item


def circuit_text(circuit: stim.Circuit) -> str:
    """Like `str`, which rounds to six digits, but exact."""
    return "\n".join(
        f"REPEAT{bracketed(item.tag)} {item.repeat_count} {{\n{circuit_text(item.body_copy())}\n}}"
        if isinstance(item, stim.CircuitRepeatBlock)
        else exact(item)
        for item in circuit
    )


def exact(item: stim.CircuitInstruction) -> str:
    args = tuple(item.gate_args_copy())
    return instruction(item.name, item.tag, args, _targets(item)) if args else str(item)


def rewritten(circuit: stim.Circuit, spell: Callable[[Channel, Operation], str]) -> str:
    """The circuit's text, with each channel as `spell` gives it."""
    found = list(lines(circuit))
    owners = owners_of(found)
    return "\n".join(
        spell(line, owners[i])
        if isinstance(line, Channel)
        else line
        if isinstance(line, str)
        else exact(line)
        for i, line in enumerate(found)
    )


def owners_of(found: Sequence[Line]) -> dict[int, Operation]:
    """The operation of each channel, by its position.

    That is the operation just before it on the same qubits, unless that has its noise already or
    ended more than a TICK ago. A flip before a measurement belongs to the measurement, unless it is
    nearer to a gate. The rest is idling.
    """
    owners: dict[int, Operation] = {}
    last: dict[int, tuple[Operation, int]] = {}  # each qubit's operation, and the TICKs by then
    noisy: dict[int, int] = {}  # the TICKs by the time that the operation got its noise
    flips: dict[int, list[tuple[int, float]]] = {}  # with the TICK by which a readout claims each
    ticks = 0
    for i in visits(found):
        if isinstance(line := found[i], str):
            flips.clear()
            continue
        gate = gate_data(line.gate if isinstance(line, Channel) else line.name)
        if not isinstance(line, Channel):
            ticks += line.name == "TICK"
            groups = [qubits for _, qubits in applications(line)] if acts(line) else []
        elif gate.produces_measurements and not gate.name.startswith("HERALDED"):
            groups, owners[i] = [line.qubits], Operation(gate.name, line.qubits)
        elif gate.name == CHAINED[1] and i - 1 in owners:
            groups, owners[i] = [], owners[i - 1]
        else:
            qubits = tuple(dict.fromkeys(q for link in chain_at(found, i) for q in link.qubits))
            groups, owners[i] = [], _owner(line._replace(qubits=qubits), last, noisy, ticks)
            noisy |= dict.fromkeys(qubits, ticks)
            if _is_flip(line) and owners[i].name == IDLE:
                flips.setdefault(qubits[0], []).append((i, math.inf))
            elif _is_flip(line) and gate_data(owners[i].name).is_unitary:
                flips.setdefault(qubits[0], []).append((i, 2 * ticks - last[qubits[0]][1]))
        for qubits in groups:
            if gate.name in IDENTITIES and all(q in last and last[q][1] == ticks for q in qubits):
                continue  # it only carries a tag for the operation before it
            operation = Operation(gate.name, qubits)
            for q in qubits:
                waiting = flips.pop(q, [])
                if gate.produces_measurements and len(qubits) == 1:
                    owners |= {k: operation for k, latest in waiting if ticks <= latest}
                last[q] = operation, ticks
                noisy.pop(q, None)
    return owners


def chain_at(found: Sequence[Line], first: int) -> list[Channel]:
    """The channel at a position, with the ELSE_CORRELATED_ERROR links that follow it."""
    links: list[Channel] = []
    for i in range(first, len(found)):
        line = found[i]
        if not isinstance(line, Channel) or (links and line.gate != CHAINED[1]):
            break
        links.append(line)
    return links


def visits(found: Sequence[Line]) -> Iterator[int]:
    """The positions in order, with every block twice: its start mostly follows its own end."""
    opened: list[int] = []
    for i, line in enumerate(found):
        if isinstance(line, str) and line == "}":
            yield from range(opened.pop() + 1, i)
        elif isinstance(line, str):
            opened.append(i)
        yield i


def _is_flip(channel: Channel) -> bool:
    one_pauli = channel.gate == "PAULI_CHANNEL_1" and sum(map(bool, channel.args)) == 1
    return channel.gate in _FLIPS or one_pauli


def _owner(
    channel: Channel, last: dict[int, tuple[Operation, int]], noisy: dict[int, int], ticks: int
) -> Operation:
    qubits = channel.qubits
    alone = Operation(IDLE if len(qubits) == 1 else channel.gate, qubits)
    if not qubits or qubits[0] not in last:
        return alone
    operation, then = last[qubits[0]]
    gate = gate_data(operation.name)
    part = channel.gate in CHAINED and set(qubits) < set(operation.qubits)
    part &= ticks == then or noisy.get(qubits[0]) == ticks
    if not (part or sorted(operation.qubits) == sorted(qubits)) or operation.name == "I":
        return alone
    if gate.is_two_qubit_gate and len(operation.qubits) == 1:  # controlled by a bit, in software
        return alone
    if gate.is_unitary:
        return operation if ticks - then <= 1 and noisy.get(qubits[0], ticks) == ticks else alone
    if gate.is_reset and _is_flip(channel) and qubits[0] not in noisy:
        return Operation(operation.name.removeprefix("M"), qubits)
    return alone


def _targets(item: stim.CircuitInstruction) -> str:
    """Tags escape their closing bracket, so the head of an instruction is easy to skip."""
    return re.sub(r"^\w+(\[[^\]]*\])?(\([^)]*\))? ?", "", str(item))


def instruction(gate: str, tag: str, args: tuple[float, ...], targets: str) -> str:
    return f"{gate}{bracketed(tag)}({', '.join(f'{a:.15g}' for a in args)}) {targets}"


def bracketed(tag: str) -> str:
    return str(stim.CircuitInstruction("TICK", tag=tag)).removeprefix("TICK") if tag else ""
