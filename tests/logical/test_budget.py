import json
from dataclasses import replace

import numpy as np
import pytest
import stim
from scipy.stats import binom

from driftdem import InputError, estimate, predict
from driftdem.errors import Concern, DataWarning, warnings_info
from driftdem.logical.budget import budget
from driftdem.logical.forecast import Forecast, Precision, simulate, variance
from driftdem.logical.layout import Layout
from driftdem.logical.regimes import Timeline
from driftdem.rates.table import Table
from driftdem.reporting.budget_text import budget_lines
from driftdem.simulate.library import memory
from driftdem.validation.budget import counted, exact

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def vote(ps, first=0, observable=0):
    """A majority vote of bits that flip with these probabilities."""
    ends = [f"L{observable}", *(f"D{first + k}" for k in range(len(ps) - 1)), ""]
    return "".join(f"error({p}) {ends[k]} {ends[k + 1]}\n" for k, p in enumerate(ps))


def of(text):
    return exact(stim.DetectorErrorModel(text))


def moving(rates, factors, edges):
    p = np.outer(factors, rates.structure.prior)
    return replace(rates, edges=np.array(edges), table=Table(p, 0.01 * p))


def test_a_rate_too_rare_to_count_is_the_binomial_tail():
    result = budget(of(vote([1e-6] * 5)), effort=0.1)
    truth = binom.sf(2, 5, 1e-6)  # 1e-17, which 1 - P cannot hold
    assert result["logical_error_rate"] == pytest.approx(truth, rel=0.4, abs=0)
    assert result["elasticity"] == pytest.approx(3, abs=0.05)


def test_shares_are_the_derivatives_of_a_closed_form():
    """Two of three fail: P = ab + bc + ca - 2abc, and each bit is a source of its own."""
    a, b, c = ps = 0.02, 0.04, 0.08
    noise = "\n".join(f"X_ERROR({p}) {q}" for q, p in enumerate(ps))
    circuit = stim.Circuit(
        f"R 0 1 2\nTICK\n{noise}\nM 0 1 2\nDETECTOR rec[-3] rec[-2]\nDETECTOR rec[-2] rec[-1]\n"
        "OBSERVABLE_INCLUDE(0) rec[-1]"
    )
    result = budget(exact(circuit), effort=0.5)
    slopes = np.array([x * (y + z - 2 * y * z) for x, y, z in ((a, b, c), (b, c, a), (c, a, b))])
    assert result["logical_error_rate"] == pytest.approx(
        a * b + b * c + c * a - 2 * a * b * c, 0.04
    )
    assert [row["qubits"] for row in result["sources"]] == [[2], [1], [0]]
    for row in result["sources"]:
        (qubit,) = row["qubits"]
        assert row["p"] == pytest.approx(ps[qubit], 0.01)
        assert row["share"] == pytest.approx(slopes[qubit] / slopes.sum(), abs=0.015)
    assert result == json.loads(json.dumps(budget(exact(circuit), effort=0.5), allow_nan=False))


def test_standard_errors_match_the_scatter_between_simulations():
    rates = exact(memory(3, 6, 0.002).detector_error_model(decompose_errors=True))
    layout, levels = Layout(rates, "matching"), Timeline(rates).levels(np.ones(1))
    runs = []
    for seed in range(30):
        forecast = Forecast(layout, levels, 0, [seed])
        simulate([forecast], np.ones(1), np.inf, Precision(0.06, 0.2, 1e6))
        hazard = forecast.hazard()
        share = hazard[:, 1:40].sum(axis=1) / hazard[:, 1:].sum(axis=1)
        runs.append([(x[0], variance(x)) for x in (hazard[:, 0], share)])
    values, variances = np.transpose(runs)
    assert values.std(axis=1) / np.sqrt(variances.mean(axis=1)) == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize("rounds", [4, 100])
def test_the_rate_is_the_one_that_stim_and_pymatching_count(rounds):
    circuit = memory(3, rounds, 0.003)
    shots = 3_000_000 // (rounds + 10)
    result = budget(exact(circuit), effort=0.25)
    assert result["logical_error_rate"] == pytest.approx(counted(circuit, shots, 1) / shots, 0.07)
    assert sum(row["share"] for row in result["sources"]) == pytest.approx(1)


def test_a_short_burst_and_a_fast_wave_count_in_full():
    factors = np.where(np.arange(5000) // 10 == 300, 8, 1 + 0.8 * np.sin(np.arange(5000)))
    result = budget(moving(of(vote([0.01] * 5)), factors, np.arange(5001)), effort=0.3)
    truth, course = binom.sf(2, 5, 0.01 * factors), result["over_time"]
    assert result["logical_error_rate"] == pytest.approx(truth.mean(), 0.06)
    ratio = np.repeat(course["logical_error_rate"], np.diff(course["edges"])) / truth
    assert np.all(abs(np.log(ratio)) < 0.25)


def test_one_long_shot_has_a_rate_per_cycle():
    long, short = (
        memory(3, rounds, 0.01, code="repetition_code:memory") for rounds in (100_000, 50)
    )
    rates = estimate(long, long.compile_detector_sampler(seed=1).sample(1), method="static")
    result = budget(rates, effort=0.2)
    events, flips = short.compile_detector_sampler(seed=1).sample(60_000, separate_observables=True)
    per_cycle = -np.log1p(-2 * (predict(exact(short), events) != flips).mean()) / 2 / 50
    assert result["per_cycle"]["logical_error_rate"] == pytest.approx(per_cycle, 0.08)
    assert result["logical_error_rate"] == pytest.approx(0.5)
    assert "per cycle" in budget_lines(rates, result)[0]


def test_several_loops_are_each_extended(surgery):
    circuit = surgery([60, 4, 90], [0.004, 0.01, 0.008])
    events, flips = circuit.compile_detector_sampler(seed=1).sample(
        15_000, separate_observables=True
    )
    rates = exact(circuit)
    count = (predict(rates, events) != flips).mean()
    assert budget(rates, effort=0.05)["logical_error_rate"] == pytest.approx(count, 0.1)


def test_any_observable_fails_a_shot_and_undetected_errors_are_unexplained():
    text = vote([0.05] * 3) + vote([0.95] * 3, first=2, observable=1) + "error(0.99) L0"
    result, one = budget(of(text), effort=0.5), binom.sf(1, 3, 0.05)
    assert result["logical_error_rate"] == pytest.approx(1 - (1 - one) ** 2 * 0.99, 0.04)
    assert result["unexplained"]["share"] == pytest.approx(0.01 / (0.01 + 4 * one), abs=0.03)
    assert result["sources"] == []


def test_what_is_out_of_reach_is_bounded_and_not_guessed():
    rates = of(vote([0.01] * 41))
    result = budget(rates, effort=0.002)
    assert result["logical_error_rate"] is None and result["noise_scale"] > 1
    assert binom.sf(20, 41, 0.01) < result["high"] < 0.2
    assert "too rare" in budget_lines(rates, result)[0]


@pytest.mark.parametrize("text", ["error(0.1) D0 L0", "error(0.1) D0\nlogical_observable L0"])
def test_a_model_that_never_fails_has_no_shares(text):
    rates = of(text)
    result = budget(rates, effort=0.02)
    assert result["high"] < 0.001
    assert "No shares" in " ".join(budget_lines(rates, result))
    json.dumps(result, allow_nan=False)


def test_refusals_name_their_cause():
    with pytest.raises(InputError, match="no observable"):
        budget(of("error(0.1) D0"))
    with pytest.raises(InputError, match="hyperedge"):
        budget(of("error(0.1) D0 D1 D2 L0"))
    with pytest.raises(InputError, match="use matching, correlated, belief"):
        budget(of(vote([0.1] * 3)), decoder="bposd")
    with pytest.raises(InputError, match="effort"):
        budget(of(vote([0.1] * 3)), effort=0)


@pytest.mark.parametrize("decoder", ["correlated", "belief"])
def test_the_rate_is_that_of_the_decoder_in_use(decoder):
    """The loop is cut, so this also holds the periodic block against the real one."""
    circuit = memory(3, 20, 0.002)
    circuit = stim.Circuit(
        str(circuit).replace("DEPOLARIZE1(0.002) 1 3", "PAULI_CHANNEL_1(0.002, 0.025, 0.002) 1 3")
    )
    events, flips = circuit.compile_detector_sampler(seed=1).sample(4000, separate_observables=True)
    rates = exact(circuit)
    count, plain = (
        (predict(rates, events, decoder=x) != flips).mean() for x in (decoder, "matching")
    )
    result = budget(rates, decoder=decoder, effort=0.05)
    assert result["logical_error_rate"] == pytest.approx(
        count, 0.1 if decoder == "correlated" else 0.2
    )
    assert plain > 1.1 * result["logical_error_rate"]
    per_round = (1 - (1 - 2 * result["logical_error_rate"]) ** (1 / 20)) / 2
    assert result["per_cycle"]["logical_error_rate"] == pytest.approx(per_round)


def ring(flip, rounds):
    """A stability experiment: its observable is the product of the checks of a ring of three."""
    checks = f"MPP({flip}) X0*X1 X1*X2 X2*X0"
    detectors = "".join(f"DETECTOR({j}, 0) rec[{j - 3}] rec[{j - 6}]\n" for j in range(3))
    step = f"TICK\nZ_ERROR(0.002) 0 1 2\nTICK\n{checks}\n"
    return stim.Circuit(
        f"R 0 1 2\n{step}OBSERVABLE_INCLUDE(0) rec[-1] rec[-2] rec[-3]\n"
        f"REPEAT {rounds - 1} {{\n{step}{detectors}SHIFT_COORDS(0, 1)\n}}"
    )


def test_failures_that_run_along_time_are_simulated_at_full_length():
    circuit = ring(0.3, 51)
    result = budget(exact(circuit), effort=0.03)
    assert result["logical_error_rate"] == pytest.approx(counted(circuit, 10_000, 1) / 1e4, 0.25)
    assert result["per_cycle"]["rounds"] == 51


def test_a_quiet_stability_experiment_ends_with_a_bound():
    result = budget(exact(ring(0.001, 100_000)), effort=0.01)
    assert result["logical_error_rate"] is None and result["high"] < 0.5
    assert "only so many were simulated" in result["warnings"][0]


def test_a_dead_readout_leads_the_shares_with_the_gain_of_its_repair():
    """Its checks join across all the rounds, so the loop must not be cut either."""
    dead, sound = (memory(3, 24, 0.002, {("MR", (9,)): p}) for p in (0.5, 1e-9))
    rates = exact(dead)
    result = budget(rates, effort=0.05)
    before, after = (counted(circuit, 20_000, 1) / 20_000 for circuit in (dead, sound))
    assert result["logical_error_rate"] == pytest.approx(before, 0.1)
    (broken,) = result["broken"]
    assert broken["qubits"] == result["sources"][0]["qubits"] == [9]
    assert broken["gain"] == pytest.approx(1 - after / before, abs=0.07)
    assert sum(row["share"] for row in result["kinds"]) == pytest.approx(1)
    assert "which is broken" in " ".join(budget_lines(rates, result))


def test_an_inverted_readout_costs_what_its_complement_does():
    results = [
        budget(exact(memory(3, 4, 0.004, {("MR", (9,)): p})), effort=0.03) for p in (0.05, 0.95)
    ]
    rates = [result["logical_error_rate"] for result in results]
    shares = [next(x["share"] for x in r["operations"] if x["operation"] == "MR") for r in results]
    assert rates[0] == pytest.approx(rates[1], 0.1)
    assert shares[0] == pytest.approx(shares[1], abs=0.03)
    assert not results[1]["broken"]


def test_a_decoder_that_only_guesses_has_no_shares():
    result = budget(exact(memory(3, 4, 0.5)), effort=0.01)
    assert result["high"] == result["per_cycle"]["high"] == 0.5
    assert result["sources"][0]["share"] is None


def test_crosstalk_that_was_discovered_has_the_share_that_differences_show():
    model = memory(3, 4, 0.003)
    weak, truth, strong = (
        stim.Circuit(str(model).replace("MR ", f"E({p}) X1 X12\nMR ")) for p in (0.015, 0.03, 0.045)
    )
    events = truth.compile_detector_sampler(seed=1).sample(20_000)
    rates = estimate(model, events, method="static", discover=True)
    result = budget(rates, effort=0.1)
    (pair,) = result["crosstalk"]
    low, high = (counted(x, 200_000, 1, truth) / 200_000 for x in (weak, strong))
    slope = pair["share"] * result["elasticity"] * result["logical_error_rate"]
    assert slope == pytest.approx(high - low, 0.3)
    assert pair["share"] == next(x["share"] for x in result["kinds"] if x["kind"] == "crosstalk")
    assert "shares of crosstalk" in " ".join(budget_lines(rates, result))


def test_a_misfit_makes_the_rate_a_lower_bound():
    rates = of(vote([0.1] * 3))
    rates = replace(rates, info=warnings_info([DataWarning("it misfits", Concern.MISFIT)]))
    result = budget(rates, effort=0.01)
    assert result["lower_bound"] and result["warnings"] == ["it misfits"]
    assert "lower bound" in " ".join(budget_lines(rates, result))


def test_two_erasures_of_a_bit_do_not_cancel_its_herald():
    """Three bits then fail only if all are erased, and half of the time."""
    p = 0.2
    heralds = "".join(f"HERALDED_ERASE({p}) {q}\nDETECTOR rec[-1]\n" for q in range(3))
    circuit = stim.Circuit(
        f"R 0 1 2\nTICK\nX_ERROR(0.0001) 0 1 2\n{heralds}M 0 1 2\nDETECTOR rec[-3] rec[-2]\n"
        "DETECTOR rec[-2] rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    fires = 2 * p / 2 * (1 - p / 2)  # in stim's DEM, by one of two mechanisms
    result = budget(exact(circuit), decoder="belief", effort=0.03)
    assert result["logical_error_rate"] == pytest.approx(fires**3 / 2, 0.25)


def test_shots_too_short_to_show_leakage_give_a_lower_bound():
    for rounds in 1, 3:
        circuit = memory(3, rounds, 0.01)
        events = circuit.compile_detector_sampler(seed=1).sample(2000)
        rates = estimate(circuit, events, method="static")
        result = budget(rates, effort=0.01)
        said = "cannot show leakage" in " ".join(budget_lines(rates, result))
        assert result["lower_bound"] == said == (rounds == 1)
