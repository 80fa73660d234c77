from dataclasses import replace

import numpy as np
import pytest
import stim

from driftdem import estimate, predict
from driftdem.events.record import as_events
from driftdem.fit import fit
from driftdem.structure.find import find_structure

N = 40_000
T = np.arange(N)
SHAPES = {
    "line": 1 + 0.8 * np.sin(2 * np.pi * T / 3100 + 1),
    "step": np.where(T < 23_456, 0.5, 1.8),
    "burst": 0.8 + 5 * np.exp(-np.abs(T - 9000) / 900) * (T >= 9000),
    "telegraph": np.where(np.sin(T**2 / 4e7) > 0, 0.3, 1.7),
    "ramp": 0.2 + 1.6 * T / N,
}


def leftover(rates, p, column):
    """The squared error, as a share of what the best constant would have."""
    return np.mean((rates.p[rates.row(T), column] - p[:N, column]) ** 2) / p[:N, column].var()


@pytest.mark.parametrize("shape", SHAPES)
def test_one_drifting_edge_is_followed_and_the_others_stay(memory, history, shape):
    s = find_structure(memory("repetition_code:memory", distance=5, rounds=N - 1, p=0.015))
    p = np.tile(s.prior, (N, 1))
    column = int(np.argmax(s.prior[: s.bulk] * (s.detectors[: s.bulk, 1] >= 0)))
    p[:, column] *= SHAPES[shape]
    rates = estimate(s, history(s, p, "rounds", seed=1))
    # A burst has few counts: over six seeds, 0.04 to 0.30 is left.
    assert leftover(rates, p, column) < (0.35 if shape == "burst" else 0.2)
    others = np.delete(rates.p, column, axis=1)
    assert np.median(others.std(axis=0) / others.mean(axis=0)) < 0.05


@pytest.mark.parametrize("code", ["surface_code:rotated_memory_z", "color_code:memory_xyz"])
def test_hyperedges_follow_a_drift_over_shots(memory, history, code):
    s = find_structure(memory(code, rounds=3, p=0.003))
    p = np.outer(SHAPES["line"], s.prior)
    rates = estimate(s, history(s, p, "shots", seed=2))
    hyperedges = np.flatnonzero(s.detectors[:, 2] >= 0)
    assert rates.structure.labels == s.labels
    assert np.median([leftover(rates, p, c) for c in hyperedges]) < 0.15


def test_a_hyperedge_that_drifts_alone_is_told_from_its_edges(history):
    dem = "".join(f"error(0.03) {t}\n" for t in ("D0 D1", "D2 D3", "D0 D1 ^ D2 D3", "D0", "D3"))
    s = find_structure(stim.DetectorErrorModel(dem))
    p = np.tile(s.prior, (N, 1))
    column, edge = s.labels.index("D0 D1 D2 D3"), s.labels.index("D0 D1")
    p[:, column] *= SHAPES["step"]
    rates = estimate(s, history(s, p, "shots", seed=3))
    assert leftover(rates, p, column) < 0.1
    assert rates.p[rates.row([5000, 35_000]), edge] == pytest.approx(0.03, rel=0.2)


def test_still_records_give_a_static_model_whose_intervals_cover(memory):
    circuit = memory("repetition_code:memory", distance=5, rounds=5000, p=0.02)
    truth = find_structure(circuit)
    prior = replace(truth, classes=tuple(c._replace(prior=0.01) for c in truth.classes))
    sampler = circuit.compile_detector_sampler(seed=0)
    fits = [estimate(prior, sampler.sample(4, bit_packed=True)) for _ in range(25)]
    assert sum(len(rates.p) > 1 for rates in fits) <= 2
    errors = np.array([(r.p[0] - truth.prior[: truth.bulk]) / r.stderr[0] for r in fits])
    assert 0.92 <= np.mean(abs(errors) < 1.96) <= 0.985


@pytest.mark.parametrize("wrong", [0, 1e-9, 0.4])
def test_a_wrong_prior_washes_out(wrong):
    text = "error({}) D0 D1\nerror(0.02) D0\nerror(0.01) D1\nerror(0.03) D1 D2\nerror(0.02) D2"
    events = stim.DetectorErrorModel(text.format(0.05)).compile_sampler(seed=0).sample(100_000)[0]
    rates = estimate(stim.DetectorErrorModel(text.format(wrong)), events)
    assert rates.p[0] == pytest.approx([0.02, 0.05, 0.01, 0.03, 0.02], rel=0.1)


def test_thin_data_lean_on_the_prior(memory):
    circuit = memory(rounds=3)
    events = circuit.compile_detector_sampler(seed=0).sample(200)
    errors = {}
    for method in ("auto", "static"):
        rates = estimate(circuit, events, method=method)
        errors[method] = np.std(np.log(rates.p[0] / rates.structure.prior))
    assert errors["auto"] < 0.3 < 0.8 < errors["static"]


def test_drift_does_not_bias_the_mean_as_it_does_a_long_window(memory, history):
    s = find_structure(memory("repetition_code:memory", rounds=N - 1, p=0.04))
    p = np.outer(SHAPES["line"], s.prior)
    events = np.vstack([history(s, p, "rounds", seed) for seed in range(10)])
    bulk = s.detectors[: s.bulk, 1] >= 0
    bias = {}
    for method in ("auto", "static"):
        rates = estimate(s, events, method=method)
        bias[method] = rates.p[rates.row(T)][:, bulk].mean() / p[:, : s.bulk][:, bulk].mean() - 1
    assert abs(bias["auto"]) < 0.015 < 0.04 < bias["static"]


def test_it_decodes_better_than_a_static_model_when_edges_trade_places():
    text = "error({}) D0 L0\nerror(0.05) D0 D1\nerror({}) D1"
    halves = [stim.DetectorErrorModel(text.format(*p)) for p in ((0.2, 0.002), (0.002, 0.2))]
    samples = [dem.compile_sampler(seed=0).sample(20_000)[:2] for dem in halves]
    events, flips = map(np.vstack, zip(*samples, strict=True))
    errors = {
        method: (predict(estimate(halves[0], events, method=method), events) != flips).sum()
        for method in ("auto", "static")
    }
    assert errors["auto"] < 0.75 * errors["static"]


def test_a_sampled_bicycle_code_gains_from_the_correlators_of_the_whole_record(data, monkeypatch):
    circuit = stim.Circuit.from_file(next(data.glob("circuits/tesseract_bb_72_12_6_r6*")))
    truth = find_structure(circuit)
    factors = np.random.default_rng(0).lognormal(0, 0.7, len(truth.classes))
    classes = tuple(
        c._replace(prior=c.prior * x) for c, x in zip(truth.classes, factors, strict=True)
    )
    guess = replace(truth, classes=classes, circuit="")
    events = circuit.compile_detector_sampler(seed=0).sample(20_000, bit_packed=True)
    monkeypatch.setattr(fit, "_USUAL_WORK", 1 << 24)
    monkeypatch.setattr(fit, "_MOST_WORK", 1 << 24)

    def error():
        rates = fit.auto(guess, as_events(events, truth.num_detectors), "shots")
        assert rates.info["sampled"] < 0.05
        return np.average(abs(np.log(rates.pooled(0).p / truth.prior)), weights=truth.prior)

    with_correlators = error()
    monkeypatch.setattr(fit, "measure_moments", lambda *_: None)
    assert with_correlators < 0.8 * error()
