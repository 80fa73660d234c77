"""Which changes are gross: too large for rates that merely drift to follow."""

import numpy as np

from driftdem.faults.contrasts import Binned, Contrast

_SATURATING = 0.5  # of a correlator that is left: a readout then errs 15% of the time
_FACTOR = 5.0  # by which a series must otherwise rise or fall
_MUCH = 0.08  # change of a fraction: about the least that a fault of p = 0.2 makes on a noisy chip
_STOPPED = 0.05  # of a series' fraction
_MANY, _NEAR_HALF = 48, 0.35  # series, which no one part can all move; and their highest fraction
_ALIKE = 0.3  # of the largest growth, which three quarters of them must have
_FAINT = 1e-3  # a fraction whose growth is mostly noise
_SURE = 5.0  # standard errors by which either must hold
_BLOCKS = (8, 64, 512)  # into which the record is cut, to look at each pace


def is_gross(contrast: Contrast, copies: np.ndarray) -> bool:
    chances = [n * copies for n in contrast.samples]
    return bool(_differ(contrast.before, chances[0], contrast.after, chances[1]).any())


def is_severe(contrast: Contrast, copies: np.ndarray) -> bool:
    """Whether a part may be broken: some series moves by much, or all but stops."""
    before, after = contrast.before, contrast.after
    stops = np.minimum(before, after) < _STOPPED * np.maximum(before, after)
    return is_gross(contrast, copies) and bool(((abs(after - before) > _MUCH) | stops).any())


def is_chip_wide(contrast: Contrast, detections: np.ndarray) -> bool:
    """Whether the `detections`, of many series, all grow about alike, and none to one half."""
    before, after = (x[detections] for x in contrast[:2])
    if len(before) < _MANY or max(before.max(), after.max()) > _NEAR_HALF:
        return False
    growth = np.log((after + _FAINT) / (before + _FAINT))
    return bool(np.quantile(growth, 0.25) > _ALIKE * growth.max())


def gross_series(binned: Binned, copies: np.ndarray) -> np.ndarray:
    """Whether each series is at some time grossly unlike it is in another part of the record."""
    cut = [binned.segments(binned.even_cuts(blocks)) for blocks in _BLOCKS]
    samples, fractions = cut[0]
    held = np.flatnonzero(samples)
    found = np.zeros(len(copies), bool)
    for extreme in fractions[:, held].argmin(axis=1), fractions[:, held].argmax(axis=1):
        usual = fractions[np.arange(len(copies)), held[extreme]][:, None]
        chances = (samples[held[extreme]] * copies)[:, None]
        for n, f in cut:
            found |= _differ(usual, chances, f, np.outer(copies, n)).any(axis=1)
    return found


def _differ(a: np.ndarray, m: np.ndarray, b: np.ndarray, n: np.ndarray) -> np.ndarray:
    """For two fractions, a of m chances and b of n. The arcsine makes binomial noise uniform."""
    gap = abs(np.arcsin(np.sqrt(a.clip(0, 1))) - np.arcsin(np.sqrt(b.clip(0, 1))))
    sure = 4 * gap**2 * m * n > _SURE**2 * (m + n)
    low, high = np.minimum(a, b), np.maximum(a, b)
    saturating = (1 - 2 * high < _SATURATING * (1 - 2 * low)) & (low < 0.5)
    saturating |= (2 * low - 1 < _SATURATING * (2 * high - 1)) & (high > 0.5)
    return sure & (saturating | (high > _FACTOR * low))
