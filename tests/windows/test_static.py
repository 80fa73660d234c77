import re

import correlation
import numpy as np
import pytest
import stim

from driftdem import DataWarning, InputError, estimate, to_dem
from driftdem.rates.forward import expected_fractions
from driftdem.structure.find import find_structure


def by_detectors(rates):
    owner, _, detectors = rates.columns.mechanisms
    return {frozenset(row) - {-1}: c for row, c in zip(detectors.tolist(), owner, strict=True)}


def test_equations_1_and_2_agree_with_an_independent_implementation(memory):
    circuit = memory("repetition_code:memory", distance=4, rounds=1, p=0.03)
    events = circuit.compile_detector_sampler(seed=0).sample(20_000)
    dem = circuit.detector_error_model()
    rates = estimate(dem, events, method="static")
    assert not rates.structure.bulk
    columns = by_detectors(rates)
    theirs = correlation.cal_2nd_order_correlations(events, hyperedges=columns)
    assert rates.p[0, list(columns.values())] == pytest.approx(
        [theirs.get(e) for e in columns], rel=1e-6
    )


def test_hyperedges_agree_with_an_independent_implementation():
    dem = stim.DetectorErrorModel(
        "error(0.03) D0 D1 D2 D3 D4\nerror(0.05) D0 D1 D2\n"
        "error(0.04) D2 D3 D4\nerror(0.06) D1 D2\n"
        + "".join(f"error(0.0{d + 2}) D{d}\n" for d in range(5))
    )
    events = dem.compile_sampler(seed=0).sample(100_000)[0]
    rates = estimate(dem, events, method="static")
    columns = by_detectors(rates)
    theirs = correlation.cal_high_order_correlations(events, list(columns))
    for edge, c in columns.items():  # the peer solves for absent supersets too
        assert rates.p[0, c] == pytest.approx(theirs.get(edge), rel=1e-3 if len(edge) == 5 else 0.1)


@pytest.mark.parametrize(("axis", "rounds", "shots"), [("shots", 6, 20_000), ("rounds", 1000, 100)])
def test_intervals_cover_stims_true_model(memory, axis, rounds, shots):
    circuit, prior = memory(rounds=rounds), find_structure(memory(rounds=rounds, p=0.001))
    truth = find_structure(circuit)
    owner, _, detectors = truth.mechanisms
    expected = {
        tuple(row[row >= 0]): p for row, p in zip(detectors, truth.prior[owner], strict=True)
    }
    sampler, covered = circuit.compile_detector_sampler(seed=0), []
    for _ in range(12):
        rates = estimate(prior, sampler.sample(shots, bit_packed=True), method="static")
        p = [expected[c.detectors] for c in rates.structure.classes[: rates.p.shape[1]]]
        covered.extend(abs(rates.p[0] - p) < 1.96 * rates.stderr[0])
    assert rates.axis == axis
    assert 0.92 < np.mean(covered) < 0.98


def test_many_shots_measure_the_first_and_last_cycles_on_the_rounds_axis(memory, symptoms):
    prior = memory("repetition_code:memory", rounds=12, p=0.01)
    circuit = stim.Circuit("X_ERROR(0.15) 0") + prior[1:]
    events = circuit.compile_detector_sampler(seed=0).sample(50_000)
    found = symptoms(to_dem(estimate(prior, events, method="static", axis="rounds")))
    assert found == pytest.approx(symptoms(circuit.detector_error_model()), abs=0.006)


def test_a_bad_round_is_not_averaged_away(memory, symptoms):
    prior = memory("repetition_code:memory", rounds=8, p=0.01).detector_error_model()
    truth = stim.DetectorErrorModel("error(0.1) D8 D9") + prior
    rates = estimate(prior, truth.compile_sampler(seed=0).sample(50_000)[0], method="static")
    assert symptoms(to_dem(rates)) == pytest.approx(symptoms(truth), abs=0.006)


@pytest.mark.parametrize(("rounds", "shots"), [(6, 30_000), (30_000, 1)])
def test_rates_predict_the_activity_that_they_came_from(memory, rounds, shots):
    circuit = memory(rounds=rounds, p=0.01)
    events = circuit.compile_detector_sampler(seed=0).sample(shots, bit_packed=True)
    rates = estimate(circuit, events, method="static")
    activity = rates.activity
    seen = activity.counts.sum(axis=0) / activity.samples.sum() / activity.copies
    assert expected_fractions(rates, np.array([0]))[0] == pytest.approx(seen, rel=0.1)


@pytest.mark.parametrize(
    "name",
    [
        "deltakit_bb_72_12_6",
        "honeycomb_planar_si1000_r100",
        "tesseract_bb_72_12_6_r6",
        "tesseract_superdense_colour_d5_r5",
        "tesseract_surface_si1000_d5_r5",
    ],
)
@pytest.mark.filterwarnings("ignore::driftdem.DataWarning")
def test_third_party_circuits_are_recovered(data, symptoms, name):
    """The honeycomb is saturated as stated, so it is also scaled to where it can be measured."""
    text = (data / "circuits" / f"{name}.stim").read_text()

    def scaled(factor):
        channel = r"^(\s*(?:DEPOLARIZE\d|[XYZ]_ERROR|M\w*))\(([^)]*)\)"
        return stim.Circuit(
            re.sub(channel, lambda m: f"{m[1]}({float(m[2]) * factor})", text, flags=re.M)
        )

    for level in (1, 0.01) if "honeycomb" in name else (1,):
        circuit = scaled(1.5 * level)
        dem = circuit.detector_error_model(approximate_disjoint_errors=True)
        shots = 10**5 if "honeycomb" in name and level == 1 else 10**6
        sampler = dem.compile_sampler(seed=0)
        events = np.vstack(
            [sampler.sample(10**5, bit_packed=True)[0] for _ in range(shots // 10**5)]
        )
        found = symptoms(to_dem(estimate(scaled(level), events, method="static")))
        truth = symptoms(dem)
        error = np.median([abs(found[key] / p - 1) for key, p in truth.items() if p > 5e-4])
        print(f"{name} at {1.5 * level:g} times its noise: median error {error:.1%}")
        assert error < 0.08


def test_saturated_mechanisms_keep_their_prior_with_a_warning():
    prior = stim.DetectorErrorModel("error(0.3) D0\nerror(0.1) D1")
    events = np.random.default_rng(0).random((5000, 2)) < [0.5, 0.2]
    with pytest.warns(DataWarning) as caught:
        rates = estimate(prior, events, method="static")
    assert any("D0 keep their prior" in str(warning.message) for warning in caught)
    assert rates.p[0] == pytest.approx([0.3, 0.2], abs=0.02)
    assert rates.stderr[0, 0] > 0.2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "best"}, "unknown method"),
        ({"window": 10}, "auto method takes no window"),
        ({"method": "sliding", "window": 0}, "positive whole number"),
        ({"method": "static", "causal": True}, "only the auto method"),
        ({"axis": "rounds"}, "too few repeating cycles"),
        ({"axis": "time"}, "rounds or shots"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        estimate(stim.DetectorErrorModel("error(0.1) D0"), np.zeros((50, 1), bool), **options)
