"""Parts that die, stick or invert, planted with stim: named, timed, and decoded as the truth is."""

import json

import numpy as np
import pymatching
import pytest
import stim

from driftdem import estimate, findings, load_rates, predict, save_rates, to_dem
from driftdem.errors import Concern, collected_warnings
from driftdem.fit import iteration
from driftdem.validation.injection import quick_scores

pytestmark = pytest.mark.filterwarnings("ignore::driftdem.DataWarning")
N = 6000


@pytest.fixture(scope="module")
def chip(memory):
    return memory(rounds=6, p=0.003)


def before(circuit, start, line):
    """With `line` before each instruction that begins with `start`."""
    lines = str(circuit).splitlines()
    return stim.Circuit(
        "\n".join(f"{line}\n{x}" if x.strip().startswith(start) else x for x in lines)
    )


def record(*parts):
    """The events and flips of (circuit, shots) in turn, and the failures of the true models."""
    events, flips, failures = [], [], 0
    for seed, (circuit, shots) in enumerate(parts):
        seen, flipped = circuit.compile_detector_sampler(seed=seed).sample(
            shots, separate_observables=True
        )
        matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
        failures += (matching.decode_batch(seen) != flipped).sum()
        events.append(seen)
        flips.append(flipped)
    return np.vstack(events), np.vstack(flips), failures


def diagnosed(model, events, **options):
    rates = estimate(model, events, **options)
    return rates, json.loads(json.dumps(findings(rates), allow_nan=False))


def named(event):
    return [(x["operation"], *x["qubits"]) for x in event["sources"]]


def failures(rates, events, flips):
    return (predict(rates, events) != flips).sum()


@pytest.mark.parametrize("healthy", [0, N])
@pytest.mark.parametrize(("p", "state"), [(0.3, None), (0.5, "dead"), (0.93, "inverted")])
def test_a_bad_readout_is_named_alone_and_decoded_as_the_truth(chip, healthy, p, state):
    events, flips, best = record((chip, healthy), (before(chip, "MR", f"X_ERROR({p}) 9"), N))
    rates, found = diagnosed(chip, events)
    (event,) = found["events"]
    assert (event["kind"], named(event)) == ("step" if healthy else "steady", [("MR", 9)])
    assert event["start"] == pytest.approx(healthy, abs=20)
    assert event["sources"][0]["state"] == state
    assert event["sources"][0]["p"] == pytest.approx(p, abs=0.04)
    assert failures(rates, events, flips) < 1.1 * best


def test_on_a_quiet_chip_the_time_before_a_readout_dies_is_not_taken_for_stuck(memory):
    quiet = memory(rounds=6, p=0.0003)
    events, _, _ = record((quiet, N), (before(quiet, "MR", "X_ERROR(0.5) 9"), N))
    (event,) = diagnosed(quiet, events)[1]["events"]
    assert (named(event), event["state"], event["recovers"]) == ([("MR", 9)], "dead", False)


def test_a_dead_qubit_on_the_boundary_is_told_from_a_dead_readout(memory):
    """Both make one site fire half the time; only the parity of a whole shot differs."""
    chain = memory("repetition_code:memory", distance=5, rounds=5, p=0.01)
    for qubit, operation in (0, "idle"), (1, "MR"):
        events, flips, best = record((chain, N), (before(chain, "MR", f"X_ERROR(0.5) {qubit}"), N))
        rates, found = diagnosed(chain, events)
        source = found["events"][0]["sources"][0]
        assert (operation, [qubit]) in [
            (x["operation"], x["qubits"]) for x in [source, *source["alike"]]
        ]
        assert source["probability"] > 0.5
        assert failures(rates, events, flips) < 1.15 * best + 5


@pytest.mark.parametrize(("value", "start"), [(0, N), (1, N), (1, 0)])
@pytest.mark.parametrize("as_dem", [False, True])
def test_a_stuck_ancilla_is_one_event_and_its_checks_are_erased(chip, value, start, as_dem):
    measurements = chip.compile_sampler(seed=0).sample(2 * N)
    measurements[start:, 1:48:8] = value
    converter = chip.compile_m2d_converter()
    events, flips = converter.convert(measurements=measurements, separate_observables=True)
    rates, found = diagnosed(
        chip.detector_error_model(decompose_errors=True) if as_dem else chip, events
    )
    (event,) = found["events"]
    assert (event["state"], named(event), found["lines"]) == (
        "stuck",
        [] if as_dem else [("MR", 9)],
        [],
    )
    assert event["start"] == pytest.approx(start, abs=100)
    erased = pymatching.Matching(
        before(chip, "MR", "X_ERROR(0.5) 9").detector_error_model(decompose_errors=True)
    )
    best = (erased.decode_batch(events[start:]) != flips[start:]).sum()
    assert (predict(rates, events) != flips)[start:].sum() < 1.1 * best


def test_a_readout_that_is_inverted_for_single_jobs(memory, tmp_path):
    good = memory("repetition_code:memory", rounds=3, p=0.015)
    bad = before(good, "M 0", "X_ERROR(0.97) 4")
    events, flips, best = record(*((bad if k in (3, 14) else good, 1000) for k in range(20)))
    save_rates(estimate(good, events), tmp_path / "rates.parquet")
    rates = load_rates(tmp_path / "rates.parquet")
    bursts = sorted(findings(rates)["events"], key=lambda event: event["start"])
    assert [(named(x), x["state"]) for x in bursts] == [([("M", 4)], "inverted")] * 2
    times = [x[key] for x in bursts for key in ("start", "end")]
    assert times == pytest.approx([3000, 4000, 14_000, 15_000], abs=10)
    assert failures(rates, events, flips) < 1.1 * best


def test_a_part_that_recovers_says_so(chip):
    dead = before(chip, "MR", "X_ERROR(0.5) 9")
    events, _, _ = record((chip, N), (dead, N), (chip, N))
    rates, found = diagnosed(chip, events)
    steps = sorted(found["events"], key=lambda event: event["start"])
    assert [(x["state"], x["recovers"]) for x in steps] == [("dead", False), ("dead", True)]
    assert steps[1]["sources"][0]["p"] < 0.02 < 0.45 < steps[1]["sources"][0]["before"]
    highest = [
        max(x.args_copy()[0] for x in to_dem(rates, t).flattened() if x.type == "error")
        for t in (0, N + 99, -1)
    ]
    assert max(highest[::2]) < 0.05 < 0.45 < highest[1]


def test_a_ramp_is_followed_through_one_half(chip):
    ramp = [(before(chip, "MR", f"X_ERROR({p}) 9"), 300) for p in np.linspace(0, 0.9, 40)]
    events, flips, best = record(*ramp)
    rates, found = diagnosed(chip, events)
    assert {named(event)[0] for event in found["events"]} == {("MR", 9)}
    assert failures(rates, events, flips) < 1.1 * best


@pytest.mark.parametrize(
    ("start", "fault", "name"),
    [
        ("CX 2 3 ", "DEPOLARIZE1(0.03) 10", ("idle", 10)),
        ("CX 2 1 ", "DEPOLARIZE2(0.1) 10 9", ("CX", 10, 9)),
    ],
)
def test_an_operation_without_noise_in_the_circuit_is_blamed(start, fault, name):
    noise = (
        "before_round_data_depolarization" if name[0] == "CX" else "after_clifford_depolarization"
    )
    task = {"distance": 3, "rounds": 6, "before_measure_flip_probability": 0.005, noise: 0.005}
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", **task)
    events, flips, best = record((circuit, N), (before(circuit, start, fault), N))
    rates, found = diagnosed(circuit, events)
    assert [named(event)[0] for event in found["events"]] == [name]
    assert failures(rates, events, flips) < 1.1 * best + 5


def test_worse_preparation_and_last_readout_are_named_as_kinds(memory):
    chain = memory("repetition_code:memory", distance=7, rounds=7, p=0.01)
    decay = "X_ERROR(0.3) " + " ".join(map(str, range(0, 13, 2)))
    bad = before(chain, "M 0", decay)
    events, flips, best = record((chain, N), (bad[:1] + stim.Circuit(decay) + bad[1:], N))
    rates, found = diagnosed(chain, events)
    (event,) = found["events"]
    assert {(x["operation"], x.get("once")) for x in event["sources"]} == {("M", True), ("R", True)}
    assert failures(rates, events, flips) < 1.05 * best


def test_what_no_fault_reproduces_is_said_to_be_unknown(chip):
    """From midway, a site fires in every round of one shot in three: no Pauli error does that."""
    events, _, _ = record((chip, 2 * N))
    events[N::3, 5:45:8] ^= True
    for method in "auto", "static":
        _, found = diagnosed(chip, events, method=method)
        event = found["events"][0]
        assert (event["explained"], event["sources"]) == (False, [])
        assert event["start"] == pytest.approx(N, abs=20)
        assert "cause is unknown" in found["warnings"][0]


def test_a_fit_that_is_stopped_early_says_so(monkeypatch):
    text = "error({}) D0 D1\nerror(0.02) D0\nerror(0.02) D1\nerror(0.02) D1 D2\nerror(0.02) D2"
    events = stim.DetectorErrorModel(text.format(0.002)).compile_sampler(seed=0).sample(50_000)[0]
    warned = []
    for steps in iteration._STEPS, (1, 1):
        monkeypatch.setattr(iteration, "_STEPS", steps)
        with collected_warnings() as found:
            estimate(stim.DetectorErrorModel(text.format(0.3)), events)
        warned.append(Concern.NOT_CONVERGED in [x.kind for x in found])
    assert warned == [False, True]


def test_the_first_trials_of_the_injection_study():
    trials = quick_scores()
    assert not trials.error.any() and not trials.healthy_named.any()
    plain = trials[
        ~(trials.courses.str.contains("steady") & trials.severities.str.contains("worse"))
    ]
    assert plain.named_first.notna().sum() >= 5 and plain.named_first.dropna().all()
