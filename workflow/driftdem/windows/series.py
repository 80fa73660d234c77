"""The unsmoothed rate of every time bin (Eq. 11), and arithmetic on runs of bins."""

import warnings
from collections.abc import Iterator

import numpy as np

from driftdem.errors import DataWarning, InputError
from driftdem.windows.estimates import Windows

_BLOCK_VALUES = 1 << 21


def in_bins(windows: Windows, length: float, name: str = "window") -> int:
    """A length in cycles or shots as a number of bins, refused unless it fits in the record."""
    record = int(windows.edges[-1] - windows.edges[0])
    if length < 1:
        raise InputError(f"{name}: must be at least 1, not {length}")
    if length > record:
        raise InputError(f"{name}: {length} is longer than the record, whose length is {record}")
    if length == record:
        return windows.bins
    bins = min(max(1, round(length / windows.bin)), windows.bins)
    if bins * windows.bin != length:
        message = f"{name}: {length} becomes {bins * windows.bin}, a multiple of the time bin"
        warnings.warn(message, DataWarning, stacklevel=3)
    return bins


def sums(values: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """The sums of the rows [lo, hi) of `values`."""
    total = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=total[1:])
    return total[hi] - total[lo]


def samples_in(windows: Windows, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """The samples in the bins [lo, hi), as a column. A window that has none counts as one."""
    return np.maximum(sums(windows.samples, lo, hi), 1)[:, None]


def column_blocks(table: np.ndarray) -> Iterator[slice]:
    """Slices of the columns, few enough at a time to keep temporary arrays small."""
    step = max(1, _BLOCK_VALUES // len(table))
    return (slice(start, start + step) for start in range(0, table.shape[1], step))


def instantaneous(windows: Windows, width: int | None = None) -> np.ndarray:
    """Eq. 11: what each bin adds to the window of `width` bins before it, as p[bins, classes].

    The first bins have too little past and use the window after them instead. The window only
    sets the point about which Eqs. 1-2 are linearised; by default it is a quarter of the record.
    """
    if windows.bins < 2:
        raise InputError("the record is too short for a window method: use the static method")
    width = width or max(1, windows.bins // 4)
    now = np.arange(windows.bins)
    past, future = np.minimum(now, width), np.minimum(windows.bins - 1 - now, width)
    lo = np.where(past >= future, now - past, now + 1)
    hi = lo + np.maximum(past, future)
    extended = windows.rates(np.minimum(lo, now), np.maximum(hi, now + 1))
    added = extended - windows.rates(lo, hi)
    added *= samples_in(windows, lo, hi) / samples_in(windows, now, now + 1)
    added += extended
    return added
