"""Drift as a sum of sines, added one at a time for as long as each pays for its search."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from driftdem.drift.series import FLOOR, Fit, Series, log_sum_exp, no_fit

FEWEST_BINS = 8  # that leave a frequency to search for
SPREADS = np.array([0.02, 0.15, 0.5]) ** 2  # prior variances of a cosine or sine amplitude
LEAST_WEIGHTED = 0.25  # a bin is weighted as if its rate were no lower, since the fit may be wrong
_OVERSAMPLE = 4  # frequencies for each independent one: a peak then loses at most 5% of its power
_SHORTEST = 3  # bins in a period
_MOST = 8  # lines; more are better described by wandering
_HOPELESS = -4.0  # log Bayes factor below which a first line is not worth fitting
_WORTHWHILE = 1.0  # log Bayes factor that each further line must have
_STEPS = 3  # of Gauss-Newton, each of which moves a frequency by at most one step of the search
_FLAT = 1e-9  # the prior precision of the mean rate: none, but for keeping a matrix invertible


class Line(NamedTuple):
    frequency: float  # cycles per bin
    amplitude: float  # relative to the mean
    score: float  # log-likelihood gain


class _Grid(NamedTuple):
    size: int  # of the padded series
    searched: slice  # of its spectrum
    starts: np.ndarray  # of the bands of half an octave, within that
    band: np.ndarray  # of each frequency
    within: np.ndarray  # each frequency's share of its band: uniform in log period
    prior: np.ndarray  # [spreads * bands]


def fit_lines(
    series: Series, most: int = _MOST, prior: np.ndarray | None = None, rival: float = -np.inf
) -> tuple[Fit, list[Line]]:
    """The fit and its lines. `prior` is for the first line, and is laid out like `line_prior`.

    The search ends early if it cannot reach the `rival` evidence.
    """
    counts, exposure, background = series
    n = len(counts)
    x, frequencies, spreads = np.ones(n), np.zeros(0), np.zeros(0)
    best: tuple[Fit, list[Line]] = no_fit(n), []
    penalty = 0.0
    while len(frequencies) < most and n >= FEWEST_BINS:
        noise = np.maximum(x, 2 * LEAST_WEIGHTED) + background
        residual = (counts - exposure * (x + background)) / noise
        chances = line_prior(n) if prior is None or len(frequencies) else prior
        frequency, spread, score, evidence = _search(residual, (exposure / noise).sum(), chances)
        if not len(frequencies) and evidence < _HOPELESS:
            return best[0]._replace(evidence=evidence), []
        if len(frequencies) and evidence < _WORTHWHILE:
            break
        frequencies, spreads = np.append(frequencies, frequency), np.append(spreads, spread)
        x, variance, frequencies, lines = _refine(series, x, frequencies, spreads)
        penalty += score - evidence - np.log(len(frequencies))
        if (total := series.gain(x) - penalty) <= best[0].evidence:
            break
        best = Fit(positive(x, variance), variance, total), lines
        if total + (most - len(frequencies)) * evidence < rival + _HOPELESS:
            break  # later lines gain less than this one
    return best


def positive(x: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """About the mean of a Gaussian posterior that is cut off at zero; exactly, at x = 0."""
    mean = np.where(x < 2 * np.sqrt(variance), (x + np.sqrt(x * x + 8 / np.pi * variance)) / 2, x)
    return np.maximum(mean, FLOOR)


def line_prior(bins: int) -> np.ndarray:
    """The chance of each spread and band of frequencies, before anything is learned."""
    return _grid(bins).prior


def line_evidence(residuals: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Log Bayes factors of one line, [series, spreads * bands].

    The residuals have unit variance, and `information` is that of one bin.
    """
    n = residuals.shape[1]
    grid = _grid(n)
    power = _power(residuals, n)
    peaks = np.maximum.reduceat(power, grid.starts, axis=1)
    power -= peaks[:, grid.band]
    kept = _kept(n * information[:, None]).astype(power.dtype)
    sums = [
        np.add.reduceat(np.exp(k[:, None] * power) * grid.within, grid.starts, 1) for k in kept.T
    ]
    occam = -np.log1p(SPREADS * n * information[:, None] / 2)
    evidence = np.log(np.stack(sums, 1)) + kept[:, :, None] * peaks[:, None] + occam[:, :, None]
    return evidence.reshape(len(residuals), -1)


@cache
def _grid(n: int) -> _Grid:
    size = fft.next_fast_len(_OVERSAMPLE * n, real=True)
    searched = slice(max(size // n - 1, 1), size // _SHORTEST)
    index = np.arange(searched.start, searched.stop)
    half_octaves = (2 * np.log2(index / index[0])).astype(int)
    _, starts, band = np.unique(half_octaves, return_index=True, return_inverse=True)
    total = np.add.reduceat(1 / index, starts)
    prior = np.tile(total / total.sum() / len(SPREADS), len(SPREADS))
    return _Grid(size, searched, starts, band, (1 / index / total[band]).astype(np.float32), prior)


def _power(residual: np.ndarray, variance: float) -> np.ndarray:
    """The log-likelihood gain of a line at each frequency. `variance` is of the residuals' sum."""
    grid = _grid(residual.shape[-1])
    spectrum = fft.rfft(residual, grid.size)[..., grid.searched]
    return (spectrum.real**2 + spectrum.imag**2) / variance


def _kept(information: np.ndarray | float) -> np.ndarray:
    """The part of a measured amplitude that each prior spread keeps."""
    return SPREADS * information / (2 + SPREADS * information)


def _search(
    residual: np.ndarray, information: float, prior: np.ndarray
) -> tuple[float, float, float, float]:
    """The likeliest line's frequency, prior spread and gain, and the evidence for that line."""
    grid, kept = _grid(len(residual)), _kept(information)
    power = _power(residual, information)
    chances = np.log(prior.reshape(len(kept), -1)) - np.log1p(SPREADS * information / 2)[:, None]
    posterior = kept[:, None] * power + chances[:, grid.band] + np.log(grid.within)
    spread, peak = np.unravel_index(np.argmax(posterior), posterior.shape)
    near = posterior[:, max(peak - _OVERSAMPLE, 0) : peak + _OVERSAMPLE + 1]
    score = power[peak] * kept[spread] * (2 - kept[spread])
    return (grid.searched.start + peak) / grid.size, SPREADS[spread], score, log_sum_exp(near)


def _refine(
    series: Series, x: np.ndarray, frequencies: np.ndarray, spreads: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[Line]]:
    """Fit all amplitudes and frequencies together, by reweighted Gauss-Newton steps."""
    n, k = len(x), len(frequencies)
    t = 2 * np.pi * (np.arange(n) - (n - 1) / 2)
    # A frequency stays within its peak, which is half a cycle over the record wide.
    precision = np.concatenate([1 / spreads, 1 / spreads, np.full(k, (2.0 * n) ** 2)])
    a = b = np.zeros(k)
    for _ in range(_STEPS):
        phase = np.outer(frequencies, t)
        cos, sin = np.cos(phase), np.sin(phase)
        design = np.vstack([cos, sin, t * (b[:, None] * cos - a[:, None] * sin)])
        x, variance, solution, covariance = regress(series, x, design, precision)
        a, b, shift = solution.reshape(3, k)
        frequencies = frequencies + np.clip(shift * n, -1 / _OVERSAMPLE, 1 / _OVERSAMPLE) / n
    errors = np.diag(covariance).reshape(3, k)
    scores = (a * a + b * b) / (errors[0] + errors[1])
    lines = [
        Line(*map(float, line)) for line in zip(frequencies, np.hypot(a, b), scores, strict=True)
    ]
    return x, variance, frequencies, lines


def regress(
    series: Series, x: np.ndarray, design: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Fit a constant and the rows of `design`, weighting the bins as the rate `x` says.

    Returns the new rate and its variance, and the rows' coefficients and their covariance.
    """
    counts, exposure, background = series
    rows = np.vstack([np.ones(len(x)), design])
    scaled = rows / (np.maximum(x, LEAST_WEIGHTED) + background)
    covariance = np.linalg.inv((scaled * exposure) @ rows.T + np.diag([_FLAT, *precision]))
    solution = covariance @ (scaled @ (counts - exposure * (1 + background)))
    variance = (design * (covariance[1:, 1:] @ design)).sum(axis=0)
    return 1 + solution @ rows, variance, solution[1:], covariance[1:, 1:]
