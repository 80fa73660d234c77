"""Two simulated records of one chip, with a known difference."""

import json

import numpy as np
import pytest
import stim

from driftdem import InputError, estimate, save_rates
from driftdem.cli.commands import compare as command
from driftdem.cli.parser import parser
from driftdem.logical.compare import compare
from driftdem.simulate.library import memory, miscalibrated
from driftdem.structure.channels import rewritten

pytestmark = pytest.mark.filterwarnings("ignore::driftdem.DataWarning")
GATE, READOUT = ("CX", (11, 10)), ("MR", (9,))
STATED = memory(3, 5, 0.004)


def worse(circuit, factors):
    return stim.Circuit(
        rewritten(circuit, lambda c, o: c.text(factors.get(o, factors.get("all", 1))))
    )


def fitted(chip, seed, stated=STATED):
    events = chip.compile_detector_sampler(seed=seed).sample(20_000, bit_packed=True)
    return estimate(stated, events, method="static")


def names(result):
    json.dumps(result, allow_nan=False)
    return [(x["operation"], tuple(x["qubits"])) for x in result["changes"]]


@pytest.fixture(scope="module")
def before():
    return fitted(STATED, 0)


def test_an_unchanged_chip_lists_nothing():
    chip = miscalibrated(STATED, 0)
    records = [fitted(chip, seed) for seed in range(4)]
    results = [compare(a, b) for a, b in zip(records[::2], records[1::2], strict=True)]
    assert [(x["changed"], x["changes"], x["detectors"]) for x in results] == [(False, [], [])] * 2


@pytest.mark.parametrize("repaired", [False, True])
def test_changes_come_with_their_strengths_and_the_costliest_first(before, repaired):
    after = fitted(worse(STATED, {GATE: 4, ("idle", (10,)): 10}), 1)
    result = compare(*((after, before) if repaired else (before, after)), effort=0.1)
    assert names(result) == [("idle", (10,)), GATE]
    idle, gate = result["changes"]
    assert [gate["before"], gate["after"]][:: -1 if repaired else 1] == pytest.approx(
        [0.004, 0.016], rel=0.3
    )
    assert (idle["cost_high"] < 0) if repaired else (idle["cost_low"] > 0)
    assert gate["p_value"] < 1e-6
    assert result["warnings"] == []


def test_a_calibration_is_the_earlier_side():
    result = compare(fitted(worse(STATED, {READOUT: 5}), 2), STATED, effort=0.1)
    assert names(result) == [READOUT]
    (change,) = result["changes"]
    assert (change["before"], change["after"]) == pytest.approx((0.008, 0.024), rel=0.1)
    assert ("R", [9]) in [(x["operation"], x["qubits"]) for x in change["alike"]]
    with pytest.raises(InputError, match="no noise"):
        compare(fitted(STATED, 2), STATED.without_noise())


def test_a_change_of_the_whole_chip_blames_no_gate(before):
    result = compare(before, fitted(worse(STATED, {"all": 1.5}), 3), effort=0.1)
    assert names(result) == [("all", ())]
    assert result["changes"][0]["after"] / result["changes"][0]["before"] == pytest.approx(
        1.5, rel=0.05
    )


@pytest.mark.parametrize("p", [0.5, 0.93])
def test_a_dead_or_inverted_readout_is_the_only_change(before, p):
    chip = stim.Circuit(str(STATED).replace("MR ", f"X_ERROR({p}) 9\nMR "))
    result = compare(before, fitted(chip, 4), effort=0.1)
    assert names(result) == [READOUT]
    assert result["changes"][0]["after"] == pytest.approx(p, abs=0.03)


def test_a_stuck_readout_is_named_so_and_has_a_cost(before):
    results = STATED.compile_sampler(seed=0).sample(20_000)
    results[:, 1:40:8] = 1
    events = STATED.compile_m2d_converter().convert(measurements=results, append_observables=False)
    result = compare(before, estimate(STATED, events, method="static"), effort=0.1)
    assert (names(result), result["p_value"], result["changes"][0]["stuck"]) == ([READOUT], 0, True)
    assert result["changes"][0]["cost_low"] > 0


@pytest.mark.parametrize(("factors", "expected"), [({}, []), ({GATE: 10}, [GATE])])
def test_records_of_different_circuits_are_compared(before, factors, expected):
    longer = memory(3, 9, 0.004)
    assert names(compare(before, fitted(worse(longer, factors), 5, longer), effort=0.1)) == expected


def test_with_a_dem_the_detectors_are_listed():
    dem = STATED.detector_error_model(decompose_errors=True)
    result = compare(fitted(STATED, 6, dem), fitted(worse(STATED, {READOUT: 5}), 7, dem))
    assert (result["changed"], result["changes"]) == (True, [])
    assert [x["coordinates"] for x in result["detectors"]] == [
        STATED.get_final_qubit_coordinates()[9]
    ]


def test_the_command_prints_sentences(before, tmp_path, capsys):
    save_rates(fitted(worse(STATED, {GATE: 5}), 8), after := str(tmp_path / "after"))
    save_rates(before, earlier := str(tmp_path / "before"))
    STATED.to_file(circuit := str(tmp_path / "c.stim"))
    for first, second in (earlier, after), (after, circuit):
        command.run(
            parser().parse_args(["compare", "--rates", first, "--to", second, "--effort", "0.1"])
        )
        text = capsys.readouterr().out
        assert f"to {after}" in text
        assert "1. The CX between qubits 11 (4, 2) and 10 (3, 3) got worse" in text
        assert np.isfinite(float(text.split("adds ")[1].split()[0]))
