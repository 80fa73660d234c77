import numpy as np
import pytest

from driftdem.campaign.decay import Scatter, fit_decay, per_round, suppression


def failure_rate(error, rounds, spam=0.01, ceiling=0.5):
    return ceiling * (1 - (1 - spam / ceiling) * (1 - error / ceiling) ** np.asarray(rounds))


@pytest.mark.parametrize("ceiling", [0.5, 0.75])
@pytest.mark.parametrize("error", [1e-7, 1e-3, 0.08])
def test_the_fit_recovers_the_closed_form(error, ceiling):
    rounds = [2, 5, 11, 30]
    rates = failure_rate(error, rounds, 3 * error, ceiling)
    decay = fit_decay(rounds, rates, [1e9] * 4, distance=3, ceiling=ceiling)
    assert decay.per_round == pytest.approx(error, rel=1e-6)


def test_it_agrees_with_weighted_least_squares_on_the_log_fidelity():
    """That is how Google and Deltakit fit."""
    rounds, shots = np.array([3, 7, 13, 19]), 50_000
    rates = np.random.default_rng(0).binomial(shots, failure_rate(0.03, rounds)) / shots
    errors = 2 * np.sqrt(rates * (1 - rates) / shots) / (1 - 2 * rates)
    slope = np.polyfit(rounds, np.log(1 - 2 * rates), 1, w=1 / errors)[0]
    decay = fit_decay(rounds, rates, [shots] * 4, distance=3)
    assert decay.per_round == pytest.approx(-np.expm1(slope) / 2, rel=1e-3)


def test_runs_at_chance_are_harmless_and_alone_give_nothing():
    rounds = [3, 9, 400, 900]
    rates = [*failure_rate(0.03, rounds[:2]), 0.503, 0.498]
    assert fit_decay(rounds, rates, [1e4] * 4, distance=3).per_round == pytest.approx(0.03, 0.01)
    assert fit_decay(rounds[1:], rates[1:], [1e4] * 3, distance=3) is None


def test_no_failures_give_a_bound_and_no_lambda():
    none = fit_decay([5, 20], [0, 0], [1e4, 1e4], distance=5)
    some = fit_decay([5, 20], [0.01, 0.04], [1e4, 1e4], distance=3)
    scatter = Scatter.of([none, some])
    value, low, high = per_round([(1, none)], scatter)
    assert value == low == 0 and 3 / 25e4 < high < 1e-4
    assert suppression([(1, some)], [(1, none)], 2, scatter) is None


@pytest.mark.parametrize("scatter", [0, 0.04])
def test_intervals_cover_with_and_without_scatter_between_runs(scatter):
    rng, covered = np.random.default_rng(1), []
    for _ in range(120):
        rounds = np.sort(rng.choice(np.arange(2, 25), rng.integers(4, 7), replace=False))
        first, ratio, shots = 10 ** rng.uniform(-2.5, -1.5), rng.uniform(1, 2), 30_000
        decays = []
        for distance, error in (3, first), (7, first / ratio**2):
            own = error * np.exp(scatter * (distance + 1) / 2 * rng.normal(size=len(rounds)))
            rates = rng.binomial(shots, failure_rate(own, rounds, own)) / shots
            decays.append(fit_decay(rounds, rates, [shots] * len(rounds), distance=distance))
        between, (small, large) = Scatter.of(decays), ([(1, decay)] for decay in decays)
        each, both = per_round(small, between), suppression(small, large, 4, between)
        covered += [each.low <= first <= each.high]
        covered += [both.low <= ratio <= both.high] if both else []
    assert 0.9 <= np.mean(covered) <= 0.99
