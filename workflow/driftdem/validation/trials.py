"""The random trials of the fault-injection study. docs/validation.md describes what is drawn."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np
import stim

from driftdem.simulate.library import PRIOR_ERROR, cz_form, memory, without_reset
from driftdem.simulate.planting import FLIPS, Channel, Chip, Fault, Operation, Record

T = TypeVar("T")

# Each of these tables gives the chance of every choice, up to a common factor.
_CODES = {  # stim's name, and the distance
    ("repetition_code:memory", 3): 1,
    ("repetition_code:memory", 5): 2,
    ("repetition_code:memory", 7): 1,
    ("surface_code:rotated_memory_z", 3): 4,
    ("surface_code:rotated_memory_x", 3): 3,
    ("surface_code:rotated_memory_z", 5): 1,
    ("surface_code:rotated_memory_x", 5): 1,
    ("surface_code:unrotated_memory_z", 3): 2,
    ("surface_code:unrotated_memory_x", 3): 2,
    ("color_code:memory_xyz", 3): 2,
    ("color_code:memory_xyz", 5): 1,
}
_STATED = {"true": 2, "scattered": 3, "scaled": 2, "uniform": 2, "noiseless": 1}
_OMITTED = {
    (): 6,
    ("idle",): 1,
    ("reset", "one-qubit gate"): 1,
    ("reset", "one-qubit gate", "two-qubit gate"): 1,
    ("reset", "last readout"): 1,
}
_COUNTS = {0: 15, 1: 60, 2: 17, 3: 8}
_SEVERITIES = {"worse": 60, "dead": 15, "stuck": 12, "inverted": 13}
_COURSES = {"steady": 25, "step": 35, "burst": 20, "ramp": 20}
_KINDS = {
    "two-qubit gate": 30,
    "readout": 25,
    "idle": 20,
    "one-qubit gate": 10,
    "last readout": 10,
    "reset": 5,
}
_ONLY = {"stuck": ("readout",), "inverted": ("readout", "last readout")}

# The usual strength of each kind of operation: in simulation relative to a two-qubit gate's, and
# on hardware roughly as in Sycamore's calibrated circuits.
_RELATIVE = dict(zip(_KINDS, (1, 2, 1.5, 0.2, 2, 0.5), strict=True))
_ON_HARDWARE = dict(zip(_KINDS, (0.006, 0.02, 0.025, 0.001, 0.02, 0.002), strict=True))
_SPREAD = 0.25  # the standard deviation of ln(strength) among healthy operations of one kind
_LEAST_FACTOR = 3
_MOST_OF_SATURATION = 0.6  # for a fault that is only "worse"

_HARDWARE_SHOTS, _SLICES = 16_000, 3
_HARDWARE_DETECTORS = range(10, 121)  # fewer means a single round; more would be slow


@dataclass(frozen=True, eq=False)
class Trial:
    """The estimator is given `circuit` and `record.events`. The rest is the truth."""

    number: int
    labels: dict[str, str]  # what was drawn, in words
    chip: Chip
    circuit: stim.Circuit
    noise: list[Channel]  # of the healthy chip; empty for hardware
    background: Record  # the record without the faults
    faults: list[Fault]
    omitted: tuple[str, ...] = ()  # the kinds of operation that `circuit` gives no noise
    hardware: tuple[Path, int] | None = None  # the folder, and the first shot taken from it

    @property
    def shots(self) -> int:
        return len(self.background.events)

    @cached_property
    def record(self) -> Record:
        return self.chip.plant(self.background, self._flips)

    def repeated(self, repeat: int) -> Record:
        """Fresh simulated shots of the same history."""
        rng = np.random.default_rng([self.number, 2, repeat])
        flips = {f: self.chip.measurement_flips(f, self.shots, rng) for f in self.faults}
        return self.chip.plant(self.chip.sample(self.noise, self.shots, rng), flips)

    def sigmas(self, fault: Fault) -> float:
        """By how many standard errors the fault moves the detector that shows it best.

        The shift is against the same shots with the other faults alone. Its standard error is that
        of a regression on the fault's course, or that of a mean if the fault is steady.
        """
        others = {f: flips for f, flips in self._flips.items() if f != fault}
        after, before = self.record.events, self.chip.plant(self.background, others).events
        level = fault.level(np.arange(self.shots))
        faulty, healthy = (level @ events / level.sum() for events in (after, before))
        shift = (faulty - healthy) * level.sum() / (level @ level)
        variance = (faulty * (1 - faulty) + healthy * (1 - healthy)) / 2 + 1 / self.shots
        contrast = level if fault.course == "steady" else level - level.mean()
        return float((abs(shift) * np.sqrt(contrast @ contrast / variance)).max())

    @cached_property
    def _flips(self) -> dict[Fault, np.ndarray]:
        rng = np.random.default_rng([self.number, 1])
        return {f: self.chip.measurement_flips(f, self.shots, rng) for f in self.faults}


def draw(number: int, data: Path | None = None) -> Trial:
    """A trial from its number alone. Every third uses a hardware record, if `data` has any."""
    rng = np.random.default_rng([number, 0])
    if number % 3 == 2 and data and _hardware_folders(data):
        return _on_hardware(number, data, rng)
    return _simulated(number, rng)


def _simulated(number: int, rng: np.random.Generator) -> Trial:
    code, distance = _choice(_CODES, rng)
    repetition = code.startswith("repetition")
    rounds = int(rng.integers(4, 6 if distance > 3 and not repetition else 11))
    cz, reset = rng.random() < 0.35, rng.random() < 0.7
    ideal = memory(distance, rounds, 0, code=code)
    ideal = cz_form(ideal) if cz else ideal
    chip = Chip(ideal if reset else without_reset(ideal))

    level = _log_uniform(0.005, 0.02, rng) if repetition else _log_uniform(0.001, 0.005, rng)
    usual = {o: level * _RELATIVE[o.kind] for o in chip.operations}
    healthy = {o: p * rng.lognormal(0, _SPREAD) for o, p in usual.items()}
    how, omitted, absent = _choice(_STATED, rng), _choice(_OMITTED, rng), rng.random() < 0.5
    scale = _log_uniform(1 / 4, 4, rng)
    stated = {
        "true": healthy,
        "scattered": {o: p * rng.lognormal(0, PRIOR_ERROR) for o, p in healthy.items()},
        "scaled": {o: p * scale for o, p in usual.items()},
        "uniform": dict.fromkeys(usual, level),
        "noiseless": {},
    }[how]
    circuit = chip.circuit(Channel(o, p) for o, p in stated.items() if o.kind not in omitted)
    noise = [Channel(o, p) for o, p in healthy.items() if not (absent and o.kind in omitted)]

    shots = 1000 * int(rng.integers(10, 21))
    faults = _faults(_choice(_COUNTS, rng), healthy, shots, True, rng)
    labels = {
        "code": code,
        "size": f"d={distance}, {rounds} rounds, p={level:.2g}",
        "gates": ("CZ" if cz else "CX") + ("" if reset else ", no reset"),
        "stated": f"scaled by {scale:.2g}" if how == "scaled" else how,
        "omitted": ", ".join(omitted) + (" (the chip has none)" if omitted and absent else ""),
    }
    background = chip.sample(noise, shots, rng)
    return Trial(number, labels, chip, circuit, noise, background, faults, omitted)


def _on_hardware(number: int, data: Path, rng: np.random.Generator) -> Trial:
    folders = _hardware_folders(data)
    siblings = Counter(folder.parent for folder in folders)  # so that no data set swamps the rest
    folder = _choice({folder: siblings[folder.parent] ** -0.5 for folder in folders}, rng)
    chip = Chip(stim.Circuit.from_file(folder / "circuit_ideal.stim"))
    first, background = _slice(folder, chip.ideal, int(rng.integers(_SLICES)))
    noisy = sorted(folder.glob("circuit_noisy*.stim")) if rng.random() < 0.75 else []
    circuit = stim.Circuit.from_file(noisy[0]) if noisy else chip.ideal

    # Without a fault there would be nothing to score: what the record itself shows is not known.
    count = _choice({n: chance for n, chance in _COUNTS.items() if n}, rng)
    healthy = {o: _ON_HARDWARE[o.kind] for o in chip.operations}
    can_stick = background.measurements is not None
    faults = _faults(count, healthy, len(background.events), can_stick, rng)
    labels = {
        "code": str(folder.relative_to(data)),
        "size": f"from shot {first}",
        "stated": "its own" if noisy else "noiseless",
    }
    return Trial(number, labels, chip, circuit, [], background, faults, hardware=(folder, first))


def _faults(
    count: int,
    healthy: Mapping[Operation, float],
    shots: int,
    can_stick: bool,
    rng: np.random.Generator,
) -> list[Fault]:
    """Faults on different operations."""
    severities = {x: chance for x, chance in _SEVERITIES.items() if can_stick or x != "stuck"}
    faults: dict[Operation, Fault] = {}
    while len(faults) < count:
        severity = _choice(severities, rng)
        among = [o for o in healthy if o.kind in _ONLY.get(severity, _KINDS)]
        sizes = Counter(o.kind for o in among)
        operation = _choice({o: _KINDS[o.kind] / sizes[o.kind] for o in among}, rng)
        channel = _channel(operation, healthy[operation], severity, rng)
        courses = {x: c for x, c in _COURSES.items() if x != "ramp" or severity not in _ONLY}
        course = _choice(courses, rng)
        start, end = (int(shots * x) for x in _span(course, rng))
        stuck_at = int(rng.integers(2)) if severity == "stuck" else None
        faults[operation] = Fault(channel, severity, course, start, end, stuck_at)
    return list(faults.values())


def _channel(
    operation: Operation, healthy: float, severity: str, rng: np.random.Generator
) -> Channel:
    """What a fault adds. A stuck readout says as little as a dead one, so it has that channel."""
    pauli, saturation, size = None, operation.saturation, len(operation.qubits)
    if operation.kind not in FLIPS and rng.random() < 0.4:
        digits = np.base_repr(int(rng.integers(1, 4**size)), 4).zfill(size)
        pauli, saturation = "".join("IXYZ"[int(digit)] for digit in digits), 0.5
    if severity == "worse":
        least = (_LEAST_FACTOR - 1) * healthy
        p = _log_uniform(least, max(_MOST_OF_SATURATION * saturation, least), rng)
    elif severity == "inverted":
        p = min(rng.uniform(0.9, 1.1), 1.0)  # half of them are inverted in every shot
    else:
        p = saturation
    return Channel(operation, p, pauli)


def _span(course: str, rng: np.random.Generator) -> tuple[float, float]:
    """A fault's start and end, as fractions of the record. One step in five is a recovery."""
    if course == "step":
        time = rng.uniform(0.15, 0.85)
        return (0, time) if rng.random() < 0.2 else (time, 1)
    if course == "burst":
        start = rng.uniform(0.05, 0.85)
        return start, start + _log_uniform(0.01, 0.1, rng)
    if course == "ramp":
        return rng.uniform(0, 0.4), rng.uniform(0.7, 0.97)
    return 0, 1


@cache
def _hardware_folders(data: Path) -> list[Path]:
    """The records that come with a noiseless circuit. The simulated ones have none."""
    return [
        path.parent
        for path in sorted(data.rglob("circuit_ideal.stim"))
        if any(path.parent.glob("obs_flips_actual.*"))
        and stim.Circuit.from_file(path).num_detectors in _HARDWARE_DETECTORS
    ]


def _slice(folder: Path, ideal: stim.Circuit, index: int) -> tuple[int, Record]:
    """One of `_SLICES` runs of shots, which are spread evenly over a record, and its first shot."""

    def read(path: Path, bits: int) -> np.ndarray:
        return stim.read_shot_data_file(path=path, format=path.suffix[1:], num_measurements=bits)

    events = read(folder / "detection_events.b8", ideal.num_detectors)
    flips = read(min(folder.glob("obs_flips_actual.*")), ideal.num_observables)
    first = max(len(events) - _HARDWARE_SHOTS, 0) * index // (_SLICES - 1)
    shots, raw = slice(first, first + _HARDWARE_SHOTS), folder / "measurements.b8"
    measurements = read(raw, ideal.num_measurements)[shots] if raw.exists() else None
    return first, Record(events[shots], flips[shots], measurements)


def _choice(chances: Mapping[T, float], rng: np.random.Generator) -> T:
    p = np.array(list(chances.values()))
    return list(chances)[rng.choice(len(p), p=p / p.sum())]


def _log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
