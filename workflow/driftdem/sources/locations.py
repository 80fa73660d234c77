"""Every place in a circuit at which an operation can err, whether or not it is given noise."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import stim

from driftdem.sources.paulis import FLIP, Paulis, all_paulis, cases, independent
from driftdem.structure.channels import (
    CHAINED,
    IDENTITIES,
    IDLE,
    Channel,
    Line,
    Operation,
    applications,
    chain_at,
    gate_data,
    lines,
    owners_of,
    visits,
)

_LONG_WAIT = 0.5  # of a qubit's noisiest pause: a round with no such pause has no wait


class Act(NamedTuple):
    """One application of an instruction that changes qubits or records a bit."""

    gate: str
    targets: str
    qubits: tuple[int, ...]

    @property
    def records(self) -> bool:
        return gate_data(self.gate).produces_measurements

    @property
    def measures(self) -> bool:
        return self.records and bool(self.qubits) and not self.gate.startswith("HERALDED")

    def errors(self) -> Iterator[tuple[Operation, tuple[str, ...]]]:
        """Its operations, with the errors that each can make. An MR is a readout and a reset."""
        gate, qubits = gate_data(self.gate), self.qubits
        if self.measures:
            yield Operation(self.gate, qubits), (FLIP,)
        if gate.is_reset:
            yield (
                Operation(self.gate.removeprefix("M"), qubits),
                ("Z" if "X" in self.gate else "X",),
            )
        in_software = gate.is_two_qubit_gate and len(qubits) < 2
        if gate.is_unitary and not in_software and len(qubits) <= 2:
            yield Operation(self.gate, qubits), all_paulis(len(qubits))


class Locations(NamedTuple):
    """A circuit's lines, and by their positions: what acts, the noise, and where qubits wait."""

    lines: list[Line]
    acts: dict[int, list[Act]]
    noise: dict[int, tuple[Operation, Paulis]]  # a chain is at its first link
    waits: dict[int, list[int]]  # the qubits that have their wait of the round just before a line
    readout_idling: dict[int, float]  # a qubit's idle attenuation from a readout to the next gates


def locations(circuit: stim.Circuit) -> Locations:
    found = list(lines(circuit))
    acts = {i: some for i, line in enumerate(found) if (some := _acts(line))}
    noise = {}
    for i, operation in owners_of(found).items():
        if (links := chain_at(found, i))[0].gate != CHAINED[1]:
            noise[i] = operation, independent(tuple(cases(links, operation.qubits)))
    return Locations(found, acts, noise, *_waits(found, acts, noise))


def unrolled(found: Sequence[Line], most: float = math.inf) -> list[int]:
    """The positions in the order in which they run, with at `most` so many passes of a block."""
    order: list[int] = []
    opened: list[tuple[int, int]] = []
    for i, line in enumerate(found):
        if not isinstance(line, str):
            order.append(i)
        elif line == "}":
            start, passes = opened.pop()
            order += order[start:] * (passes - 1)
        else:
            opened.append((len(order), int(min(int(line.split()[-2]), most))))
    return order


class _Pause(NamedTuple):
    """The idle channels of a qubit between two of its operations, in one round."""

    position: int
    qubit: int
    round: int
    in_readout: bool
    attenuation: float


def _waits(
    found: Sequence[Line], acts: dict[int, list[Act]], noise: dict[int, tuple[Operation, Paulis]]
) -> tuple[dict[int, list[int]], dict[int, float]]:
    """A qubit waits at its noisiest pause of each round or, if it has none, as a round begins."""
    starts = _rounds(found, acts)
    pauses = list(_pauses(found, acts, noise, starts))
    noisiest: dict[int, float] = {}
    chosen: dict[tuple[int, int], int] = {}
    totals: defaultdict[tuple[int, int], float] = defaultdict(float)
    for pause in sorted(pauses, key=lambda pause: -pause.attenuation):
        if pause.attenuation >= _LONG_WAIT * noisiest.setdefault(pause.qubit, pause.attenuation):
            chosen.setdefault((pause.qubit, pause.round), pause.position)
        if pause.in_readout:
            totals[pause.qubit, pause.round] += pause.attenuation
    others = {q for some in acts.values() for act in some for q in act.qubits} - noisiest.keys()
    waits = {i: sorted(others) for i in starts}
    for position, qubit in sorted({(i, q) for (q, _), i in chosen.items()}):
        waits.setdefault(position, []).append(qubit)
    return waits, {q: total for (q, _), total in sorted(totals.items(), key=lambda x: x[1])}


def _pauses(
    found: Sequence[Line],
    acts: dict[int, list[Act]],
    noise: dict[int, tuple[Operation, Paulis]],
    starts: set[int],
) -> Iterator[_Pause]:
    """Those that matter: not before a reset, and not after the qubit's last operation."""
    current: defaultdict[int, dict[int, _Pause]] = defaultdict(dict)  # by qubit and round
    rounds, begun, in_readout = 0, False, False
    for i in unrolled(found, 2):
        begun |= i in starts
        if i in noise and noise[i][0].name == IDLE:
            (q,), amount = noise[i][0].qubits, sum(noise[i][1].attenuations)
            pause = current[q].get(rounds, _Pause(i, q, rounds, in_readout, 0.0))
            current[q][rounds] = pause._replace(attenuation=pause.attenuation + amount)
            continue
        for act in acts.get(i, ()):
            in_readout &= len(act.qubits) < 2
            if begun and act.measures:
                rounds, begun, in_readout = rounds + 1, False, True
            ended = [pause for q in act.qubits for pause in current.pop(q, {}).values()]
            if act.measures or not gate_data(act.gate).is_reset:
                yield from ended


def _acts(line: Line) -> list[Act]:
    if isinstance(line, str):
        return []
    if isinstance(line, Channel):
        act = Act(line.gate, line.targets, line.qubits)
        return [act] if act.records else []
    gate = gate_data(line.name)
    if line.name in IDENTITIES or not (
        gate.is_unitary or gate.is_reset or gate.produces_measurements
    ):
        return []
    return [Act(line.name, *on) for on in applications(line)]


def _rounds(found: Sequence[Line], acts: dict[int, list[Act]]) -> set[int]:
    """A round begins after the readouts and resets that precede its first entangling operation."""
    starts: set[int] = set()
    begin, measured, closed = 0, True, True
    for i in visits(found):
        line = found[i]
        if isinstance(line, str):
            begin = i + 1
        elif i not in acts:
            closed |= not isinstance(line, Channel) and line.name in ("TICK", "DETECTOR")
        else:
            act = max(acts[i], key=lambda act: len(act.qubits))
            # Parity measurements in a row are one layer, until a TICK or a detector closes it.
            if measured and len(act.qubits) > 1 and (closed or not act.measures):
                starts.add(begin if begin <= i else _block_start(found, i))
                measured = False
            if act.measures:
                measured, closed = True, False
            if act.measures or gate_data(act.gate).is_reset:
                begin = i + 1
    return starts


def _block_start(found: Sequence[Line], i: int) -> int:
    return next(k + 1 for k in range(i, -1, -1) if isinstance(found[k], str))
