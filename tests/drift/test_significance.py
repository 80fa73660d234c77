import numpy as np
import pytest

from driftdem.correlators.detections import DetectionCounts
from driftdem.drift.significance import LEVEL, p_values, standardise


def p_value(chance, rng, exposure=None):
    """Of one site that fires with this chance in each of 2,500 bins of 8 shots."""
    counts = rng.binomial(8, np.broadcast_to(chance, 2500))[:, None]
    activity = DetectionCounts(
        np.arange(2501) * 8, np.full(2500, 8), counts, np.array([[0, -1]]), np.ones(1), exposure
    )
    return p_values(standardise(activity, "shots")).min()


@pytest.mark.parametrize("chance", [0, 0.02, 0.5, 0.96, 0.999, 1])
def test_false_alarms_are_rare_however_often_a_detector_fires(chance):
    rng = np.random.default_rng(0)
    assert np.mean([p_value(chance, rng) < LEVEL for _ in range(60)]) <= LEVEL


def test_a_detector_that_nearly_always_fires_still_shows_a_step():
    assert p_value(np.repeat([0.98, 0.96], 1250), np.random.default_rng(0)) < 1e-6


def test_a_step_that_the_circuit_plans_is_no_drift():
    chance = np.repeat([0.02, 0.1], 1250)
    assert p_value(chance, np.random.default_rng(0), exposure=chance[:, None]) > LEVEL
    assert p_value(chance, np.random.default_rng(0)) < 1e-6
