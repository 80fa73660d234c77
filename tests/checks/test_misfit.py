"""Fitted rates, compared with their record."""

import numpy as np
import pytest
import stim

from driftdem import DataWarning, estimate
from driftdem.checks.misfit import CHECK
from driftdem.checks.pairs import INSIDE, OUTSIDE, measure_pairs
from driftdem.correlators.timeline import Timeline
from driftdem.events.record import Events
from driftdem.structure.find import find_structure

EVERY_METHOD = [
    {"method": "auto"},
    {"method": "auto", "causal": True},
    {"method": "static"},
    {"method": "sliding", "window": 4000},
    {"method": "iterative"},
    {"method": "relative"},
]


def repetition(**noise):
    return stim.Circuit.generated("repetition_code:memory", distance=5, rounds=6, **noise)


def test_covariances_agree_with_numpy_and_with_the_closed_form(memory):
    circuit = memory(rounds=6, p=0.01)
    structure, events = (
        find_structure(circuit),
        circuit.compile_detector_sampler(seed=0).sample(64_000),
    )
    record = Events.from_array(events, structure.num_detectors)
    pairs = measure_pairs(Timeline(structure, "shots"), record, CHECK, pairs_only=False)
    grid, x = pairs.sample.detectors, events.astype(float)
    differences = x[::2] - x[1::2]
    direct = np.pad(differences.T @ differences / len(x), (0, 1))  # an absent detector is -1
    for lag in 1, 2:
        measured = sum(pairs.shapes(side).covariance[lag] for side in (INSIDE, OUTSIDE))
        wanted = sum(direct[np.ix_(a, b)] for a, b in zip(grid, grid[lag:], strict=False))
        assert measured == pytest.approx(wanted)
    fired, covariance = pairs.links.predict(structure.prior)
    first, second = (grid.ravel()[cells] for cells in (pairs.links.first, pairs.links.second))
    assert covariance == pytest.approx(np.cov(x.T)[first, second], abs=2e-3)
    assert fired[grid.ravel() >= 0] == pytest.approx(x.mean(axis=0)[grid[grid >= 0]], abs=6e-3)


@pytest.mark.parametrize("options", EVERY_METHOD, ids=str)
def test_missing_mechanisms_draw_a_warning_that_is_kept(options):
    model = repetition(before_round_data_depolarization=0.04)
    truth = repetition(before_round_data_depolarization=0.04, before_measure_flip_probability=0.02)
    events = truth.compile_detector_sampler(seed=1).sample(20_000)
    with pytest.warns(DataWarning, match=r"\d+% of the cov.*measurement errors.*--discover") as w:
        rates = estimate(model, events, **options)
    assert rates.info["warnings"] == [str(warning.message) for warning in w]
    assert rates.info["check"]["covariance_outside"] > 0.3


@pytest.mark.filterwarnings("error::driftdem.DataWarning")
@pytest.mark.parametrize("options", EVERY_METHOD, ids=str)
@pytest.mark.parametrize("axis", ["shots", "rounds"])
def test_a_clean_record_that_drifts_draws_none(memory, history, axis, options):
    structure = find_structure(memory(rounds=5 if axis == "shots" else 40_000, p=0.004))
    time = np.arange(40_000 if axis == "shots" else structure.cycles)
    level = (1 + 0.6 * np.sin(2 * np.pi * time / 10_000)) * (1 + 2 * (abs(time - 15_000) < 100))
    events = history(structure, np.outer(level, structure.prior), axis, seed=2)
    info = estimate(structure, events, **options).info
    assert info["warnings"] == [] and info["check"]["pairs_outside"] == 0


def test_leakage_is_the_likely_cause(sample_leaky, memory):
    circuit = memory(rounds=10, p=0.002)
    events = sample_leaky(circuit, 20_000, {10: (0.003, 0.04)}, seed=0)
    with pytest.warns(DataWarning, match="variance of the number.*Likely cause: leakage"):
        check = estimate(circuit, events, method="static").info["check"]
    assert check["weight_variance"]["seen"] == pytest.approx(events.sum(axis=1).var(), rel=0.05)
    assert check["detections"]["seen"] == pytest.approx(events.mean(), rel=0.01)


def test_doubts_from_the_model_and_the_method_are_kept_too(memory):
    noisy = memory("repetition_code:memory", rounds=5, p=0.01)
    events = noisy.compile_detector_sampler(seed=0).sample(5000)
    with pytest.warns(DataWarning):
        rates = estimate(noisy.without_noise(), events, method="sliding", window=1004, bin=100)
    first, second = rates.info["warnings"]
    assert "noiseless" in first and "1004" in second
