import numpy as np
import pytest
from scipy.signal import freqz

from driftdem.errors import InputError
from driftdem.windows.response import binomial_floor, gain, optimal_window, response


@pytest.mark.parametrize("window", [1, 8, 25])
def test_response_is_that_of_the_mean_over_the_previous_cycles(window):
    frequency = np.linspace(0, 0.5, 101)
    taps = np.append(0, np.full(window, 1 / window))
    assert response(window, frequency) == pytest.approx(freqz(taps, worN=frequency, fs=1)[1])


def test_gains_are_the_papers_but_keep_their_sign():
    assert gain([1500, 5000, 12000], 1e-4) == pytest.approx([0.964, 0.636, -0.156], abs=1e-3)


def test_optimal_window_is_the_papers_on_power_only():
    assert abs(optimal_window(10_000) - 1228) <= 42
    window = optimal_window(10_000, on="amplitude")
    wave = np.exp(2j * np.pi * np.arange(window + 1) / 10_000)
    assert abs(wave[:-1].mean()) >= 0.95 > abs(wave.mean())
    with pytest.raises(InputError, match="tolerance"):
        optimal_window(10_000, 1.5)


def test_binomial_floor_is_the_spread_of_counted_errors():
    p = np.linspace(0.01, 0.4, 60)
    errors = np.random.default_rng(0).random((20_000, 60)) < p
    spread = [errors[:, start : start + 50].mean(axis=1).std() for start in range(11)]
    assert binomial_floor(p, 50) == pytest.approx(spread, rel=0.02)
