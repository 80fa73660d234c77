"""Drift as a sum of sines, added one at a time for as long as each pays for its search."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from driftdem.rates.shapes.series import FLOOR, Fit, Series, log_sum_exp

_OVERSAMPLE = 4
_MOST = 8
_SPREADS = np.array([0.02, 0.15, 0.5]) ** 2  # prior variances of a cosine or sine amplitude
_HOPELESS = -4.0  # log Bayes factor below which a first line is not worth fitting


class Line(NamedTuple):
    frequency: float  # cycles per bin
    amplitude: float  # relative to the mean
    score: float  # log-likelihood gain


def fit_lines(series: Series, most: int = _MOST) -> tuple[Fit, list[Line]]:
    counts, exposure, background = series
    n = len(counts)
    x, variance = np.ones(n), np.zeros(n)
    frequencies, spreads = np.zeros(0), np.zeros(0)
    best: tuple[Fit, list[Line]] = Fit(x, variance, -np.inf), []
    penalty = 0.0
    while len(frequencies) < most and n >= 8:
        weight = exposure / (np.maximum(x, 0.5) + background)
        residual = (counts - exposure * (x + background)) / (np.maximum(x, 0.5) + background)
        frequency, spread, score, evidence = _search(residual, weight.sum() / 2)
        if not len(frequencies) and evidence < _HOPELESS:
            return Fit(x, variance, evidence), []
        if len(frequencies) and evidence < 1:
            break
        frequencies, spreads = np.append(frequencies, frequency), np.append(spreads, spread)
        x, variance, frequencies, lines = _refine(series, x, frequencies, spreads)
        penalty += score - evidence - np.log(len(frequencies))
        if (total := series.gain(x) - penalty) <= best[0].evidence:
            break
        # The rate cannot be negative, so the posterior mean stays off zero.
        mean = np.where(x < 2 * np.sqrt(variance), (x + np.sqrt(x * x + 2.5 * variance)) / 2, x)
        best = Fit(np.maximum(mean, FLOOR), variance, total), lines
    return best


@cache
def _grid(n: int) -> tuple[int, slice, np.ndarray]:
    """The padded length, the frequencies searched, and their log prior: uniform in log period."""
    size = fft.next_fast_len(_OVERSAMPLE * n, real=True)
    band = slice(max(size // n - 1, 1), size // 3)
    prior = 1 / np.arange(band.start, band.stop)
    return size, band, np.log(prior / prior.sum())


def _search(residual: np.ndarray, information: float) -> tuple[float, float, float, float]:
    """The likeliest line's frequency, prior spread and gain, and the evidence for any line."""
    size, band, prior = _grid(len(residual))
    spectrum = fft.rfft(residual, size)[band]
    power = (spectrum.real**2 + spectrum.imag**2) / (2 * information)
    kept = _SPREADS * information / (1 + _SPREADS * information)
    posterior = kept[:, None] * power + (np.log1p(-kept) - np.log(len(kept)))[:, None] + prior
    spread, peak = np.unravel_index(np.argmax(posterior), posterior.shape)
    near = posterior[:, max(peak - _OVERSAMPLE, 0) : peak + _OVERSAMPLE + 1]
    score = power[peak] * kept[spread] * (2 - kept[spread])
    return (band.start + peak) / size, _SPREADS[spread], score, log_sum_exp(near)


def _refine(
    series: Series, x: np.ndarray, frequencies: np.ndarray, spreads: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[Line]]:
    """Fit all amplitudes and frequencies together, by reweighted Gauss-Newton steps."""
    counts, exposure, background = series
    n, k = len(counts), len(frequencies)
    t = 2 * np.pi * (np.arange(n) - (n - 1) / 2)
    excess = counts - exposure * (1 + background)
    ridge = np.diag(np.concatenate([[1e-9], 1 / spreads, 1 / spreads, np.full(k, 4.0 * n * n)]))
    a = b = np.zeros(k)
    for _ in range(3):
        phase = np.outer(frequencies, t)
        cos, sin = np.cos(phase), np.sin(phase)
        design = np.vstack([np.ones(n), cos, sin, t * (b[:, None] * cos - a[:, None] * sin)])
        scaled = design / (np.maximum(x, 0.25) + background)
        information = (scaled * exposure) @ design.T
        covariance = np.linalg.inv(information + ridge)
        solution = covariance @ (scaled @ excess)
        a, b, shift = solution[1:].reshape(3, k)
        frequencies = frequencies + np.clip(shift, -0.25 / n, 0.25 / n)
        x = 1 + solution @ design
    variance = (design[1:] * (covariance[1:, 1:] @ design[1:])).sum(axis=0)
    errors = np.diag(covariance)[1:].reshape(3, k)
    scores = (a * a + b * b) / (errors[0] + errors[1])
    lines = [
        Line(*map(float, line)) for line in zip(frequencies, np.hypot(a, b), scores, strict=True)
    ]
    return x, variance, frequencies, lines
