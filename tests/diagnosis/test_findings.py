import json

import numpy as np
import pytest
import stim

from driftdem import estimate, findings, predict, read_events
from driftdem.structure.find import find_structure
from driftdem.structure.sites import Sites

T = np.arange(40_000)


@pytest.fixture(scope="module")
def found(memory, history):
    """The findings when the classes at one site, or all, follow a shape."""

    def run(shape, axis="rounds", local=False, seed=0):
        rounds = len(T) - 1 if axis == "rounds" else 4
        s = find_structure(memory("repetition_code:memory", distance=7, rounds=rounds, p=0.01))
        moves = [not local or {Sites(s).of(d) for d in c.detectors} == {2} for c in s.classes]
        p = s.prior * np.where(moves, shape[:, None], 1)
        result = findings(estimate(s, history(s, p, axis, seed), method="static"))
        return json.loads(json.dumps(result, allow_nan=False)), Sites(s)

    return run


@pytest.mark.parametrize("axis", ["rounds", "shots"])
def test_periods_are_found_without_their_harmonics(found, axis):
    result, _ = found(
        1 + 0.6 * np.sin(2 * np.pi * T / 5300) + 0.3 * np.sin(2 * np.pi * T / 830), axis
    )
    assert result["drift"]
    assert [line["period"] for line in result["lines"]] == pytest.approx([5300, 830], rel=0.01)
    assert [line["amplitude"] for line in result["lines"]] == pytest.approx([0.6, 0.3], rel=0.2)
    assert not result["events"]


@pytest.mark.parametrize("factor", [0.25, 3])
def test_a_step_is_placed_in_time_and_on_its_detector(found, factor):
    result, sites = found(np.where(T < 17_000, 1, factor), local=True)
    (event,) = result["events"]
    assert (event["kind"], event["detectors"]) == ("step", [sites.names[2]])
    assert event["start"] == pytest.approx(17_000, abs=400)
    assert (event["factor"] > 1) == (factor > 1)
    assert not result["lines"]


def test_a_decaying_burst_on_a_line_is_one_event(found):
    burst = 5 * np.exp(-abs(T - 30_000) / 300) * (T >= 30_000)
    result, _ = found(1 + 0.4 * np.sin(2 * np.pi * T / 7000) + burst, "shots")
    (event,) = result["events"]
    assert (event["kind"], event["start"]) == ("burst", pytest.approx(30_000, abs=32))
    assert [line["period"] for line in result["lines"]] == pytest.approx([7000], rel=0.02)


@pytest.mark.parametrize("slope", [1, -1])
def test_a_ramp_is_no_line_or_step_and_has_its_source(found, slope):
    result, _ = found(1 + slope * (T / len(T) - 0.5))
    (event,) = result["events"]
    assert (event["kind"], event["sources"][0]["operation"], result["lines"]) == ("ramp", "all", [])
    assert (event["sources"][0]["factor"] > 1) == (event["factor"] > 1) == (slope > 0)


@pytest.mark.parametrize(("rounds", "shots"), [(4, 8000), (8000, 1)])
def test_still_records_seldom_raise_an_alarm(memory, rounds, shots):
    circuit = memory(rounds=rounds)
    s, sampler = find_structure(circuit), circuit.compile_detector_sampler(seed=0)
    records = (sampler.sample(shots, bit_packed=True) for _ in range(60))
    alarms = [findings(estimate(s, e, method="static", pairs_only=True))["drift"] for e in records]
    assert np.mean(alarms) <= 0.05


@pytest.mark.parametrize(
    ("folder", "kind", "start", "within", "most"),
    [
        ("sycamore/surface_code_bX_d3_r25_center_5_3", "burst", 44_200, 100, None),
        ("sycamore/surface_code_bZ_d5_r05_center_5_5", "burst", 25_500, 100, None),
        ("sycamore/surface_code_bZ_d3_r09_center_3_5", None, None, None, None),
        ("ibm_repetition_d3_r5", "step", 692_348, 1000, 135_000),
    ],
)
def test_hardware_events_are_found_and_auto_decodes_well(data, folder, kind, start, within, most):
    """Without a bound, the one to beat is the record's own p_ij models on their halves."""
    import pymatching

    folder = data / folder
    circuit = stim.Circuit.from_file(next(folder.glob("circuit_noisy*.stim")))
    record = read_events(folder, circuit)
    rates, flips = estimate(circuit, record.events), record.flips()
    if kind:
        event = findings(rates)["events"][0]
        assert (event["kind"], event["start"]) == (kind, pytest.approx(start, abs=within))
    if most is None:
        most, shots = 0, record.events.block(0, record.events.shots)
        for half, name in enumerate(["odd_for_even", "even_for_odd"]):
            dem = stim.DetectorErrorModel.from_file(folder / f"pij_from_{name}.dem")
            theirs = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
            guess = theirs.decode_batch(
                shots[half::2], bit_packed_shots=True, enable_correlations=True
            )
            most += (guess != flips[half::2]).sum()
    errors = (predict(rates, record.events, decoder="correlated") != flips).sum()
    print(f"{folder.name}: {errors} failures against {most}")
    assert errors <= most
