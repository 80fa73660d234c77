"""The fit of leakage against its truth: in the fitted form, in others, and on another simulator."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import stim

from driftdem.correlators.timeline import Timeline
from driftdem.decoding.predict import predict
from driftdem.decoding.statistics import Z95
from driftdem.dem.export import to_dem
from driftdem.diagnosis.strengths import strengths
from driftdem.diagnosis.unmodelled import unmodelled
from driftdem.estimation.estimate import estimate
from driftdem.events.record import as_events
from driftdem.leakage.fit import fit_leakage
from driftdem.leakage.sampler import LeakSampler
from driftdem.leakage.steps import find_steps
from driftdem.leakage.views import pauli_rates
from driftdem.rates.table import Rates
from driftdem.simulate.leakage import Form, sample_leaky
from driftdem.simulate.library import SURFACE, memory, miscalibrated, without_reset
from driftdem.structure.find import find_structure
from driftdem.structure.generic import STRENGTH, with_generic_noise
from driftdem.structure.sites import Sites
from driftdem.validation.results import Row, proportion, row, write

_P, _LEAK, _RELAX = 0.003, 0.001, 0.04  # at each gate; a leak ends after each layer of gates
_ROUNDS, _SHOTS, _LAYERS = 10, 60_000, 4
_TRIALS, _TRIAL_SHOTS = 20, 20_000
_WORST = 8  # times the usual noise, that a burst adds
_CENTRE = 10  # the middle data qubit of stim's distance-3 code

Sample = Callable[[stim.Circuit, int, np.ndarray], tuple[np.ndarray, np.ndarray]]


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    write(out / "leakage.csv", simulated(quick), false_alarms(0 if quick else _TRIALS))


def simulated(quick: bool) -> Iterator[Row]:
    for name, circuit, leak, sample in cases()[: 1 if quick else None]:
        yield from _scored(name, circuit, leak, sample, _SHOTS // 20 if quick else _SHOTS)


def cases() -> list[tuple[str, stim.Circuit, np.ndarray, Sample]]:
    """Each with its circuit, its qubits' chances to leak at a gate, and its simulator."""
    reset = memory(3, _ROUNDS, _P)
    unreset = with_generic_noise(without_reset(memory(3, _ROUNDS, 0)))
    unreset = stim.Circuit(str(unreset).replace(f"({STRENGTH})", f"({_P})"))
    even = np.full(reset.num_qubits, _LEAK)
    uneven = even * np.random.default_rng(0).lognormal(0, 0.5, len(even))
    one = 2 * even * (np.arange(len(even)) == _CENTRE)
    found = [
        ("as fitted", reset, uneven, _ours(Form())),
        ("one qubit", reset, one, _ours(Form())),
        ("no reset", unreset, uneven, _ours(Form())),
        ("half of the gates depolarize", reset, uneven, _ours(Form(depolarize=0.5))),
        ("a quarter of the gates depolarize", reset, uneven, _ours(Form(depolarize=0.25))),
        ("transport of 10%", reset, uneven, _ours(Form(transport=0.1))),
        ("reads 1", reset, uneven, _ours(Form(reads_one=True))),
        ("no reset, reads 1", unreset, uneven, _ours(Form(reads_one=True))),
    ]
    if find_spec("deltakit_stim"):  # it is no dependency of driftdem
        found.append(("deltakit-stim", reset, uneven, _deltakit))
        found.append(("deltakit-stim, no reset", unreset, uneven, _deltakit))
        found.append(("deltakit-stim, leaks hop", reset, uneven, partial(_deltakit, hop=0.05)))
    return found


def _ours(form: Form) -> Sample:
    return partial(sample_leaky, relax=_RELAX, form=form)


def _deltakit(
    circuit: stim.Circuit, shots: int, leak: np.ndarray, hop: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Riverlane's simulator, where a qubit leaks after its gate, and can `hop` to its partner."""
    lines, everyone = [], " ".join(map(str, range(circuit.num_qubits)))
    for line in str(circuit.flattened()).splitlines():
        name, *targets = line.split()
        if name == "CX":
            lines.append(f"CX(0, 0, {hop}, {hop}) {' '.join(targets)}")
            lines += [f"LEAKAGE({leak[int(q)]}) {q}" for q in targets]
            lines.append(f"RELAX({_RELAX}) {everyone}")
        else:
            lines.append(line)
    sampler = (
        import_module("deltakit_stim").Circuit("\n".join(lines)).compile_detector_sampler(seed=0)
    )
    return sampler.sample(shots, separate_observables=True, bit_packed=True)


def _scored(
    name: str, circuit: stim.Circuit, leak: np.ndarray, sample: Sample, shots: int
) -> Iterator[Row]:
    events, flips = sample(circuit, shots, leak)
    rates = estimate(miscalibrated(circuit, seed=0), events)
    yield _failure_ratio(name, rates, events, flips)
    if rates.leakage is None:
        return
    leakage, steps = rates.leakage, find_steps(rates.structure)
    true = leak[leakage.qubits] * steps.gates
    for kind, chosen in (
        ("qubits never reset", steps.resets == 0),
        ("qubits reset", steps.resets > 0),
    ):
        if (leaking := chosen & (true > 0)).any():
            ratio = leakage.rate[leaking] / true[leaking]
            yield row(name, f"rate over the truth, {kind}", ratio.mean(), ratio.min(), ratio.max())
    yield proportion(
        name, "rates within their intervals", abs(leakage.rate - true) < Z95 * leakage.rate_stderr
    )
    lifetimes = leakage.lifetime[(steps.resets == 0) & (true > 0)] * -_LAYERS * math.log(1 - _RELAX)
    yield row(name, "lifetime over the truth", lifetimes.mean(), lifetimes.min(), lifetimes.max())
    named = {q for entry in unmodelled(rates) for q in entry["qubits"]}
    yield row(name, "qubits named", len(named), falsely=sum(leak[q] == 0 for q in named))

    found = strengths(rates)
    gates = [len(operation.qubits) == 2 for operation in found.errors.operations]
    p, stderr = (x[gates] for x in found.by_operation())
    yield row(name, "gates over the truth", p.mean() / _P, p.min() / _P, p.max() / _P)
    yield proportion(name, "gates within their intervals", abs(p - _P) < Z95 * stderr)


def _failure_ratio(name: str, rates: Rates, events: np.ndarray, flips: np.ndarray) -> Row:
    """Matching's failures on shots that are drawn from the fitted model, over those counted."""
    shots, sampler = len(flips), to_dem(pauli_rates(rates)).compile_sampler(seed=0)
    drawn, actual, _ = sampler.sample(shots, bit_packed=True)
    if rates.leakage:
        leaked, flipped, _ = LeakSampler(rates).sample(shots, np.random.default_rng(0))
        drawn, actual = drawn ^ leaked, actual ^ flipped
    predicted, counted = (
        np.count_nonzero(predict(rates, x, shot=0) != y)
        for x, y in ((drawn, actual), (events, flips))
    )
    ratio, margin = predicted / counted, Z95 * np.sqrt(1 / predicted + 1 / counted - 2 / shots)
    interval, warned = ratio * np.exp([-margin, margin]), ", ".join(rates.info["warning_kinds"])
    return row(name, "predicted over counted failures", ratio, *interval, warned=warned)


def false_alarms(trials: int) -> Iterator[Row]:
    """How often leakage is fitted to records that have none, but something else."""
    for name in IMPOSTORS:
        found = []
        for seed in range(trials):
            circuit, events = impostor(name, np.random.default_rng(seed))
            s = find_structure(circuit)
            found.append(
                fit_leakage(Timeline(s, "shots"), as_events(events, s.num_detectors), False)
            )
        yield proportion(name, "leakage is fitted", [fit is not None for fit in found])


IMPOSTORS = (
    "nothing",
    "a dead gate",
    "a stuck readout",
    "an inverted readout",
    "a burst",
    "single bad shots",
    "drift",
    "a flickering gate",
    "a missing edge",
)


def impostor(name: str, rng: np.random.Generator) -> tuple[stim.Circuit, np.ndarray]:
    """A memory drawn at random, and its detection events with one of the IMPOSTORS added."""
    p, rounds = 10 ** rng.uniform(-3, -2), int(rng.integers(5, 13))
    code = str(rng.choice([SURFACE, "repetition_code:memory"]))
    distance = 3 if code == SURFACE else 5
    circuit = memory(distance, rounds, p, code=code)
    gates = [pair for item in circuit if item.name == "CX" for pair in item.target_groups()]
    gate = tuple(target.value for target in gates[rng.integers(len(gates))])
    events, shot = _drawn(circuit, rng), np.arange(_TRIAL_SHOTS)
    start = rng.integers(_TRIAL_SHOTS)
    s = find_structure(circuit)
    site = np.flatnonzero(Sites(s).of(np.arange(s.num_detectors)) == rng.integers(len(Sites(s))))

    def worse(strength: float, when: np.ndarray) -> None:
        events[when] = _drawn(memory(distance, rounds, p, {("CX", gate): strength}, code), rng)[
            when
        ]

    if name == "a dead gate":
        worse(15 / 16, shot >= start)
    elif name == "a flickering gate":
        worse(5 * p, np.cumsum(rng.random(_TRIAL_SHOTS) < 10 ** rng.uniform(-3, -0.3)) % 2 == 1)
    elif name == "a stuck readout":
        events[start:, site] = False
        events[start:, site[[0, -1]]] = rng.random((_TRIAL_SHOTS - start, 1)) < 0.5
    elif name == "an inverted readout":
        events[start:, site[[0, -1]]] ^= True
    elif name == "a missing edge":
        fired = rng.random((_TRIAL_SHOTS, len(site) - 2)) < p * rng.uniform(0, 2)
        events[:, site[:-2]] ^= fired
        events[:, site[2:]] ^= fired
    elif name != "nothing":
        bad = {
            "a burst": np.exp(-abs(shot - start) / 10 ** rng.uniform(0, 3)) * (shot >= start),
            "single bad shots": rng.random(_TRIAL_SHOTS) < 10 ** rng.uniform(-3.5, -1.5),
            "drift": (1 + np.sin(shot / 10 ** rng.uniform(1, 3.5))) / 8,
        }[name]
        for level in np.linspace(0, 1, _WORST, endpoint=False):  # each adds the noise once more
            events[bad > level] ^= _drawn(circuit, rng)[bad > level]
    return circuit, events


def _drawn(circuit: stim.Circuit, rng: np.random.Generator) -> np.ndarray:
    return circuit.compile_detector_sampler(seed=int(rng.integers(2**32))).sample(_TRIAL_SHOTS)
