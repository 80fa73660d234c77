"""Drift as a Gaussian process, averaged over spectra from 1/f to smooth.

It models the square root of the rate, in which Poisson noise is uniform and the cosine transform
makes every spectrum diagonal.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy import fft

from driftdem.rates.shapes.series import FLOOR, Fit, Series, log_sum_exp

_SLOPES = (0.6, 1.0, 2.0, 4.0)  # spectra fall as (1 + (f / corner)^2)^-slope
_CORNERS = 2.0 ** -np.arange(3, 13)  # of the highest frequency; flatter is just noise
_DEPTHS = 0.004 * 1.6 ** np.arange(13)  # standard deviations, relative to the mean rate
SPECTRA = len(_SLOPES) * len(_CORNERS) * len(_DEPTHS)


@cache
def _spectra(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Bands of modes, as their edges, and each spectrum's variance per mode in each band."""
    edges = np.unique(np.geomspace(1, n, 40).round().astype(int))
    modes = np.sqrt(edges[:-1] * (edges[1:] - 1))
    shapes = np.array([(1 + (modes / (c * n)) ** 2) ** -s for s, c in product(_SLOPES, _CORNERS)])
    shapes *= n / (shapes @ np.diff(edges))[:, None]
    return edges, (shapes[:, None] * _DEPTHS[:, None] ** 2).reshape(SPECTRA, -1)


def fit_wander(series: Series, prior: np.ndarray) -> tuple[Fit, np.ndarray]:
    """The fit under a prior over the spectra, and the posterior over them."""
    counts, exposure, background = series
    n = len(counts)
    edges, spectra = _spectra(n)
    sizes = np.diff(edges)
    typical = exposure.mean()
    ratio = spectra * typical / (1 + background)  # of signal to noise
    kept = ratio / (1 + ratio)
    # A spectrum that the data could not reveal is the hypothesis of no drift, counted elsewhere.
    visible = prior * (kept**2 @ sizes > 0.5)
    if not visible.any():
        return Fit(np.ones(n), np.zeros(n), -np.inf), prior
    base = np.log(visible / visible.sum() + 1e-300) - 0.5 * np.log1p(ratio) @ sizes

    root = np.full(n, np.sqrt(1 + background))
    for _ in range(3):
        target = root + (counts / root - exposure * root) / (2 * np.maximum(exposure, typical))
        modes = fft.dct(target, norm="ortho")
        power = np.add.reduceat(modes**2, edges[:-1]) * 4 * typical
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
