"""The simulated circuits and records behind the suite, the validation and the benchmark."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import reduce
from operator import xor
from typing import Any

import numpy as np
import stim

from driftdem.simulate.planting import Channel, Chip
from driftdem.structure.channels import Operation, rewritten
from driftdem.structure.find import find_structure
from driftdem.structure.snapshot import Snapshot

Faults = dict[tuple[str, tuple[int, ...]], float]

PRIOR_ERROR = 0.5  # the standard deviation of ln(stated noise / true noise)
SURFACE = "surface_code:rotated_memory_z"
_NOISE_PARAMETERS = (
    "after_clifford_depolarization",
    "after_reset_flip_probability",
    "before_measure_flip_probability",
    "before_round_data_depolarization",
)
_FULL = {"code": "surface", "stabilizers": "both", "noise_model": "full"}
_REPETITION = {"code": "repetition", "distance": 5, "noise_model": "circuit"}
_SHOTS = {"axis": "shots", "cycles": 8, "shots": 20_000, "hold": 200}
_ROUNDS = {"axis": "rounds", "cycles": 50_000, "hold": 10}


def _sine(level: float, period: float) -> list[Any]:
    return [level, {"kind": "sine", "amplitude": 0.8 * level, "period": period}]


_JUMPS = [
    0.003,
    {"kind": "step", "amplitude": 0.003, "start": 6000},
    {"kind": "burst", "amplitude": 0.02, "start": 15_000, "decay": 200},
]
_TELEGRAPH = [0.003, {"kind": "telegraph", "amplitude": 0.04, "dwell": 1000}]
# Arguments of `Experiment` for records whose circuit has every mechanism that occurs.
CLEAN: dict[str, dict[str, Any]] = {
    "still": _FULL | _SHOTS | {"noise": {"all": 0.004}, "hold": 20_000},
    "1,000 shots": _FULL | _SHOTS | {"noise": {"all": 0.001}, "shots": 1000, "hold": 1000},
    "d=5, step and burst": _FULL | _SHOTS | {"noise": {"all": _JUMPS}, "distance": 5},
    "telegraph on one qubit": _FULL | _SHOTS | {"noise": {"all": 0.003, "d5": _TELEGRAPH}},
    "repetition code, sine": _REPETITION | _SHOTS | {"noise": {"all": _sine(0.02, 3000)}},
    "one shot, sine": _FULL | _ROUNDS | {"noise": {"all": _sine(0.004, 10_000)}},
    "one shot, fast sine": _REPETITION | _ROUNDS | {"noise": {"all": _sine(0.02, 500)}},
    "20 long shots, sine": _REPETITION
    | _ROUNDS
    | {"noise": {"all": _sine(0.02, 2000)}, "cycles": 10_000, "shots": 20},
}


def memory(
    distance: int,
    rounds: int,
    p: float | Mapping[str, float],
    faults: Faults | None = None,
    code: str = SURFACE,
) -> stim.Circuit:
    """Stim's memory circuit, with its four noise parameters at `p`, or given by name.

    `faults` adds noise to some CX gates, readouts (MR) or idle data qubits.
    """
    noise = p if isinstance(p, Mapping) else dict.fromkeys(_NOISE_PARAMETERS, p)
    circuit = stim.Circuit.generated(code, distance=distance, rounds=rounds, **noise)
    return _with_faults(circuit, faults) if faults else circuit


def _with_faults(circuit: stim.Circuit, faults: Faults) -> stim.Circuit:
    lines = str(circuit).split("\n")
    text = []
    for before, line in zip(["", *lines], lines, strict=False):
        name, *targets = line.split()
        for (operation, qubits), extra in faults.items():
            on, size = " ".join(map(str, qubits)), len(qubits)
            groups = [" ".join(targets[k : k + size]) for k in range(0, len(targets), size)]
            here = {
                "CX": name.startswith("DEPOLARIZE2"),
                "MR": name == "MR",
                "idle": name.startswith("DEPOLARIZE1") and before.strip() == "TICK",
            }
            if here[operation] and on in groups:
                channel = "X_ERROR" if operation == "MR" else name.partition("(")[0]
                text.append(f"{channel}({extra}) {on}")
        text.append(line)
    return stim.Circuit("\n".join(text))


def with_cz(distance: int, rounds: int, p: float) -> stim.Circuit:
    """Stim's X memory in CZ and Hadamard gates, with noise `p` on each gate, reset and readout."""
    chip = Chip(cz_form(memory(distance, rounds, 0, code="surface_code:rotated_memory_x")))
    return chip.circuit(Channel(o, p) for o in chip.operations if o.kind != "idle")


def cz_form(ideal: stim.Circuit) -> stim.Circuit:
    """One of stim's noiseless memories, unrolled, with CZ and Hadamard gates in place of CX."""
    lines: list[str] = []
    rotated: dict[int, bool] = defaultdict(bool)  # whether a qubit is a Hadamard from stim's

    def rotate(wanted: dict[int, bool]) -> None:
        if on := " ".join(str(q) for q in wanted if rotated[q] != wanted[q]):
            lines.extend([f"H {on}", "TICK"])
        rotated.update(wanted)

    for line in str(ideal.flattened()).splitlines():
        name, _, on = line.partition(" ")
        qubits = [int(q) for q in on.split() if q.isdecimal()]
        if name == "H":
            rotated.update({q: not rotated[q] for q in qubits})
        elif name == "CX":
            rotate({q: k % 2 == 1 for k, q in enumerate(qubits)})
            lines.append(f"CZ {on}")
        elif name in ("R", "RX"):
            rotated.update(dict.fromkeys(qubits, name == "RX"))
            lines.append(f"R {on}")
        elif name in ("M", "MR", "MX", "MY", "C_XYZ"):
            rotate(dict.fromkeys(qubits, name == "MX"))
            lines.append(f"M {on}" if name == "MX" else line)
        elif name != "TICK" or lines[-1] != "TICK":
            lines.append(line)
    return stim.Circuit("\n".join(lines))


def without_reset(ideal: stim.Circuit) -> stim.Circuit:
    """A noiseless memory, unrolled, whose ancillas are not reset.

    A syndrome bit is then the change in an ancilla's result from one round to the next.
    """
    lines = []
    latest: dict[int, int] = {}  # each qubit's last measurement
    syndromes: list[set[int]] = []  # for each measurement, those whose parity it stood for
    for item in ideal.flattened():
        targets = [target.value for target in item.targets_copy()]
        if stim.gate_data(item.name).produces_measurements:
            for q in targets:
                syndromes.append({len(syndromes), latest.get(q, len(syndromes))})
                latest[q] = len(syndromes) - 1
            lines.append(str(item).replace("MR", "M"))
        elif item.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            records = sorted(reduce(xor, (syndromes[k] for k in targets)))
            head = str(item).partition(" rec")[0]
            lines.append(" ".join([head, *(f"rec[{k - len(syndromes)}]" for k in records)]))
        else:
            lines.append(str(item))
    return stim.Circuit("\n".join(lines))


def miscalibrated(circuit: stim.Circuit, seed: int) -> stim.Circuit:
    """The circuit with each operation's noise off by a lognormal factor of width `PRIOR_ERROR`."""
    rng = np.random.default_rng(seed).spawn(1)[0]  # apart from the draws of the record itself
    factors: dict[Operation, float] = defaultdict(lambda: rng.lognormal(0, PRIOR_ERROR))
    return stim.Circuit(rewritten(circuit, lambda c, owner: c.text(factors[owner])))


def sampled(circuit: stim.Circuit, shots: float) -> tuple[Snapshot, np.ndarray, np.ndarray]:
    """The circuit's own model, and packed events and flips."""
    s, sampler = find_structure(circuit), circuit.compile_detector_sampler(seed=0)
    events, flips = sampler.sample(int(shots), separate_observables=True, bit_packed=True)
    return Snapshot.constant(s, s.prior), events, flips


def record(
    parts: Iterable[tuple[stim.Circuit, int]], seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Detection events and observable flips of so many shots of each circuit in turn."""
    samples = [
        circuit.compile_detector_sampler(seed=seed + k).sample(shots, separate_observables=True)
        for k, (circuit, shots) in enumerate(parts)
    ]
    return np.vstack([events for events, _ in samples]), np.vstack([flips for _, flips in samples])
