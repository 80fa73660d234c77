"""The paper's three methods, on records drawn with NumPy alone."""

from functools import cache, partial

import numpy as np
import pytest
import stim
from scipy.signal import savgol_filter

from driftdem.correlators.counts import count
from driftdem.errors import DataWarning, InputError
from driftdem.structure.find import find_structure
from driftdem.windows.iterative import iterative
from driftdem.windows.relative import SavitzkyGolay, relative
from driftdem.windows.sliding import sliding

LENGTH, BIN, PERIOD = 12_003, 10, 4_300  # a short last bin, and no whole number of periods
METHODS = [sliding, iterative, relative]
MECHANISMS = {
    "rounds": [(0,), (0, 1), (1, 2), (2,), (0, 3), (1, 4), (2, 5)],
    "shots": [(0,), (0, 1), (1, 2), (2,), (0, 2, 3), (3,)],
}


def rate(time, amplitude=0.015, period=PERIOD):
    return 0.03 + amplitude * np.sin(2 * np.pi * time / period)


@cache
def structure(axis):
    lines = "\n".join("error(0.01) " + " ".join(f"D{d}" for d in m) for m in MECHANISMS[axis])
    if axis == "rounds":
        lines = f"repeat {LENGTH - 1} {{\n{lines}\nshift_detectors 3\n}}"
    return find_structure(stim.DetectorErrorModel(lines))


def draw_events(axis, seed, shots=1, **drift):
    rng, p = np.random.default_rng(seed), rate(np.arange(LENGTH), **drift)
    events = np.zeros((shots, LENGTH, 3 if axis == "rounds" else 4), bool)
    for mechanism in MECHANISMS[axis]:
        hit = rng.random((shots, LENGTH)) < p
        for detector in mechanism:
            later, site = divmod(detector, events.shape[2])
            events[:, later:, site] ^= hit[:, : LENGTH - later]
    return events


@cache
def record(axis, seed=0, shots=1, bin=BIN, **drift):
    events = draw_events(axis, seed, shots, **drift)
    rows = events.reshape(shots, -1) if axis == "rounds" else events[0]
    return count(structure(axis), rows, axis, bin)


def middles(rates):
    return (rates.edges[:-1] + rates.edges[1:] - 1)[:, None] / 2


def error(rates, **drift):
    return np.sqrt(np.mean((rates.p - rate(middles(rates), **drift)) ** 2))


@pytest.mark.parametrize(("time", "first"), [(5000, 3000), (2000, 0), (700, 700)])
def test_sliding_is_equation_1_on_the_window_before_or_at_first_after(time, first):
    v = draw_events("rounds", 0)[0, max(first, 1) : first + 2000]
    i, j, both = v[:, 0].mean(), v[:, 1].mean(), (v[:, 0] & v[:, 1]).mean()
    expected = 0.5 - np.sqrt(0.25 - (both - i * j) / (1 - 2 * (i + j) + 4 * both))
    rates = sliding(record("rounds"), 2000)
    column = rates.structure.labels.index("D0 D1")
    assert rates.p[rates.row(time), column] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("correct", [True, PERIOD])
@pytest.mark.parametrize("window", [1500, 1510, None])
def test_correction_removes_gain_and_lag(window, correct):
    counts = record("rounds", shots=40)
    corrected = sliding(counts, window, correct=correct)
    assert corrected.info["period"] == pytest.approx(PERIOD, rel=0.01)
    assert error(corrected) < 0.0025 < 0.007 < error(sliding(counts, window or 1500))


def test_correction_keeps_the_kernels_sign_past_its_first_zero():
    rates = sliding(record("rounds", shots=40), 6000, correct=PERIOD)
    middle = slice(300, 900)
    slope = np.polyfit(rate(middles(rates))[middle, 0], rates.p[middle].mean(axis=1), 1)[0]
    assert slope == pytest.approx(1, abs=0.1)


def test_subtraction_keeps_only_the_band_between_the_windows():
    def swing(period):
        rates = sliding(record("rounds", shots=40, period=period), 100, subtract=1000)
        return rates.p[100:].mean(axis=1).std() * np.sqrt(2) / 0.015

    assert swing(500) == pytest.approx(0.94, abs=0.06)
    assert swing(50) < 0.2 and swing(30_000) < 0.2


@pytest.mark.parametrize("method", [partial(iterative, window=1000), relative])
def test_lag_free_methods_follow_the_drift_to_both_ends(method):
    rates = method(record("rounds", shots=40))
    assert error(rates) < 0.0025
    assert abs(rates.p - rate(middles(rates))).mean(axis=1).max() < 0.003


@pytest.mark.parametrize("method", METHODS)
def test_default_length_follows_the_data(method):
    def length(**drift):
        info = method(record("rounds", shots=10, **drift)).info
        return info.get("smooth", info["window"])

    assert 2 * length(period=600) < length() < length(amplitude=0) / 2


@pytest.mark.parametrize("axis", ["rounds", "shots"])
@pytest.mark.parametrize("method", [iterative, relative, partial(sliding, correct=True)])
def test_defaults_beat_any_constant(method, axis):
    assert error(method(record(axis))) < 0.85 * 0.015 / np.sqrt(2)


def window_mean(rates, width):
    total = np.cumsum(np.append(0, rate(np.arange(LENGTH))))
    time = rates.edges[:-1]
    first = np.where(time >= width, time - width, time)
    return ((total[first + width] - total[first]) / width)[:, None]


@pytest.mark.parametrize("axis", ["rounds", "shots"])
@pytest.mark.parametrize(
    "method",
    [
        partial(sliding, window=1000),
        partial(sliding, window=1000, correct=PERIOD),
        partial(sliding, window=500, subtract=2000),
        partial(iterative, window=1000),
        partial(relative, window=2000, smooth=2000),
        iterative,
        relative,
    ],
    ids=["sliding", "corrected", "band", "iterative", "relative", "iterative-own", "relative-own"],
)
def test_intervals_cover_95_percent(method, axis):
    options = getattr(method, "keywords", {})
    drift = {"amplitude": 0} if "subtract" in options else {}
    covered = []
    for seed in range(20):
        rates = method(record(axis, seed, **drift))
        lagging = rates.info["method"] == "sliding" and len(options) == 1
        target = window_mean(rates, 1000) if lagging else rate(middles(rates), **drift)
        covered.append(np.mean(abs(rates.p - target) < 1.96 * rates.stderr))
    assert 0.92 < np.mean(covered) < 0.98, np.mean(covered)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("window", [1, 2, LENGTH - 1, LENGTH])
def test_extreme_windows_give_probabilities(method, window):
    rates = method(record("rounds", bin=1), window)
    assert ((rates.p > 0) & (rates.p <= 0.5)).all() and np.isfinite(rates.stderr).all()


@pytest.mark.parametrize("method", METHODS)
def test_windows_that_do_not_fit_are_named(method):
    with pytest.raises(InputError, match="20000 is longer than the record"):
        method(record("shots"), 20_000)
    with pytest.raises(InputError, match="at least 1"):
        method(record("shots"), 0)
    with pytest.warns(DataWarning, match="1004 becomes 1000"):
        assert method(record("shots"), 1004).info["window"] == 1000


def test_a_window_of_one_period_cannot_be_corrected():
    with pytest.raises(InputError, match="averages the period"):
        sliding(record("shots"), PERIOD, correct=PERIOD)


@pytest.mark.parametrize(("length", "order"), [(5, 2), (21, 3), (59, 0)])
def test_smoother_is_scipys(length, order):
    smoother, noise = SavitzkyGolay(length, order), np.linspace(1, 3, 59)[:, None]
    matrix = savgol_filter(np.eye(59), length, order, axis=0)
    assert smoother.apply(np.eye(59)) == pytest.approx(matrix, abs=1e-9)
    assert smoother.variance(noise) == pytest.approx(matrix**2 @ noise)
