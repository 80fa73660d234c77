"""Drift as a wave that is no plain sine: its period glides, or its shape is any that repeats."""

from functools import cache

import numpy as np
from scipy import fft

from driftdem.drift.jumps import fit_jumps
from driftdem.drift.lines import SPREADS, Line, positive, regress
from driftdem.drift.markov import fit_chain
from driftdem.drift.series import Fit, Series, averaged, log_sum_exp, no_fit
from driftdem.drift.wander import SPECTRA, fit_wander

_SEARCHED = 256  # bins in which a chirp is sought, so it has at most half as many periods
_PADDING = 4  # frequencies for each independent one
_CELL = np.array([0.5, 1.5])  # of that search: a frequency and a sweep this far off still peak
_SWEEPS = np.arange(1, 41, _CELL[1])  # cycles per record by which the frequency changes
_BENDS = np.array([2.0, 4.0])  # prior spread of the frequency's higher derivatives, in sweeps
_STEPS = 5  # of Gauss-Newton, from a linear chirp

_FEWEST_PERIODS = 2  # fewer do not repeat
_PHASES = (48, 256)  # the fewest and the most bins of a folded period
_COUNTS = 15  # in each of them, between those bounds
_HARMONICS = np.arange(2, 5)  # in which a shape that is no sine must show
_UNLIKE_SINE = 5.0  # their total gain; a sine reaches it one time in eight
_OFFSETS = np.arange(-2, 3)  # frequencies that are tried, in standard errors


def fit_chirp(series: Series) -> Fit:
    """A sine whose frequency is a cubic in time. The evidence is Laplace's approximation."""
    u = _times(len(series.counts))
    powers = 2 * np.pi * np.cumprod(u / np.arange(1, 5)[:, None], axis=0)  # u^k / k!
    frequency, sweep, chance = _search(series)
    start = np.array([frequency, sweep, 0, 0])
    precision = 1 / np.array([SPREADS[-1], SPREADS[-1], *_CELL**2, *(_BENDS * sweep) ** 2])
    x, a, b, terms = np.ones(len(u)), 0.0, 0.0, start
    for _ in range(_STEPS):
        cos, sin = np.cos(terms @ powers), np.sin(terms @ powers)
        slopes = powers * (b * cos - a * sin)
        # The whole departure from the start is fitted anew, so that the prior holds it.
        moved = (terms - start) @ slopes * series.exposure
        linear = series._replace(counts=series.counts + moved)
        design = np.vstack([cos, sin, slopes])
        _, variance, (a, b, *shift), covariance = regress(linear, x, design, precision)
        terms = start + shift
        x = a * np.cos(terms @ powers) + b * np.sin(terms @ powers)
        x += 1 - x @ series.exposure / series.exposure.sum()
    occam = np.linalg.slogdet(covariance * precision)[1] - np.square([a, b, *shift]) @ precision
    return Fit(positive(x, variance), variance, series.gain(x) + occam / 2 + np.log(chance))


def _search(series: Series) -> tuple[float, float, float]:
    """The best linear chirp's frequency and sweep, and the prior chance of its cell.

    A negative frequency with a rising sweep is a wave that slows down.
    """
    n = len(series.counts)
    m = min(n, _SEARCHED)
    counts, exposure, background = series.pooled(np.arange(n) * m // n)
    residual = (counts - exposure * (1 + background)).astype(np.float32)
    frequencies = fft.fftfreq(_PADDING * m, 1 / m)
    never_stops = abs(frequencies) > _SWEEPS[:, None] / 2
    heights = abs(fft.fft(residual * _chirps(m), _PADDING * m)) * never_stops
    row, column = np.unravel_index(heights.argmax(), heights.shape)
    # The prior is uniform in log period, and in the sweep up to twice the frequency either way.
    f = max(abs(frequencies[column]), 1)
    chance = min(2 * np.pi * _CELL.prod() / (f * np.log(m) * 4 * f), 1 / np.log(m))
    return frequencies[column], float(_SWEEPS[row]), chance


@cache
def _chirps(m: int) -> np.ndarray:
    return np.exp(-1j * np.pi * np.outer(_SWEEPS, _times(m) ** 2)).astype(np.complex64)


def _times(n: int) -> np.ndarray:
    """The middles of n bins, in a record that runs from -1/2 to 1/2."""
    return (np.arange(n) + 0.5) / n - 0.5


def fit_periodic(series: Series, line: Line) -> Fit:
    """Any shape that repeats with the line's period: a chain, fitted to the folded series."""
    n, noise = len(series.counts), series.exposure.sum() * (1 + series.background)
    periods, u = line.frequency * n, _times(n)
    wanted = np.clip(series.exposure.sum() / (1 + series.background) / _COUNTS, *_PHASES)
    phases = int(min(2 ** np.ceil(np.log2(wanted)), 1 / line.frequency))
    if periods < _FEWEST_PERIODS or phases < 2 * _HARMONICS[-1]:
        return no_fit(n)
    # The Cramer-Rao bound on a sine's frequency, but no finer than the fold can tell.
    error = max(np.sqrt(1.5 / line.score) / np.pi, 1 / phases)
    folds = ((periods + error * _OFFSETS[:, None]) * u * phases // 1).astype(int) % phases
    middle = series.pooled(folds[len(folds) // 2], phases)
    spectrum = fft.rfft(middle.counts - middle.exposure * (1 + series.background))
    if (abs(spectrum[_HARMONICS]) ** 2).sum() < _UNLIKE_SINE * noise:
        return no_fit(n)
    rough = fit_jumps(middle)[0], fit_wander(middle, np.full(SPECTRA, 1 / SPECTRA))[0]
    fits = []
    for phase in folds:
        mean, variance, evidence = fit_chain(series.pooled(phase, phases), *rough)
        fits.append(Fit(mean[phase], variance[phase], evidence))
    scores = np.array([fit.evidence for fit in fits])
    total = log_sum_exp(scores)
    chance = error / periods / np.log(n)  # of each frequency, if log periods are equally likely
    return Fit(*averaged(fits, np.exp(scores - total)), total + np.log(chance))
