"""The course of each qubit's leak rate over time: constant, unless it surely steps."""

import numpy as np
from scipy.special import stdtr

from driftdem.leakage.cumulants import variance_of_mean
from driftdem.structure.algebra import TINY

_LEVEL = 1e-3  # the chance of any false step on the chip
_SHORTEST = 2  # blocks between steps: a burst within one block is no change of leakage


def stepped(block_rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From noisy rates [qubits, blocks]: their means between steps, and the errors of those."""
    means, errors = np.zeros_like(block_rates), np.zeros_like(block_rates)
    for q, series in enumerate(block_rates):
        least = variance_of_mean(series) * len(series)
        cuts = _cuts(series, least, _LEVEL / block_rates.size)
        for part in np.split(np.arange(len(series)), cuts):
            means[q, part] = series[part].mean()
            errors[q, part] = np.sqrt(_variance(series[part], least))
    return np.maximum(means, 0), errors


def _cuts(series: np.ndarray, least: float, level: float) -> list[int]:
    """Binary segmentation, with Welch's test at the cut that explains the most."""
    n = len(series)
    if n < 2 * _SHORTEST:
        return []
    sizes = np.arange(_SHORTEST, n - _SHORTEST + 1)
    sums = np.cumsum(series - series.mean())[sizes - 1]
    cut = int(sizes[np.argmax(sums**2 / (sizes * (n - sizes)))])
    before, after = series[:cut], series[cut:]
    error = np.sqrt(_variance(before, least) + _variance(after, least) + TINY)
    if 2 * stdtr(n * 2 // 3, -abs(after.mean() - before.mean()) / error) > level:
        return []
    return [*_cuts(before, least, level), cut, *(cut + k for k in _cuts(after, least, level))]


def _variance(series: np.ndarray, least: float) -> float:
    """Of the mean, where each value has a variance of at least `least`."""
    return max(float(variance_of_mean(series)), least / len(series))
