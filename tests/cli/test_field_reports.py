"""Inputs that burnt the users of similar tools, each with the outcome that it must have here."""

import re
from pathlib import Path

import numpy as np
import pymatching
import pytest
import stim

from driftdem import load_rates

FROM_CIRCUIT = "estimate --circuit circuit.stim --in events.b8 --out r.parquet --method"
FROM_DEM = "estimate --dem model.dem --in events.b8 --out r.parquet --method"
PREDICT = "predict --rates r.parquet --in events.b8 --obs_in flips.01 --out p.01"

both_estimators = pytest.mark.parametrize("method", ["static", "auto"])


def failures(outcome):
    return int(re.search(r"failures: (\d+)", outcome.out)[1])


def exported(driftdem):
    """The probability of each error of the exported model, by its targets."""
    dem = stim.DetectorErrorModel(driftdem("dem --rates r.parquet").out).flattened()
    errors = (error for error in dem if error.type == "error")
    return {" ".join(map(str, error.targets_copy())): error.args_copy()[0] for error in errors}


def finite_rates():
    table = load_rates("r.parquet").to_dataframe()
    assert np.isfinite(table[["p", "stderr"]]).all(axis=None)
    assert table.p.between(0, 1).all()
    return table


@both_estimators
def test_so_few_shots_that_raw_estimates_are_negative(driftdem, experiment, memory, method):
    events, _ = experiment(memory(rounds=3), 200)
    clipped = int(
        re.search(r"(\d+) of \S+ values clipped", driftdem(f"{FROM_CIRCUIT} {method}").out)[1]
    )
    table = finite_rates()
    if "auto" in method:  # it leans on its prior, and so has no negative estimate to clip
        assert clipped == 0 and table.p.min() > 1e-5
    else:
        assert clipped > 10
    assert np.median(table.stderr / table.p) > 0.25
    dem = stim.DetectorErrorModel(driftdem("dem --rates r.parquet").out)
    assert len(pymatching.Matching(dem).decode_batch(events)) == 200
    assert failures(driftdem(PREDICT)) < 20


@both_estimators
@pytest.mark.parametrize("p", [0, 0.5, 0.8, 1])
def test_extreme_probabilities(driftdem, experiment, method, p):
    experiment(stim.DetectorErrorModel(f"error({p}) D0 L0\nerror(0.1) D1 D2\nerror(0.1) D2"), 2000)
    driftdem(f"{FROM_DEM} {method}")
    finite_rates()
    assert exported(driftdem)["D0 L0"] == pytest.approx(p, abs=0.05)
    for decoder in "matching", "correlated":
        assert failures(driftdem(f"{PREDICT} --decoder {decoder}")) == 0


@both_estimators
def test_errors_that_differ_only_in_the_observable(driftdem, experiment, method):
    experiment(stim.DetectorErrorModel("error(0.01) D0 L0\nerror(0.2) D0"), 50_000)
    driftdem(f"{FROM_DEM} {method}")
    assert finite_rates().p.mean() == pytest.approx(0.206, rel=0.04)
    assert exported(driftdem) == pytest.approx({"D0 L0": 0.01, "D0": 0.2}, rel=0.05)
    driftdem(PREDICT)
    assert "1" not in Path("p.01").read_text()


@both_estimators
def test_a_hyperedge_is_estimated_and_never_dropped(driftdem, experiment, method):
    experiment(stim.DetectorErrorModel("error(0.1) D0 D1 D2 L0"), 20_000)
    Path("model.dem").write_text("error(0.02) D0 D1 D2 L0")
    driftdem(f"{FROM_DEM} {method}")
    assert exported(driftdem) == pytest.approx({"D0 D1 D2 L0": 0.1}, rel=0.1)
    assert "D0 D1 D2" in driftdem.refused(PREDICT)


def test_pair_estimates_are_those_of_the_undecomposed_model_in_each_basis(
    driftdem, experiment, memory
):
    circuit = memory(rounds=2, p=0.01)
    experiment(circuit, 400_000)
    basis = {d: (x + y) % 4 for d, (x, y, _) in circuit.get_detector_coordinates().items()}
    truth = {}
    for error in circuit.detector_error_model().flattened():
        if error.type == "error":
            flipped = [t.val for t in error.targets_copy() if t.is_relative_detector_id()]
            for side in {basis[d] for d in flipped}:
                edge = " ".join(f"D{d}" for d in flipped if basis[d] == side)
                p, q = truth.get(edge, 0), error.args_copy()[0]
                truth[edge] = p + q - 2 * p * q
    driftdem(f"{FROM_CIRCUIT} static --pairs_only")
    table = finite_rates().set_index("label")
    assert set(table.index) == set(truth)
    assert max(abs(table.p[edge] - p) / table.stderr[edge] for edge, p in truth.items()) < 4.5


@both_estimators
def test_only_y_errors(driftdem, experiment, method):
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=4, before_round_data_depolarization=0.03
    )
    _, flips = experiment(stim.Circuit(str(circuit).replace("DEPOLARIZE1", "Y_ERROR")), 20_000)
    driftdem(f"{FROM_CIRCUIT} {method}")
    table = finite_rates()
    assert table.p[table.label.str.count("D") == 4].mean() == pytest.approx(0.03, rel=0.1)
    plain = failures(driftdem(PREDICT))
    assert failures(driftdem(f"{PREDICT} --decoder correlated")) < plain < flips.sum() / 2


def test_rounds_by_ancillas_and_raw_syndromes(driftdem, experiment, memory):
    events, _ = experiment(memory(rounds=5), 2000)
    assert "warning" not in driftdem(f"{FROM_CIRCUIT} static").err
    expected = finite_rates()
    np.save("events.npy", events.reshape(2000, 5, 8))
    from_array = f"{FROM_CIRCUIT} static".replace("events.b8", "events.npy")
    driftdem(from_array)
    assert finite_rates().equals(expected)
    first = np.random.default_rng(0).random((2000, 1, 8)) < 0.5
    np.save("events.npy", first ^ np.logical_xor.accumulate(events.reshape(2000, 5, 8), axis=1))
    assert re.search("(?m)^driftdem: warning: .*50%.*raw syndromes", driftdem(from_array).err)
    finite_rates()


@pytest.fixture
def nine_detectors(experiment):
    edges = "".join(f"error(0.05) D{d} D{d + 1}\n" for d in range(8))
    return experiment(stim.DetectorErrorModel(f"error(0.05) D0 L0\n{edges}error(0.05) D8"), 1000)


def test_an_observable_appended_in_the_last_byte(driftdem, nine_detectors):
    driftdem(f"{FROM_DEM} static")
    expected, score = finite_rates(), driftdem(PREDICT).out
    np.packbits(np.hstack(nine_detectors), axis=1, bitorder="little").tofile("events.b8")
    flag = "--in_includes_appended_observables"
    assert re.search(f"events.b8: padding bits.*{flag}", driftdem.refused(f"{FROM_DEM} static"))
    driftdem(f"{FROM_DEM} static {flag}")
    assert finite_rates().equals(expected)
    assert driftdem(f"predict --rates r.parquet --in events.b8 --out p.01 {flag}").out == score


@pytest.mark.usefixtures("nine_detectors")
@pytest.mark.parametrize(("size", "cause"), [(3, "3 bytes .* 2 bytes per shot"), (0, "empty")])
def test_a_truncated_or_empty_file(driftdem, size, cause):
    Path("events.b8").write_bytes(bytes(size))
    assert re.search(f"events.b8: .*{cause}", driftdem.refused(f"{FROM_DEM} static"))


@pytest.mark.parametrize("method", ["static", "auto", "sliding", "iterative", "relative"])
@pytest.mark.parametrize(("value", "warning"), [(0, "D4 never fired"), (1, "D4 fired always")])
def test_a_detector_that_never_or_always_fires(
    driftdem, experiment, memory, method, value, warning
):
    events, _ = experiment(memory(rounds=3), 2000)
    events[:, 4] = value
    np.packbits(events, axis=1, bitorder="little").tofile("events.b8")
    assert warning in driftdem(f"{FROM_CIRCUIT} {method}").err
    finite_rates()
    driftdem(PREDICT)


@pytest.mark.usefixtures("nine_detectors")
@pytest.mark.parametrize("method", ["sliding", "iterative", "relative"])
def test_a_window_longer_than_the_record(driftdem, method):
    assert re.search(
        "events.b8: .*window.*longer", driftdem.refused(f"{FROM_DEM} {method} --window 5e3")
    )


@both_estimators
def test_events_from_another_circuit_of_the_same_size(driftdem, experiment, memory, method):
    experiment(memory("repetition_code:memory", distance=9, rounds=4, p=0.02), 5000)
    memory(rounds=5).to_file("circuit.stim")
    assert "another circuit" in driftdem(f"{FROM_CIRCUIT} {method}").err
    finite_rates()
