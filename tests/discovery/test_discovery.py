"""Mechanisms that the model lacks, against stim's model of the circuit that has them."""

import json

import numpy as np
import pymatching
import pytest
import stim

from driftdem import DataWarning, estimate, load_rates, predict, read_events, save_rates, to_dem
from driftdem.diagnosis.unmodelled import unmodelled
from driftdem.structure.find import find_structure

pytestmark = pytest.mark.filterwarnings("ignore::driftdem.DataWarning")


def with_line(circuit, line):
    """In every round, after the ancillas are measured."""
    lines = str(circuit).splitlines()
    return stim.Circuit("\n".join(f"{x}\n{line}" if "MR" in x else x for x in lines))


def sample(circuit, shots, seed=1):
    return circuit.compile_detector_sampler(seed=seed).sample(shots, separate_observables=True)


def discover(model, events, **options):
    return estimate(model, events, discover=True, **{"method": "static", **options})


def failures(predicted, flips):
    return (predicted != flips).any(axis=1).sum()


def true_failures(circuit, events, flips):
    dem = circuit.detector_error_model(decompose_errors=True)
    return failures(pymatching.Matching(dem).decode_batch(events), flips)


@pytest.mark.parametrize("method", ["static", "auto"])
def test_missing_measurement_errors_are_restored_with_their_observables(symptoms, method):
    noise = {"distance": 5, "rounds": 6, "before_round_data_depolarization": 0.04}
    model = stim.Circuit.generated("repetition_code:memory", **noise)
    truth = stim.Circuit.generated(
        "repetition_code:memory", before_measure_flip_probability=0.02, **noise
    )
    events, flips = sample(truth, 20_000)
    rates = discover(model, events, method=method)
    assert symptoms(to_dem(rates)) == pytest.approx(symptoms(truth.detector_error_model()), rel=0.3)
    assert failures(predict(rates, events), flips) <= 1.05 * true_failures(truth, events, flips)
    assert rates.info["warnings"] == []
    assert {entry["kind"] for entry in unmodelled(rates)} == {"other"}


def test_crosstalk_is_named_added_and_stored(memory, symptoms, tmp_path):
    model = memory(distance=5, rounds=6, p=0.002)
    truth = with_line(model, "DEPOLARIZE2(0.02) 14 40\nE(0.006) X16 X29")
    events, flips = sample(truth, 30_000)
    save_rates(discover(model, events), tmp_path / "rates.parquet")
    rates = load_rates(tmp_path / "rates.parquet")
    entries = json.loads(json.dumps(unmodelled(rates)))
    assert [(x["kind"], x["qubits"]) for x in entries] == [
        ("crosstalk", [14, 40]),
        ("crosstalk", [16, 29]),
    ]
    assert [x["rate"] for x in entries] == pytest.approx([0.02 * 9 / 15, 0.006], rel=0.15)
    assert entries[0]["coordinates"] == [[3, 3], [7, 7]]
    found, wanted = symptoms(to_dem(rates)), symptoms(truth.detector_error_model())
    lacking = wanted.keys() - symptoms(model.detector_error_model()).keys()
    assert len(lacking - found.keys()) <= 0.1 * len(lacking)
    assert failures(predict(rates, events), flips) <= 1.1 * true_failures(truth, events, flips)
    assert rates.structure.loops


@pytest.mark.parametrize(("rounds", "shots"), [(12, 20_000), (100_000, 1)])
def test_a_mechanism_that_spans_cycles_keeps_the_loop(memory, symptoms, rounds, shots):
    model = memory("repetition_code:memory", distance=4, rounds=rounds, p=0.01)
    events, _ = sample(model, shots)
    cycles = events.reshape(shots, rounds + 1, 3)
    fired = np.random.default_rng(0).random((shots, rounds - 3)) < 0.01
    cycles[:, :-4, 0] ^= fired
    cycles[:, 4:, 2] ^= fired
    rates = discover(model.detector_error_model(), events)
    (entry,) = unmodelled(rates)
    assert (entry["kind"], entry["lag"], entry["qubits"]) == ("other", 4, [])
    assert entry["rate"] == pytest.approx(0.01, rel=0.15)
    assert rates.structure.loop.repeats >= rounds - 5 and rates.info["warnings"] == []
    if shots > 1:
        added = symptoms(to_dem(rates), False).keys() - symptoms(
            model.detector_error_model(), False
        )
        assert added == {tuple(sorted([f"D{3 * t}", f"D{3 * t + 14}"])) for t in range(rounds - 3)}


def test_crosstalk_that_flips_one_detector_away_from_the_boundary(memory):
    model = memory(distance=5, rounds=6, p=0.002)
    truth = with_line(model, "E(0.01) X1 X14")
    events, flips = sample(truth, 40_000)
    (doubt,) = estimate(model, events, method="static").info["warnings"]
    assert "come alone" in doubt
    rates = discover(model, events)
    (entry,) = unmodelled(rates)
    assert entry["kind"] == "crosstalk" and len(entry["detectors"]) == 1
    assert [1, 14] in [entry["qubits"], *entry["alternatives"]]
    assert failures(predict(rates, events), flips) <= 1.1 * true_failures(truth, events, flips)


def test_a_code_that_cannot_be_matched_gains_a_product_of_its_errors(symptoms):
    known = "error(0.02) D0 D1 D2 L0\nerror(0.02) D3 D4 D5\nerror(0.02) D2 D3 D6\n"
    truth = stim.DetectorErrorModel(known + "error(0.01) D0 D1 D2 D3 D4 D5 L0")
    events = truth.compile_sampler(seed=0).sample(50_000)[0]
    rates = discover(stim.DetectorErrorModel(known), events)
    assert symptoms(to_dem(rates)) == pytest.approx(symptoms(truth), rel=0.15)


def test_observables_that_cannot_be_known_are_said_to_be_a_guess():
    known = "error(0.02) D0 D1 L0\nerror(0.02) D2 D3\n"
    events = (
        stim.DetectorErrorModel(known + "error(0.02) D1 D2").compile_sampler(seed=0).sample(5000)
    )
    with pytest.warns(DataWarning, match="no known errors flip D1 D2"):
        discover(stim.DetectorErrorModel(known), events[0])


def test_crosstalk_shows_beside_leakage(sample_leaky, memory):
    model = memory(distance=5, rounds=8, p=0.002)
    events = sample_leaky(with_line(model, "E(0.01) X14 X40"), 20_000, {16: (0.001, 0.05)}, 0)
    found = [(x["kind"], x["qubits"]) for x in unmodelled(discover(model, events))]
    assert found == [("leakage", [16]), ("crosstalk", [14, 40])]


def test_one_leaky_qubit_is_named_with_its_lifetime(sample_leaky, memory):
    circuit = memory(rounds=20, p=0.002)
    events = sample_leaky(circuit, 30_000, {10: (0.002, 0.05)}, seed=0)
    rates = discover(circuit, events)
    (entry,) = unmodelled(rates)
    assert (entry["kind"], entry["qubits"]) == ("leakage", [10])
    assert entry["lifetime"] == pytest.approx(-1 / (4 * np.log(0.95)), rel=0.25)
    assert entry["rate"] == pytest.approx(4 * 0.002, rel=0.25)
    sites = unmodelled(discover(circuit.detector_error_model(decompose_errors=True), events))
    assert {(x["kind"], len(x["qubits"])) for x in sites} == {("leakage", 0)}
    assert {d for x in sites for d in x["detectors"]} >= set(entry["detectors"])


@pytest.mark.parametrize("name", ["d3", "no_reset"])
def test_the_leaky_records_show_leakage_alone(data, name):
    circuit = stim.Circuit.from_file(data / "leaky" / name / "circuit_noisy.stim")
    entries = unmodelled(discover(circuit, read_events(data / "leaky" / name, circuit).events))
    assert len(entries) > 4 and {entry["kind"] for entry in entries} == {"leakage"}


@pytest.mark.parametrize("axis", ["shots", "rounds"])
@pytest.mark.parametrize("code", ["repetition_code:memory", "surface_code:rotated_memory_z"])
def test_drift_does_not_pass_for_a_correlation(memory, history, code, axis):
    structure = find_structure(memory(code, 3, 8 if axis == "shots" else 100_000, 0.008))
    time = np.arange(30_000 if axis == "shots" else structure.cycles)
    level = (1 + 0.9 * np.sin(2 * np.pi * time / 300)) * (1 + 2 * (abs(time - 9000) < 200))
    events = history(structure, np.outer(level, structure.prior), axis, seed=0)
    rates = discover(structure, events)
    assert rates.structure == structure and unmodelled(rates) == []
