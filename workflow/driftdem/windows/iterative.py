"""The iterative window: ever shorter windows add ever higher harmonics to a fit (Eq. 10)."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, rfft

from driftdem.correlators.counts import Counts
from driftdem.errors import InputError
from driftdem.rates.table import Rates
from driftdem.windows.bandwidth import MISSED_DRIFT, Spectrum
from driftdem.windows.estimates import Windows
from driftdem.windows.response import gain, response
from driftdem.windows.series import column_blocks, in_bins, instantaneous, samples_in


def iterative(
    counts: Counts, window: int | None = None, *, steps: int = 10, mu: float = 0.22
) -> Rates:
    """Fit the harmonics that each of a ladder of windows passes, free of their gain and lag.

    The record is followed by its mirror image and closed into a circle. Every window then has a
    position at every time, the harmonics are orthogonal, and each least-squares fit is one Fourier
    transform. Where several windows pass a harmonic, each counts as (gain / W)²: a small gain
    magnifies noise, and drift within a long window biases it.

    Args:
        counts: The binned correlators.
        window: The shortest window in cycles or shots; by default the one with the least
            expected error.
        steps: The number of windows, evenly spaced from the whole record down to the shortest.
        mu: A window resolves the harmonics of its main lobe whose gain is at least this.
    """
    if not 0 < mu < 1 or steps < 1:
        raise InputError(f"iterative: needs 0 < mu < 1 and steps >= 1, not {mu} and {steps}")
    windows = Windows(counts)
    bins = windows.bins
    if window is None:
        spectrum = Spectrum.of(windows, instantaneous(windows))
        shortest = spectrum.best(
            spectrum.lengths(), lambda width: 1.0 * (np.arange(bins) < _resolved(width, bins, mu))
        )
    else:
        shortest = in_bins(windows, window)
    ladder = sorted({round(width) for width in np.linspace(shortest, bins, steps)}, reverse=True)
    harmonics = _fit(windows, ladder, mu)

    p = np.empty((bins, harmonics.shape[1]))
    for block in column_blocks(p):
        p[:, block] = irfft(harmonics[:, block], 2 * bins, axis=0)[:bins]
    # The fit projects on the first cosines, so its variance is the diagonal of that projection.
    kept = len(harmonics)
    leverage = (2 * kept - 1) * (1 + gain(2 * kept - 1, (np.arange(bins) + 0.5) / bins))
    weight = leverage / (2 * windows.samples.sum())
    stderr = np.sqrt(windows.variance(shortest) * weight[:, None])
    if window is None:
        stderr *= MISSED_DRIFT
    settings = {"window": shortest * windows.bin, "steps": len(ladder), "mu": mu}
    return windows.finish(windows.edges, p, stderr, "iterative", **settings)


def _resolved(width: int, bins: int, mu: float) -> int:
    """How many harmonics, the mean included, a window passes with a gain of at least mu."""
    passed = gain(width, np.arange(bins) / (2 * bins)) >= mu
    return bins if passed.all() else int(np.argmin(passed))


def _fit(windows: Windows, ladder: Sequence[int], mu: float) -> np.ndarray:
    """The weighted least-squares harmonics of the circle, from the longest window down."""
    bins = windows.bins
    inner = np.arange(1, bins)
    heads = _totals(windows, np.zeros_like(inner), inner)
    tails = _totals(windows, bins - inner, np.full_like(inner, bins))
    kept = _resolved(ladder[-1], bins, mu)
    moment = np.zeros((kept, heads.shape[1] - 1), dtype=complex)
    weight = np.zeros((kept, 1))
    for width in ladder:
        lo = np.arange(bins - width + 1)
        inside = windows.rates(lo, lo + width)
        start, end = _folded(heads, width), _folded(tails, width)
        reach = _resolved(width, bins, mu)
        transfer = response(width, np.arange(reach) / (2 * bins))[:, None]
        share = transfer.conj() / width**2
        weight[:reach] += (share * transfer).real
        for block in column_blocks(inside):
            parts = inside[:, block], end[:, block], inside[::-1, block], start[:, block]
            trailing = np.roll(np.concatenate(parts), width, axis=0)
            moment[:reach, block] += share * rfft(trailing, axis=0)[:reach]
    return moment / weight


def _totals(windows: Windows, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """The estimated number of errors of each class in the bins [lo, hi), then of samples."""
    samples = samples_in(windows, lo, hi)
    return np.hstack([windows.rates(lo, hi) * samples, samples], dtype=np.float32)


def _folded(totals: np.ndarray, width: int) -> np.ndarray:
    """The rates of the windows that overhang one end of the record, folded back on it."""
    both = totals[: width - 1] + totals[: width - 1][::-1]
    return both[:, :-1] / both[:, -1:]
