"""The relative window: the difference of two overlapping windows (Eq. 11), smoothed."""

from functools import lru_cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from driftdem.correlators.counts import Counts
from driftdem.errors import InputError
from driftdem.rates.table import Rates
from driftdem.windows.bandwidth import MISSED_DRIFT, Spectrum
from driftdem.windows.estimates import Windows
from driftdem.windows.series import column_blocks, in_bins, instantaneous

_LEAST_SAMPLES = 500  # in the default window


def relative(
    counts: Counts, window: int | None = None, *, smooth: int | None = None, order: int = 2
) -> Rates:
    """Estimate the rate of each time from what it adds to the window before it.

    Args:
        counts: The binned correlators.
        window: W in cycles or shots. Drift within it biases the estimate, so by default it is an
            eighth of the filter's length, if that holds enough samples.
        smooth: The length of the Savitzky-Golay filter, which sets the bandwidth. It is rounded
            up to an odd number of bins, and 1 turns it off. By default the length with the least
            expected error.
        order: The degree of the filter's polynomial.
    """
    if order < 0:
        raise InputError(f"order: must not be negative, not {order}")
    windows = Windows(counts)
    width = None if window is None else in_bins(windows, window)
    if smooth is None:
        spectrum = Spectrum.of(windows, instantaneous(windows))
        length = spectrum.best(
            (_odd(length, windows.bins) for length in spectrum.lengths()),
            lambda length: _transfer(length, order, windows.bins),
        )
    else:
        whole = smooth if smooth < 1 else max(1, smooth // windows.bin) * windows.bin
        length = _odd(in_bins(windows, whole, "smooth"), windows.bins)
    if width is None:
        enough = int(np.ceil(_LEAST_SAMPLES / windows.samples.max()))
        width = min(max(length // 8, enough), windows.bins)
    p = instantaneous(windows, width)

    # Weighting by the samples keeps a short last bin from counting as a whole one.
    smoother = SavitzkyGolay(length, order)
    samples = np.maximum(windows.samples, 1)[:, None].astype(float)
    total = smoother.apply(samples)
    local = windows.variance(max(1, length // 2))
    stderr = np.empty(p.shape, dtype=np.float32)
    for block in column_blocks(p):
        p[:, block] = smoother.apply(p[:, block] * samples) / total
        stderr[:, block] = np.sqrt(smoother.variance(local[:, block] * samples)) / np.abs(total)
    if smooth is None:
        stderr *= MISSED_DRIFT
    settings = {"window": width * windows.bin, "smooth": length * windows.bin, "order": order}
    return windows.finish(windows.edges, p, stderr, "relative", **settings)


def _odd(length: int, bins: int) -> int:
    return min(length | 1, (bins - 1) | 1)


class SavitzkyGolay:
    """scipy.signal.savgol_filter down the rows, in a time that is independent of the length,
    and with the variance of the result."""

    def __init__(self, length: int, order: int) -> None:
        powers = np.vander(np.linspace(-1, 1, length), min(order + 1, length))
        self.basis = np.linalg.qr(powers)[0]
        self.length, self.half = length, length // 2
        self.kernel = self.basis @ self.basis[self.half]

    def apply(self, values: np.ndarray) -> np.ndarray:
        """The smoothed values; the first and last polynomials are evaluated up to the ends."""
        first, last = (self.basis @ (self.basis.T @ end) for end in self._ends(values))
        return self._join(first, _convolve(values, self.kernel), last)

    def variance(self, noise: np.ndarray) -> np.ndarray:
        """The variance of `apply` on independent values with the variances `noise`."""
        pairs = (self.basis[:, :, None] * self.basis[:, None]).reshape(self.length, -1)
        first, last = (pairs @ (pairs.T @ end) for end in self._ends(noise))
        return self._join(first, _convolve(noise, self.kernel**2), last).clip(0)

    def _ends(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values[: self.length], values[-self.length :]

    def _join(self, first: np.ndarray, middle: np.ndarray, last: np.ndarray) -> np.ndarray:
        return np.concatenate([first[: self.half], middle, last[self.half + 1 :]])


@lru_cache(maxsize=64)  # every trial of a scenario tries the same lengths
def _transfer(length: int, order: int, bins: int) -> np.ndarray:
    """The filter's gain at the frequencies m / (2 bins)."""
    kernel = np.pad(SavitzkyGolay(length, order).kernel, (0, 2 * bins - length))
    return rfft(np.roll(kernel, -(length // 2)))[:-1].real.copy()


def _convolve(values: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    size = next_fast_len(len(values), real=True)
    product = rfft(values, size, axis=0) * rfft(kernel, size)[:, None]
    return irfft(product, size, axis=0)[len(kernel) - 1 : len(values)]
