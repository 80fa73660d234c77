from dataclasses import replace

import numpy as np
import pytest
import stim

from driftdem import estimate, findings, load_rates, save_rates
from driftdem.cli.main import run

NOISE = "X_ERROR({0}) 0 1 2\nMZZ({0}) 0 1 1 2\n"

pytestmark = pytest.mark.filterwarnings("ignore::driftdem.errors.DataWarning")


def found(circuit, shots, truth=None, **options):
    events = (truth or circuit).compile_detector_sampler(seed=1).sample(shots)
    return findings(estimate(circuit, events, method="static", **options))


def two_blocks(p):
    detectors = "DETECTOR rec[-2] rec[-4]\nDETECTOR rec[-1] rec[-3]\n"
    first, second = (f"REPEAT 2000 {{\n{NOISE.format(x)}{detectors}}}\n" for x in (0.01, p))
    return stim.Circuit(f"MZZ 0 1 1 2\n{first}E(0.01) X0 X2\nE(0.01) X0 X1\n{second}")


def reordered(p):
    rng, text = np.random.default_rng(0), "MZZ 0 1 1 2\n"
    for t in range(2000):
        text += NOISE.format(0.01 if t < 1000 else p)
        text += "".join(
            f"DETECTOR({x}, {t}) rec[{x - 2}] rec[{x - 4}]\n" for x in rng.permutation(2)
        )
    return stim.Circuit(text)


@pytest.mark.parametrize(("circuit", "start"), [(two_blocks, 2000), (reordered, 1000)])
def test_a_step_is_found_across_blocks_and_in_any_order_of_detectors(circuit, start):
    result = found(circuit(0.01), 1, circuit(0.05))
    (step,) = result["events"]
    assert (step["kind"], step["start"]) == ("step", pytest.approx(start, abs=100))
    assert step["sources"][0]["operation"] == "all"
    assert result["untested"] == []


def test_too_few_shots_are_not_called_still(memory):
    result = found(memory(rounds=3), 8)
    assert result["drift"] is None
    assert "16 shots, but the record has 8" in result["untested"][0]


def test_one_long_shot_without_a_period_is_not_called_still():
    rng = np.random.default_rng(0)
    lines = (f"error(0.05) D{d} D{d + rng.integers(1, 9)}" for d in range(600))
    dem = stim.DetectorErrorModel("\n".join(lines))
    result = findings(estimate(dem, dem.compile_sampler(seed=0).sample(1)[0], method="static"))
    assert result["drift"] is None
    assert "no repeating cycle" in result["untested"][0]


def test_no_drift_is_claimed_of_sorted_shots(memory):
    events = memory().compile_detector_sampler(seed=0).sample(3000)
    rates = estimate(memory(), events[np.lexsort(events.T)], method="static")
    result = findings(rates)
    assert (result["drift"], result["events"], result["lines"]) == (None, [], [])
    assert "sorted" in result["untested"][0]


@pytest.mark.parametrize(
    ("rounds", "axis", "words"),
    [(5, "shots", None), (300, "shots", "within a shot"), (300, "rounds", "one shot to the next")],
)
def test_the_pooled_direction_of_time_is_stated(memory, rounds, axis, words):
    untested = found(memory(rounds=rounds), 200, axis=axis)["untested"]
    assert [words in sentence for sentence in untested] == [True] * bool(words)


def test_a_saturated_detector_is_named():
    circuit = stim.Circuit("M(0.5) 0\nM(0.1) 1\nDETECTOR rec[-2]\nDETECTOR rec[-1]")
    (sentence,) = found(circuit, 20_000)["untested"]
    assert "D0," in sentence


@pytest.mark.parametrize("kinds_stored", [True, False], ids=["typed", "as release 2 stored it"])
@pytest.mark.parametrize("crosstalk", [0, 0.05])
def test_a_misfit_is_claimed_for_the_record_and_never_for_its_name(
    tmp_path, monkeypatch, crosstalk, kinds_stored
):
    monkeypatch.chdir(tmp_path)
    dem = stim.DetectorErrorModel("error(0.2) D0\nerror(0.1) D1\nerror(0.1) D1 D2")
    truth = dem + stim.DetectorErrorModel(f"error({crosstalk}) D0 D2")
    dem.to_file("model.dem")
    events = truth.compile_sampler(seed=0).sample(20_000)[0]
    events = np.vstack([events, np.zeros((20, 3), bool)])  # blank lines, which draw a warning
    stim.write_shot_data_file(data=events, path="discovery.hits", format="hits", num_detectors=3)
    command = "estimate --dem model.dem --in discovery.hits --method static --out r.parquet"
    assert run(command.split()) == 0
    rates = load_rates("r.parquet")
    assert "discovery.hits" in rates.info["warnings"][0]
    if not kinds_stored:
        info = {key: value for key, value in rates.info.items() if key != "warning_kinds"}
        save_rates(replace(rates, info=info), "r.parquet")
    untested = findings(load_rates("r.parquet"))["untested"]
    assert any("--discover" in sentence for sentence in untested) == bool(crosstalk)
