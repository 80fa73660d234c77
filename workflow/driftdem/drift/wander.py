"""Drift as a Gaussian process, averaged over spectra from 1/f to smooth.

It models the square root of the rate, in which Poisson noise is uniform and the cosine transform
makes every spectrum diagonal.
"""

from functools import cache, lru_cache
from itertools import product

import numpy as np
from scipy import fft

from driftdem.drift.series import FLOOR, Fit, Series, log_sum_exp, no_fit
from driftdem.structure.algebra import TINY

_SLOPES = (0.6, 1.0, 2.0, 4.0)  # spectra fall as (1 + (f / corner)^2)^-slope
_CORNERS = 2.0 ** -np.arange(3, 13)  # of the highest frequency; flatter is just noise
_DEPTH_STEP = 1.6
DEPTHS = 0.004 * _DEPTH_STEP ** np.arange(13)  # standard deviations, up to 1.1 times the mean rate
SPECTRA = len(_SLOPES) * len(_CORNERS) * len(DEPTHS)
_BANDS = 40  # of modes, evenly spaced in log frequency: no spectrum changes much within one
_VISIBLE = 0.5  # modes that a spectrum must reveal, or it is the hypothesis of no drift
_STEPS = 3  # of Newton's method; the first is exact where counts are many


@cache
def _spectra(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Bands of modes, as their bounds, and each spectrum's variance per mode in each band."""
    bounds = np.unique(np.geomspace(1, n, _BANDS).round().astype(int))
    modes = np.sqrt(bounds[:-1] * (bounds[1:] - 1))
    shapes = np.array([(1 + (modes / (c * n)) ** 2) ** -s for s, c in product(_SLOPES, _CORNERS)])
    shapes *= n / (shapes @ np.diff(bounds))[:, None]
    return bounds, (shapes[:, None] * DEPTHS[:, None] ** 2).reshape(SPECTRA, -1)


@lru_cache(maxsize=64)
def _filters(n: int, information: float) -> tuple[np.ndarray, np.ndarray]:
    """Each spectrum's Wiener filter by band, and its log Occam factor; -inf if it is invisible."""
    bounds, spectra = _spectra(n)
    ratio, sizes = spectra * information, np.diff(bounds)  # of signal to noise
    kept = ratio / (1 + ratio)
    return kept, np.where(kept**2 @ sizes > _VISIBLE, -0.5 * np.log1p(ratio) @ sizes, -np.inf)


def _rounded(information: float) -> float:
    """To a quarter of a step in depth, so that like series share their filters."""
    return float(
        _DEPTH_STEP ** (np.round(2 * np.log(information + TINY) / np.log(_DEPTH_STEP)) / 2)
    )


def wander_evidence(residuals: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Log Bayes factors, [series, spectra]. The arguments are those of `line_evidence`."""
    n = residuals.shape[1]
    power = np.add.reduceat(fft.dct(residuals, norm="ortho") ** 2, _spectra(n)[0][:-1], axis=1)
    filters = (_filters(n, _rounded(x)) for x in information)
    return np.array(
        [occam + 0.5 * kept @ p for (kept, occam), p in zip(filters, power, strict=True)]
    )


def fit_wander(series: Series, prior: np.ndarray) -> tuple[Fit, np.ndarray]:
    """The fit under a prior over the spectra, and the posterior over them."""
    counts, exposure, background = series
    n, typical = len(counts), exposure.mean()
    if n < 2:
        return no_fit(n), prior
    bounds, sizes = _spectra(n)[0], np.diff(_spectra(n)[0])
    kept, occam = _filters(n, _rounded(typical / (1 + background)))
    if not (visible := prior @ np.isfinite(occam)):
        return no_fit(n), prior
    base = np.log(prior / visible + TINY) + occam

    root = np.full(n, np.sqrt(1 + background))
    for _ in range(_STEPS):
        target = root + (counts / root - exposure * root) / (2 * np.maximum(exposure, typical))
        modes = fft.dct(target, norm="ortho")
        power = np.add.reduceat(modes**2, bounds[:-1]) * 4 * typical
        scores = base + 0.5 * kept @ power
        evidence = log_sum_exp(scores)
        posterior = np.exp(scores - evidence)
        gain = posterior @ kept
        modes[1:] *= np.repeat(gain, sizes)
        root = np.maximum(fft.idct(modes, norm="ortho"), np.sqrt(FLOOR + background))
        if evidence < 0:
            break
    spread = gain @ sizes / (4 * typical * n)
    x = root**2 - background
    x += spread + 1 - (x + spread) @ exposure / exposure.sum()
    # Keep the Gaussian model's price for the fit, but take the fit's Poisson likelihood.
    price = 0.5 * (gain * (2 - gain)) @ power - evidence
    fit = Fit(np.maximum(x, FLOOR), 4 * root**2 * spread, series.gain(x) - price)
    return fit, posterior
