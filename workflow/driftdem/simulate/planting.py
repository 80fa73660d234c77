"""Noise operation by operation, and faults planted in a record.

This is the truth of the fault-injection study, so it uses stim and nothing of the estimator's.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import stim

RAMP_STAIRS = 24
FLIPS = ("readout", "last readout", "reset")  # the kinds of operation whose error is a bit flip


class Operation(NamedTuple):
    """A gate, readout or reset on some qubits in every round, or a data qubit's idling."""

    kind: str  # "two-qubit gate", "one-qubit gate", "idle", or one of `FLIPS`
    name: str  # stim's, or "idle"
    qubits: tuple[int, ...]

    def __str__(self) -> str:
        return " ".join([self.name, *map(str, self.qubits)])

    @property
    def saturation(self) -> float:
        """The strength at which the operation's own channel is fully random."""
        return 0.5 if self.kind in FLIPS else 1 - 0.25 ** len(self.qubits)


class Channel(NamedTuple):
    """An error on an operation: one Pauli such as "XZ", or else depolarization or a bit flip."""

    operation: Operation
    p: float
    pauli: str | None = None


class Fault(NamedTuple):
    """A channel that is added from shot `start` until `end`, or a readout stuck for that time."""

    channel: Channel
    severity: str  # "worse", "dead", "stuck" or "inverted"
    course: str  # "steady", "step", "burst" or "ramp"
    start: int
    end: int  # a ramp reaches its full strength here, and stays there
    stuck_at: int | None = None

    def level(self, shots: np.ndarray) -> np.ndarray:
        """The fraction of the channel's strength that acts in each of these shots."""
        if self.course == "ramp":
            return np.searchsorted(self.changes, shots, "right") / RAMP_STAIRS
        return ((self.start <= shots) & (shots < self.end)).astype(float)

    @property
    def changes(self) -> list[int]:
        """The shots at which the level changes."""
        count = RAMP_STAIRS if self.course == "ramp" else 2
        return np.linspace(self.start, self.end, count).astype(int).tolist()


class Record(NamedTuple):
    """Booleans as [shot, bit]. Only a stuck readout needs the raw `measurements`."""

    events: np.ndarray
    flips: np.ndarray
    measurements: np.ndarray | None = None


class Chip:
    """A noiseless memory circuit, and the places at which each of its operations can err.

    Data qubits are those that are measured once. They idle while the others are measured.
    """

    def __init__(self, ideal: stim.Circuit) -> None:
        self.ideal = ideal
        self._measured = np.array(
            [
                target.value
                for item in ideal.flattened()
                if stim.gate_data(item.name).produces_measurements
                for target in item.targets_copy()
            ]
        )
        self._data = sorted(q for q, n in Counter(self._measured.tolist()).items() if n == 1)
        self._lines = list(self._walk(ideal))
        self.operations = list(dict.fromkeys(x for x in self._lines if isinstance(x, Operation)))

    def circuit(self, channels: Iterable[Channel], tagged: bool = False) -> stim.Circuit:
        """The circuit with this noise. If `tagged`, each channel's tag is its operation."""
        noise: dict[Operation, list[Channel]] = {operation: [] for operation in self.operations}
        for channel in channels:
            if channel.p:
                noise[channel.operation].append(channel)
        text = {o: _text(o, found, f"[{o}]" if tagged else "") for o, found in noise.items()}
        return stim.Circuit("\n".join(x if isinstance(x, str) else text[x] for x in self._lines))

    def sample(self, channels: Iterable[Channel], shots: int, rng: np.random.Generator) -> Record:
        measurements = self.circuit(channels).compile_sampler(seed=_seed(rng)).sample(shots)
        converter = self.ideal.compile_m2d_converter()
        events, flips = converter.convert(measurements=measurements, separate_observables=True)
        return Record(events, flips, measurements)

    def measurement_flips(self, fault: Fault, shots: int, rng: np.random.Generator) -> np.ndarray:
        """The measurements that a fault inverts in an otherwise noiseless run, as [shot, bit]."""
        flipped = np.zeros((shots, len(self._measured)), bool)
        for first, last, (channel,) in spans([fault], shots):
            if channel.p and fault.stuck_at is None:
                simulator = stim.FlipSimulator(
                    batch_size=last - first, disable_stabilizer_randomization=True, seed=_seed(rng)
                )
                simulator.do(self.circuit([channel]))
                flipped[first:last] = simulator.get_measurement_flips().T
        return flipped

    def plant(self, record: Record, faults: Mapping[Fault, np.ndarray]) -> Record:
        """The record with these faults, each given with its `measurement_flips`.

        Pauli errors add modulo 2, so this is exact whatever noise made the record.
        """
        flipped = np.zeros((len(record.events), len(self._measured)), bool)
        for own in faults.values():
            flipped ^= own
        for fault in faults:
            if fault.stuck_at is not None:
                assert record.measurements is not None
                qubit = fault.channel.operation.qubits[0]
                stuck = slice(fault.start, fault.end), self._measured == qubit
                flipped[stuck] = record.measurements[stuck] != fault.stuck_at
        converter = self.ideal.compile_m2d_converter(skip_reference_sample=True)
        events, flips = converter.convert(measurements=flipped, separate_observables=True)
        return Record(record.events ^ events, record.flips ^ flips)

    def _walk(self, circuit: stim.Circuit) -> Iterator[str | Operation]:
        """The circuit's lines, with an operation wherever its noise goes."""
        for item in circuit:
            if isinstance(item, stim.CircuitRepeatBlock):
                yield from (f"REPEAT {item.repeat_count} {{", *self._walk(item.body_copy()), "}")
                continue
            gate = stim.gate_data(item.name)
            acts = gate.is_unitary or gate.is_reset or gate.produces_measurements
            groups = item.target_groups() if acts and item.name != "I" else []
            on = [tuple(t.value for t in x) for x in groups if all(t.is_qubit_target for t in x)]
            if gate.produces_measurements:
                last = on[0][0] in self._data
                kind = "last readout" if last else "readout"
                readouts = [Operation(kind, item.name, qubits) for qubits in on]
                yield from readouts  # the text of a readout without reset is the measurement too
                if gate.is_reset:
                    yield str(item)
                    yield from (Operation("reset", item.name[1:], qubits) for qubits in on)
                if not last:
                    yield from (Operation("idle", "idle", (q,)) for q in self._data)
            else:
                yield str(item)
                size = "two" if gate.is_two_qubit_gate else "one"
                kind = "reset" if gate.is_reset else f"{size}-qubit gate"
                yield from (Operation(kind, item.name, qubits) for qubits in on)


def spans(faults: Sequence[Fault], shots: int) -> Iterator[tuple[int, int, list[Channel]]]:
    """Each span of shots in which no fault changes, and every fault's channel in it."""
    bounds = sorted({0, shots, *(shot for fault in faults for shot in fault.changes)})
    for first, last in pairwise(bounds):
        levels = (float(fault.level(np.array(first))) for fault in faults)
        yield (
            first,
            last,
            [f.channel._replace(p=f.channel.p * x) for f, x in zip(faults, levels, strict=True)],
        )


def _text(operation: Operation, channels: list[Channel], tag: str) -> str:
    """Channels as stim's instructions. A readout without reset errs in its result alone."""
    name, on = operation.name, " ".join(map(str, operation.qubits))
    if operation.kind in FLIPS:
        p = (1 - np.prod([1 - 2 * channel.p for channel in channels])) / 2
        if not stim.gate_data(name).is_reset:
            return f"{name}{tag}({p}) {on}" if p else f"{name} {on}"
        return f"{'Z' if name.endswith('X') else 'X'}_ERROR{tag}({p}) {on}" if p else ""
    lines = []
    for _, p, pauli in channels:
        if pauli is None:
            lines.append(f"DEPOLARIZE{len(operation.qubits)}{tag}({p}) {on}")
        else:
            factors = (f"{x}{q}" for x, q in zip(pauli, operation.qubits, strict=True) if x != "I")
            lines.append(f"E{tag}({p}) {' '.join(factors)}")
    return "\n".join(lines)


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))
