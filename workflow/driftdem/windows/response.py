"""What a trailing window does to a drifting rate, in theory: gain, delay and spread.

Times are in any one unit (cycles, shots or bins), frequencies in its inverse.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from driftdem.errors import InputError

_LEAST_GAIN = 0.05  # dividing by less would magnify the noise beyond use


def gain(window: ArrayLike, frequency: ArrayLike) -> np.ndarray:
    """The factor on a sinusoid's amplitude: the Dirichlet kernel, negative on its odd lobes."""
    return np.sinc(np.multiply(window, frequency)) / np.sinc(np.asarray(frequency))


def delay(window: float) -> float:
    """How long before t the middle of the window [t - W, t) lies."""
    return (window + 1) / 2


def response(window: int, frequency: ArrayLike) -> np.ndarray:
    """The complex transfer function of the window [t - W, t)."""
    return gain(window, frequency) * np.exp(-2j * np.pi * np.asarray(frequency) * delay(window))


def correctable_gain(window: int, period: float, bin: int) -> float:
    """The gain of a centred window at one period, both in bins. Refused if it cannot be undone."""
    if not period > 2:
        raise InputError(f"correct: the period must exceed {2 * bin}, not {period * bin:g}")
    # An even window is centred by taking the mean of two neighbours.
    passed = float(gain(window, 1 / period) * np.cos(np.pi / period * (1 - window % 2)))
    if abs(passed) < _LEAST_GAIN:
        raise InputError(
            f"window: {window * bin} averages the period {period * bin:.0f} away, so its gain "
            "cannot be corrected; choose a window shorter than the period"
        )
    return passed


def binomial_floor(p: np.ndarray, window: int) -> np.ndarray:
    """Eq. 4 for every full window of the rates p: the spread if errors could be seen directly."""
    total = np.cumsum(np.insert(p * (1 - p), 0, 0, axis=0), axis=0)
    return np.sqrt(total[window:] - total[:-window]) / window


def optimal_window(
    period: float, tolerance: float = 0.05, on: Literal["power", "amplitude"] = "power"
) -> int:
    """The longest window that loses at most `tolerance` of a sinusoid's power or amplitude.

    >>> optimal_window(10_000), optimal_window(10_000, on="amplitude")
    (1245, 1756)
    """
    if period < 2 or not 0 < tolerance < 1 or on not in ("power", "amplitude"):
        raise InputError(
            "optimal window: needs a period of at least 2, a tolerance between 0 and 1, and "
            f"'power' or 'amplitude'; got {period}, {tolerance} and {on!r}"
        )
    least = np.sqrt(1 - tolerance) if on == "power" else 1 - tolerance
    passes, fails = 1, int(np.ceil(period))
    while fails - passes > 1:
        middle = (passes + fails) // 2
        passes, fails = (middle, fails) if gain(middle, 1 / period) >= least else (passes, middle)
    return passes
