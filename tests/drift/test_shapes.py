"""Shapes of drift, on Poisson counts whose rate is known."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import poisson

from driftdem.drift import markov
from driftdem.drift.mixture import fit_shapes
from driftdem.drift.screen import screen
from driftdem.drift.series import Series
from driftdem.suite import shapes

BINS = 500


def counted(x, total, rng, background=0.3):
    exposure = np.full(x.shape[1], total / x.shape[1])
    return [
        Series(rng.poisson(exposure * (row + background)) * 1.0, exposure, background) for row in x
    ]


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("sine", 0.03),
        ("chirp", 0.05),
        ("sawtooth", 0.15),
        ("telegraph", 0.1),
        ("steps", 0.15),
        ("bursts", 0.25),
        ("random_walk", 0.35),
        ("one_over_f", 0.25),
    ],
)
def test_each_shape_is_followed_and_its_intervals_cover(name, most):
    rng = np.random.default_rng(0)
    x = 1 + np.array([getattr(shapes, name)(rng).reshape(BINS, -1).mean(axis=1) for _ in range(12)])
    series = counted(x, 1000, rng)
    mean, variance = fit_shapes(series)
    level = np.array([[s.counts.sum() / 1000 - s.background] for s in series])
    error = mean * level - x
    assert np.mean(error**2) < most * x.var(axis=1).mean()
    stderr = np.sqrt(variance * level**2 + mean**2 * (level + 0.3) / 1000)
    assert np.mean(abs(error) < 1.96 * stderr) > 0.9


def test_the_screen_passes_the_few_that_drift_among_many_that_do_not():
    x = np.ones((200, BINS))
    x[0, 250] = 8
    x[1, 300:] = 1.3
    x[2] += 0.2 * np.sin(np.arange(BINS))
    series = counted(x, 4000, np.random.default_rng(1))
    suspects = screen([one.centred() for one in series]).suspects
    assert list(suspects[:3]) == [0, 1, 2] and len(suspects) < 6
    mean, _ = fit_shapes(series)
    assert mean[0, 250] > 5 and abs(mean[3:] - 1).max() < 0.1


def test_faint_lines_of_one_period_are_found_together_that_would_be_missed_alone():
    rng = np.random.default_rng(2)
    x = 1 + 0.5 * np.sin(np.arange(BINS) / 5 + rng.uniform(0, 7, (40, 1)))
    series = counted(x, 120, rng)
    alone = np.vstack([fit_shapes([one])[0] for one in series])
    assert np.mean((fit_shapes(series)[0] - x) ** 2) < 0.7 * np.mean((alone - x) ** 2)


def test_the_chain_equals_a_sum_over_all_its_histories():
    rng = np.random.default_rng(3)
    rates, chain = np.array([0.3, 1, 2]), rng.dirichlet(np.ones(3), 3).astype(np.float32)
    series, start = Series(np.array([0.0, 5, 2, 1, 7]), np.full(5, 2.0), 0.2), chain[0]
    paths = np.array(list(product(range(3), repeat=5)))
    chance = start[paths[:, 0]] * chain[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    ratio = poisson.pmf(series.counts, 2 * (rates[paths] + 0.2)) / poisson.pmf(series.counts, 2.4)
    joint = chance * ratio.prod(axis=1)
    states, evidence = markov._posterior(series, rates, chain[None], start[None])
    assert evidence == pytest.approx(np.log(joint.sum()), abs=1e-5)
    assert states @ rates == pytest.approx(joint @ rates[paths] / joint.sum(), rel=1e-5)


@pytest.mark.parametrize("bins", [1, 7, 8, 9, 33, 300])
@pytest.mark.filterwarnings("error")
def test_odd_series_give_finite_rates(bins):
    ones, late = np.ones(bins), 1.0 * (np.arange(bins) >= bins // 2)
    spike, wave = np.eye(bins)[-1], np.arange(bins) % 9.0
    series = [
        Series(0 * ones, ones, 0.0),
        Series(0 * ones, 0 * ones, 0.0),
        Series(1e6 * spike, ones, 0.0),
        Series(1e9 * late, 1e9 * ones, 0.0),
        Series(50 * late * wave, 200 * late, 0.0),  # no exposure at first
        Series(30 * wave - 5, 100 * ones, 0.1),  # corrected counts may be negative
        Series(1e-6 * wave, 1e-6 * ones, 50.0),
    ]
    for group in (series, *([one] for one in series)):
        mean, variance = fit_shapes(group)
        assert (mean > 0).all() and (variance >= 0).all()
        assert np.isfinite([mean, variance]).all()
