"""The sliding window: Eqs. 1-2 on the part of the record just before each time."""

import numpy as np

from driftdem.correlators.counts import Counts
from driftdem.errors import InputError
from driftdem.rates.table import Rates
from driftdem.windows.bandwidth import Spectrum, sinusoid
from driftdem.windows.estimates import Windows
from driftdem.windows.response import correctable_gain, response
from driftdem.windows.series import column_blocks, in_bins, instantaneous, samples_in, sums


def sliding(
    counts: Counts,
    window: int | None = None,
    *,
    correct: bool | float = False,
    subtract: int | None = None,
) -> Rates:
    """Estimate the rates at time t from the window [t - W, t), lag and all.

    Times before the first full window use the backward window [t, t + W). They end at
    `info["backward_until"]`, where the estimate steps although the noise need not.

    Args:
        counts: The binned correlators.
        window: W in cycles or shots; by default the one with the least expected error.
        correct: Undo the gain and the lag of one sinusoid: its period, or True to find it.
        subtract: A longer window whose drift is removed, which leaves a band of frequencies.
    """
    if correct and subtract is not None:
        raise InputError("sliding: `correct` and `subtract` cannot be combined")
    windows = Windows(counts)
    width = None if window is None else in_bins(windows, window)
    if correct:
        return _corrected(windows, width, correct)
    if width is None:
        spectrum = Spectrum.of(windows, instantaneous(windows))
        width = spectrum.best(spectrum.lengths(), lambda w: response(w, spectrum.frequency))
    if subtract is not None:
        return _band_pass(windows, width, in_bins(windows, subtract, "subtract"))
    lo, hi = _trailing(windows.bins, width)
    stderr = np.sqrt(_variance(windows, lo, hi, width))
    settings = dict.fromkeys(("window", "backward_until"), _length(windows, width))
    return windows.finish(windows.edges, windows.rates(lo, hi), stderr, "sliding", **settings)


def _trailing(bins: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    now = np.arange(bins)
    lo = np.where(now >= width, now - width, np.minimum(now, bins - width))
    return lo, lo + width


def _length(windows: Windows, width: int) -> int:
    return int(windows.edges[width] - windows.edges[0])


def _variance(windows: Windows, lo: np.ndarray, hi: np.ndarray, span: int) -> np.ndarray:
    local = windows.variance(span)
    weight, samples = np.maximum(windows.samples, 1)[:, None], samples_in(windows, lo, hi)
    variance = np.empty(local.shape, dtype=np.float32)
    for block in column_blocks(local):
        variance[:, block] = sums(local[:, block] * weight, lo, hi) / samples**2
    return np.maximum(variance, 0, out=variance)


def _band_pass(windows: Windows, short: int, long: int) -> Rates:
    """The short window less the long one, about the long one's mean."""
    if long <= short:
        raise InputError("subtract: must be longer than the window")
    lo, hi = _trailing(windows.bins, long)
    inner = np.where(np.arange(windows.bins) >= long, hi - short, lo)
    slow = windows.rates(lo, hi)
    p = windows.rates(inner, inner + short) - slow + slow.mean(axis=0)
    share = samples_in(windows, inner, inner + short) / samples_in(windows, lo, hi)
    outer = _variance(windows, lo, hi, short)
    variance = _variance(windows, inner, inner + short, short) * (1 - 2 * share) + outer
    variance += outer.mean(axis=0) * long / windows.bins
    settings = {"window": _length(windows, short), "subtract": _length(windows, long)}
    settings["backward_until"] = settings["subtract"]
    return windows.finish(windows.edges, p, np.sqrt(variance.clip(0)), "sliding", **settings)


def _corrected(windows: Windows, width: int | None, correct: bool | float) -> Rates:
    """Centred windows scaled about the mean; the fitted sinusoid where no window is centred."""
    series = instantaneous(windows)
    period = Spectrum.of(windows, series).period() if correct is True else correct / windows.bin
    # The corrected estimate is least noisy where sqrt(W) * gain peaks, at 0.37 periods.
    width = width or int(np.clip(round(0.37 * period), 1, windows.bins))
    passed = correctable_gain(width, period, windows.bin)

    samples = np.maximum(windows.samples, 1)[:, None]
    design = sinusoid(np.arange(windows.bins), period)
    fit = np.linalg.pinv(design * np.sqrt(samples)) * np.sqrt(samples).T
    noise = windows.variance(width) / samples
    coefficients = fit @ series
    covariance = (fit[:, None] * fit[None]) @ noise
    p = design @ coefficients
    variance = np.einsum("ta,tb,abk->tk", design, design, covariance, optimize=True)

    # An even window is centred on a bin's edge: the mean of two neighbours is centred on the bin.
    half = width // 2
    rows = np.arange(half, windows.bins - half)
    lo, hi = rows - half, rows + half + 1
    centred = (windows.rates(lo, lo + width) + windows.rates(hi - width, hi)) / 2
    p[rows] = coefficients[0] + (centred - coefficients[0]) / passed
    rest = 1 - 1 / passed
    overlap = sums(noise * fit[0][:, None], lo, hi) / (hi - lo)[:, None]
    variance[rows] = (
        sums(noise, lo, hi) / ((hi - lo)[:, None] * passed) ** 2
        + 2 * rest / passed * overlap
        + rest**2 * covariance[0, 0]
    )
    settings = {"window": _length(windows, width), "period": period * windows.bin}
    return windows.finish(windows.edges, p, np.sqrt(variance.clip(0)), "sliding", **settings)
