"""Drift as switching between two rates, as a defect causes: a hidden Markov model."""

import numpy as np
from numba import njit

from driftdem.rates.shapes.series import FLOOR, Fit, Series

_ITERATIONS = 6
_SWITCHING_PRICE = 4.0  # in log-likelihood, for fitting the two switching rates


def fit_telegraph(series: Series, rough: Fit) -> Fit:
    """Baum-Welch, started from the low and high parts of a rough fit."""
    counts, exposure, background = series
    high = rough.mean > (rough.mean.min() + rough.mean.max()) / 2
    if rough.evidence < 0 or not high.any():
        return rough._replace(evidence=-np.inf)
    state = high.astype(float)
    switches = np.full(2, np.count_nonzero(np.diff(high)) / 2)
    for _ in range(_ITERATIONS):
        share = np.array([1 - state, state])
        seen = share @ exposure + 1 + background  # with one count at the mean rate
        level = np.maximum((share @ counts + (1 + background) ** 2) / seen - background, FLOOR)
        leave = np.minimum((switches + 0.5) / (share.sum(axis=1) + 1), 0.25)
        gains = np.outer(np.log((level + background) / (1 + background)), counts)
        state, switches, gain = _smooth(gains - np.outer(level - 1, exposure), leave)
    errors = (level + background) / seen
    price = _SWITCHING_PRICE + 0.5 * np.log1p(1 / errors.sum())
    variance = state * (1 - state) * np.ptp(level) ** 2 + errors @ [1 - state, state]
    return Fit(level @ [1 - state, state], variance, gain - price)


@njit(cache=True)
def _smooth(gains: np.ndarray, leave: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """P(high) in each bin, the expected switches up and down, and the log-likelihood."""
    n = gains.shape[1]
    up, down = leave
    before, state = np.empty(n), np.empty(n)
    total, p = 0.0, up / (up + down)
    for b in range(n):
        before[b] = p
        top = max(gains[0, b], gains[1, b])
        low, high = (1 - p) * np.exp(gains[0, b] - top), p * np.exp(gains[1, b] - top)
        total += top + np.log(low + high)
        state[b] = high / (low + high)
        p = state[b] * (1 - down) + (1 - state[b]) * up
    switches = np.zeros(2)
    for b in range(n - 2, -1, -1):
        to_high, to_low = state[b + 1] / before[b + 1], (1 - state[b + 1]) / (1 - before[b + 1])
        rises, falls = (1 - state[b]) * up * to_high, state[b] * down * to_low
        switches[0] += rises
        switches[1] += falls
        state[b] = min(falls + state[b] * (1 - down) * to_high, 1.0)
    return state, switches, total
