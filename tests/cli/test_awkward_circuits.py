"""Circuits that are more than one tidy loop, from their files to what a user is told."""

import json
import re
from pathlib import Path

import numpy as np
import pymatching
import pytest
import stim

from driftdem import load_rates

ESTIMATE = "estimate --circuit circuit.stim --in events.b8 --out r.parquet"
PREDICT = "predict --rates r.parquet --in events.b8 --obs_in flips.01 --out p.01"


def cycles(passes, p):
    detectors = "DETECTOR(0, 0) rec[-2] rec[-4]\nDETECTOR(1, 0) rec[-1] rec[-3]"
    cycle = f"X_ERROR({p}) 0 1 2\nMZZ({p}) 0 1 1 2\n{detectors}\nSHIFT_COORDS(0, 1)"
    return f"REPEAT {passes} {{\n{cycle}\n}}\n"


def three_qubits(*stages, between=""):
    body = between.join(stages)
    return stim.Circuit(f"MZZ 0 1 1 2\n{body}M 0 1 2\nOBSERVABLE_INCLUDE(0) rec[-1]")


def fitted(driftdem):
    return stim.DetectorErrorModel(driftdem("dem --rates r.parquet").out)


def steps(driftdem):
    found = json.loads(driftdem("findings --rates r.parquet --json").out)
    return [event["start"] for event in found["events"] if found["drift"]]


@pytest.mark.parametrize("form", ["two blocks", "varying order"])
def test_a_step_halfway_through_one_long_shot(driftdem, experiment, shuffled, symptoms, form):
    def circuit(p):
        if form == "two blocks":
            return three_qubits(cycles(1000, 0.01), cycles(1000, p), between="E(0.01) X0 X2\n")
        return shuffled(three_qubits(cycles(1000, 0.01), cycles(1000, p)))

    experiment(circuit(0.05), 1)
    circuit(0.01).to_file("circuit.stim")
    assert "axis: rounds" in driftdem(ESTIMATE).out
    assert steps(driftdem) == [pytest.approx(1000, abs=60)]
    found, true = symptoms(fitted(driftdem)), symptoms(circuit(0.05).detector_error_model())
    assert found.keys() == true.keys()
    for level in 0.01, 0.05:
        mean = np.mean([found[key] for key in true if true[key] == pytest.approx(level)])
        assert mean == pytest.approx(level, rel=0.3)


@pytest.mark.parametrize(("rounds", "shots"), [([300, 200, 300], 8), ([6, 6, 6], 3000)])
def test_a_lattice_surgery_whose_merged_stage_is_noisier(
    driftdem, experiment, surgery, symptoms, rounds, shots
):
    truth = surgery(rounds, [0.004, 0.012, 0.004])
    events, flips = experiment(truth, shots)
    surgery(rounds).to_file("circuit.stim")
    assert driftdem(ESTIMATE).err == ""
    dem = truth.detector_error_model(decompose_errors=True)
    found, true = symptoms(fitted(driftdem)), symptoms(dem)
    time = {f"D{d}": point[2] for d, point in truth.get_detector_coordinates().items()}
    for stage in np.split(np.arange(sum(rounds)), np.cumsum(rounds)[:-1]):
        keys = [key for key in true if stage[0] <= time[key[0]] <= stage[-1]]
        assert sum(map(found.get, keys)) == pytest.approx(sum(map(true.get, keys)), rel=0.12)
    best = (pymatching.Matching(dem).decode_batch(events) != flips).sum()
    assert int(re.search(r"failures: (\d+)", driftdem(PREDICT).out)[1]) <= 1.15 * best + 3


def test_a_piece_that_flips_only_an_observable(driftdem, experiment):
    edges = "error(0.05) D0 L0\nerror(0.05) D0 D1\nerror(0.05) D1\nerror(0.05) D2\n"
    dem = stim.DetectorErrorModel(edges + "error(0.01) D0 D1 L0 ^ D2 D3 ^ L0")
    events, flips = experiment(dem, 20_000)
    driftdem("estimate --dem model.dem --in events.b8 --method static --out r.parquet")
    theirs = (pymatching.Matching(dem).decode_batch(events) != flips).sum()
    assert int(re.search(r"failures: (\d+)", driftdem(PREDICT).out)[1]) <= theirs


def test_the_smallest_experiment_is_read_from_its_folder_and_summed_up(driftdem, experiment):
    experiment(stim.Circuit("R 0 1\nI_ERROR[LEAK](0.01) 0\nM 0 1\nDETECTOR rec[-1] rec[-2]"), 1)
    said = driftdem("estimate --in . --method static --out r.parquet")
    assert "noiseless" in said.err
    assert "noiseless" in load_rates("r.parquet").info["warnings"][0]
    assert "1 shot of 1 detector, " in said.out
    assert re.search("1 class of error in 1 time bin; . of 1 value clipped", said.out)


def test_failures_are_not_counted_against_an_unmeasured_observable(driftdem, experiment):
    observable = "OBSERVABLE_INCLUDE(0) Z0\n"
    checks = "X_ERROR(0.05) 0 1 2\nMPP Z0*Z1 Z1*Z2\nDETECTOR rec[-2]\nDETECTOR rec[-1]\n"
    circuit = stim.Circuit(observable + checks + observable)
    experiment(circuit, 1000)
    np.save("m.npy", circuit.compile_sampler(seed=1).sample(1000))
    raw = "--circuit circuit.stim --measurements --in m.npy"
    assert driftdem(f"estimate {raw} --method static --out r.parquet").err == ""
    said = driftdem(f"predict --rates r.parquet {raw} --out p.01")
    assert (said.out, "Pauli targets" in said.err) == ("", True)
    assert len(Path("p.01").read_text().split()) == 1000


def test_measurement_errors_that_the_circuit_lacks_are_discovered(driftdem, experiment):
    noise = {"distance": 5, "rounds": 6, "before_round_data_depolarization": 0.04}
    truth = stim.Circuit.generated(
        "repetition_code:memory", before_measure_flip_probability=0.02, **noise
    )
    events, flips = experiment(truth, 20_000)
    stim.Circuit.generated("repetition_code:memory", **noise).to_file("circuit.stim")
    assert "--discover" in driftdem(ESTIMATE).err
    driftdem(f"{ESTIMATE} --discover")
    best = (pymatching.Matching(truth.detector_error_model()).decode_batch(events) != flips).sum()
    assert int(re.search(r"failures: (\d+)", driftdem(PREDICT).out)[1]) <= 1.15 * best
