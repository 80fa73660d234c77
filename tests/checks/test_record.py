"""What is wrong with a record itself: faulty detectors, raw syndromes, order and length."""

from collections import Counter

import numpy as np
import pytest
import stim

from driftdem import DataWarning, estimate, read_events
from driftdem.checks.layout import check_shot_length
from driftdem.checks.shots import ShotSample
from driftdem.events.record import as_events
from driftdem.structure.find import find_structure

pytestmark = pytest.mark.filterwarnings("ignore::driftdem.DataWarning")


def sample(circuit, shots, seed=1):
    return circuit.compile_detector_sampler(seed=seed).sample(shots)


def warned(model, events, **options):
    return "\n".join(estimate(model, events, method="static", **options).info["warnings"])


@pytest.mark.parametrize(("rounds", "shots"), [(5, 5000), (40_000, 1)])
def test_each_fault_is_named_and_a_wrong_noise_level_is_none(memory, rounds, shots):
    circuit = memory(rounds=rounds)
    for p in 1e-4, 0.005, 0.015:
        assert warned(circuit, sample(memory(rounds=rounds, p=p), shots)) == ""
    good = sample(circuit, shots)
    assert warned(circuit, good, pairs_only=True) == ""
    points = circuit.get_detector_coordinates(only=range(40))
    place = next(d for d in range(4, 12) if points[d][:2] == [2, 2])
    site = np.arange(good.shape[1]) % 8 == place % 8
    site[:4] = site[-4:] = False
    assert "is a qubit stuck or not read at (2, 2)" in warned(circuit, good & ~site)
    assert "fired always: is a readout or the reference inverted at (2, 2)?" in warned(
        circuit, good | site
    )
    assert "no detector fired" in warned(circuit, good & False)
    random = np.random.default_rng(0)
    assert "raw syndromes" in warned(circuit, random.random(good.shape) < 0.5)
    assert "another circuit" in warned(circuit, random.random(good.shape) < good.mean())
    mixed = good.reshape(shots, -1, 8)[:, :, [3, 7, 0, 5, 1, 4, 2, 6]].reshape(shots, -1)
    assert "another circuit" in warned(circuit, mixed)


def test_warnings_give_the_site_and_the_measured_figure(memory):
    circuit = memory(distance=5, rounds=6, p=0.002)
    events, random = sample(circuit, 20_000), np.random.default_rng(0)
    points = circuit.get_detector_coordinates()

    def at(*places):
        return np.array([tuple(points[d][:2]) in places for d in points])

    text = warned(circuit, np.where(at((4, 4), (6, 2)), random.random(events.shape) < 0.5, events))
    random_sites, saturated = (
        next(line for line in text.splitlines() if words in line)
        for words in ("near 50%", "keep their prior")
    )
    for line in random_sites, saturated:
        assert "(4, 4)" in line and "(6, 2)" in line and "more" not in line

    often = events.copy()
    often[:, 40] = np.arange(len(events)) * 7919 % 100 < 76
    assert "D40 fired in 76% of samples" in warned(circuit, often)
    quarter = np.where(np.arange(len(points)) % 4, events, random.random(events.shape) < 0.46)
    assert "25% of the detectors fired near 50%" in warned(circuit, quarter)


def test_detectors_that_the_model_says_cannot_fire_or_always_do_are_no_fault():
    quiet = stim.Circuit.generated(
        "repetition_code:memory", distance=7, rounds=5, before_round_data_depolarization=0.05
    )
    events = sample(quiet, 5000)
    assert not events[:, -1].any()
    assert warned(quiet, events) == ""
    loud = stim.DetectorErrorModel("error(0.98) D0\nerror(0.02) D0 D1\nerror(0.02) D1")
    assert warned(loud, loud.compile_sampler(seed=0).sample(5000)[0]) == ""


def test_an_inverted_measurement_is_blamed_for_its_two_detectors():
    text = "error(0.02) D0\nerror({}) D0 D1\nerror(0.02) D1 D2\nerror(0.02) D2"
    events = stim.DetectorErrorModel(text.format(0.9)).compile_sampler(seed=0).sample(20_000)[0]
    rates = estimate(stim.DetectorErrorModel(text.format(0.02)), events, method="static")
    assert dict(zip(rates.labels, rates.p[0], strict=True)) == pytest.approx(
        {"D0": 0.02, "D0 D1": 0.9, "D1 D2": 0.02, "D2": 0.02}, abs=0.01
    )


@pytest.mark.parametrize(("distance", "rounds", "p"), [(3, 2, 0.02), (5, 6, 0.01), (9, 20, 0.003)])
def test_raw_syndromes_far_from_one_half_are_named(memory, distance, rounds, p):
    circuit = memory("repetition_code:memory", distance, rounds, p)
    events = sample(circuit, 5000).reshape(5000, rounds + 1, distance - 1)
    text = warned(circuit, np.logical_xor.accumulate(events, axis=1))
    assert "raw syndromes" in text and "another circuit" not in text


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("rounds", "shots"), [(6, 3000), (5000, 1)])
def test_auto_stays_finite_on_raw_syndromes(memory, rounds, shots):
    circuit = memory("repetition_code:memory", 5, rounds, 0.02)
    raw = np.logical_xor.accumulate(sample(circuit, shots).reshape(shots, -1, 4), axis=1)
    rates = estimate(circuit, raw)
    assert "raw syndromes" in rates.info["warnings"][0] and np.isfinite(rates.p).all()


@pytest.mark.parametrize(
    ("run", "model", "cause"), [(3, 5, "2 fewer"), (7, 5, "2 more"), (5, 10, "5 fewer")]
)
def test_a_b8_file_of_another_round_count(memory, run, model, cause):
    stream = np.packbits(sample(memory(rounds=run), 20_000), axis=1, bitorder="little")
    assert f"a run with {cause} rounds" in warned(memory(rounds=model), stream.reshape(-1, model))


@pytest.mark.parametrize(("run", "model"), [(20, 100), (100, 20), (70, 100), (100, 100)])
def test_long_shots_of_another_round_count(memory, run, model):
    circuit = memory("repetition_code:memory", 25, model)
    events = sample(memory("repetition_code:memory", 25, run), 3 * 21 * 101)
    stream = np.packbits(events, axis=1, bitorder="little").reshape(-1, 3 * (model + 1))
    cause = f"a run with {abs(run - model)} {'more' if run > model else 'fewer'} rounds"
    text = warned(circuit, stream)
    assert text == "" if run == model else cause in text


def test_heavy_errors_are_no_other_round_count():
    sets = (" ".join(f"D{d}" for d in range(8 * k, 8 * k + 16)) for k in range(305))
    dem = stim.DetectorErrorModel("".join(f"error(0.001) {x}\n" for x in sets))
    events = dem.compile_sampler(seed=0).sample(10_000)[0]
    record = as_events(events, dem.num_detectors)
    assert check_shot_length(find_structure(dem), ShotSample(record, record)) is None


@pytest.mark.parametrize("period", [20, 50, 100])
def test_drift_with_a_period_of_whole_shots_is_no_other_round_count(memory, period):
    quiet, noisy = (sample(memory(distance=5, rounds=6, p=p), 30_000) for p in (0.003, 0.012))
    events = np.where(np.arange(30_000)[:, None] % period < period / 3, noisy, quiet)
    assert "repeat every" not in warned(memory(distance=5, rounds=6), events)


@pytest.mark.parametrize(("distance", "p", "shots"), [(3, 1e-4, 100_000), (7, 5e-4, 300)])
def test_counts_in_which_only_the_empty_shot_is_common(memory, distance, p, shots):
    circuit = memory(distance=distance, rounds=2 * distance, p=p)
    events = sample(circuit, shots)
    grouped = events[np.argsort(events.any(axis=1), kind="stable")]
    assert "in a row have no detection" in warned(circuit, grouped)
    assert "sorted" not in warned(circuit, events)
    events[: shots // 10] = False  # a readout that is dead for a while is drift
    assert "sorted" not in warned(circuit, events)


@pytest.mark.parametrize("method", ["auto", "sliding"])
@pytest.mark.parametrize("order", ["sorted", "as first seen", "commonest first"])
def test_shots_from_counts_are_fitted_without_drift(memory, order, method):
    circuit = memory("repetition_code:memory", distance=5, rounds=4, p=0.02)
    events = sample(circuit, 10_000)
    counts = Counter(map(tuple, events.tolist()))
    keys = {"sorted": sorted(counts), "as first seen": list(counts)}
    keys["commonest first"] = [key for key, _ in counts.most_common()]
    grouped = np.array([key for key in keys[order] for _ in range(counts[key])])
    with pytest.warns(DataWarning, match="sorted or grouped"):
        rates = estimate(circuit, grouped, method=method)
    assert rates.info["ordered"] is False and rates.bins == 1 and len(rates.info["warnings"]) == 1
    honest = estimate(circuit, events, method="static").pooled().p
    assert rates.pooled().p.sum() == pytest.approx(honest.sum(), rel=0.03)


@pytest.mark.parametrize("leading", [0, -1])
def test_shots_in_the_order_of_their_measurements(memory, leading):
    circuit = memory(distance=5, rounds=5, p=0.002)
    measurements = circuit.compile_sampler(seed=0).sample(5000)
    order = np.lexsort(measurements.T if leading else measurements.T[::-1])
    converter = circuit.compile_m2d_converter()
    events = converter.convert(measurements=measurements[order], append_observables=False)
    assert "sorted or grouped" in warned(circuit, events)


def test_bursts_and_steps_are_not_sorting(memory):
    levels = [(0.002, 3000), (0.08, 40), (0.002, 3000), (0.05, 500), (0.0001, 3000)]
    runs = [sample(memory(rounds=5, p=p), shots, seed) for seed, (p, shots) in enumerate(levels)]
    assert "ordered" not in estimate(memory(rounds=5), np.vstack(runs), method="static").info
    quiet, loud = (sample(memory(rounds=5, p=p), 20_000) for p in (1e-5, 0.02))
    brief = np.repeat(np.random.default_rng(0).random(4000) < 0.05, 5)[:, None]
    assert "sorted" not in warned(memory(rounds=5), np.where(brief, loud, quiet))


def test_of_the_hardware_records_only_the_counts_are_out_of_order(data):
    folders = [*(data / "sycamore").glob("*bZ*"), data / "ibm_sherbrooke_r1"]
    for folder in folders:
        circuit = stim.Circuit.from_file(folder / "circuit_noisy.stim")
        info = estimate(circuit, read_events(folder, circuit).events, method="static").info
        counts = "sherbrooke" in folder.name
        assert info.get("ordered", True) != counts
        assert counts or all("does not fit" in text for text in info["warnings"])
