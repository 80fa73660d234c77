"""Defaults from the data alone: the filter with the least expected error, the strongest period."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from driftdem.windows.estimates import Windows
from driftdem.windows.series import column_blocks

# A smoother of the best length misses some drift: for a quadratic, an eighth of its variance.
MISSED_DRIFT = (1 + 1 / 8) ** 0.5  # the factor on the standard error

_SHORTEST = 16  # cycles or shots; the noise of neighbouring cycles is correlated over about two
_LENGTH_STEP = 2**0.25


@dataclass(frozen=True)
class Spectrum:
    """The power of the unsmoothed rates, averaged over classes, in units of their noise."""

    scores: np.ndarray  # [bins, classes]: deviations from the mean over their standard error
    frequency: np.ndarray  # per bin: the harmonics of the record followed by its mirror image
    power: np.ndarray
    shortest: int

    @classmethod
    def of(cls, windows: Windows, series: np.ndarray) -> "Spectrum":
        """From `series`, the instantaneous rates of `windows`."""
        samples = np.asarray(windows.samples, dtype=float)
        noise = np.sqrt(np.maximum(windows.variance(windows.bins).mean(axis=0), 1e-30))
        mean = samples @ series / samples.sum()
        weight = samples[:, None] / np.sqrt(samples.mean())
        scores = np.empty(series.shape, dtype=np.float32)
        power = np.zeros(windows.bins)
        for block in column_blocks(series):
            scores[:, block] = (series[:, block] - mean[block]) * weight / noise[block]
            power += np.square(dct(scores[:, block], axis=0, norm="ortho")).sum(axis=1)
        # A class that never fires has no noise to measure, and must not dilute the others.
        power /= max(1, int(scores.any(axis=0).sum()))
        frequency = np.arange(windows.bins) / (2 * windows.bins)
        return cls(scores, frequency, power, min(windows.bins, -(-_SHORTEST // windows.bin)))

    def lengths(self) -> list[int]:
        """Filter lengths worth trying, in bins, from the whole record downwards."""
        bins = len(self.power)
        steps = int(np.log(bins / self.shortest) / np.log(_LENGTH_STEP))
        return sorted({round(bins / _LENGTH_STEP**step) for step in range(steps + 1)})[::-1]

    def best(self, lengths: Iterable[int], transfer: Callable[[int], np.ndarray]) -> int:
        """The length whose transfer function has the least unbiased estimate of squared error."""

        def risk(length: int) -> float:
            passed = transfer(length)[1:]
            missed = np.abs(1 - passed) ** 2 * (self.power[1:] - 1)
            return float(np.sum(missed + np.abs(passed) ** 2))

        return min(lengths, key=risk)

    def period(self) -> float:
        """The period, in bins, of the one sinusoid that explains the most."""
        peak = 1 + int(np.argmax(self.power[1:]))
        harmonics = np.linspace(max(peak - 2, 0.5), min(peak + 2, len(self.power) - 0.5), 81)
        periods = 2 * len(self.power) / harmonics

        def explained(period: float) -> float:
            basis = np.linalg.qr(sinusoid(np.arange(len(self.power)), period))[0]
            return float(np.square(basis.T.astype(np.float32) @ self.scores).sum())

        return float(max(periods, key=explained))


def sinusoid(time: np.ndarray, period: float) -> np.ndarray:
    """The design matrix of an offset, a sine and a cosine."""
    phase = 2 * np.pi * time / period
    return np.column_stack([np.ones(len(time)), np.sin(phase), np.cos(phase)])
