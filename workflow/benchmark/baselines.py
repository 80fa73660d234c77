"""The same work in plain NumPy, on one boolean array for each detector."""

from pathlib import Path

import numpy as np

_CHUNK = 10**5  # shots; a detector's booleans stay in the cache


def pair_counts(path: Path, detectors: int, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How often each detector of a b8 file fires, and how often both of each pair do."""
    singles, both = np.zeros(detectors, np.int64), np.zeros(len(pairs), np.int64)
    row = -(-detectors // 8)
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK * row):
            fired = _columns(np.frombuffer(chunk, np.uint8).reshape(-1, row))
            singles += [np.count_nonzero(fired[d]) for d in range(detectors)]
            both += [np.count_nonzero(fired[i] & fired[j]) for i, j in pairs.tolist()]
    return singles, both


def sliding_rates(
    path: Path, origin: int, width: int, pairs: np.ndarray, ends: np.ndarray, window: int
) -> np.ndarray:
    """Eq. 1 for each pair of one history, over the `window` cycles before each of `ends`.

    Cycles of `width` detectors, and the detectors of `pairs`, count from detector `origin`.
    """
    bits = np.unpackbits(np.fromfile(path, np.uint8), bitorder="little").view(bool)[origin:]
    fired = np.ascontiguousarray(bits[: len(bits) // width * width].reshape(-1, width).T)

    def series(detector: int) -> np.ndarray:
        return fired[detector % width, detector // width :][: ends[-1]]

    def means(flags: np.ndarray) -> np.ndarray:
        sums = np.cumsum(flags, dtype=np.int32)
        return (sums[ends - 1] - sums[ends - 1 - window]) / window

    single = {d: means(series(d)) for d in np.unique(pairs).tolist()}
    rates = [edge(single[i], single[j], means(series(i) & series(j))) for i, j in pairs.tolist()]
    return np.column_stack(rates)


def edge(first: np.ndarray, second: np.ndarray, both: np.ndarray) -> np.ndarray:
    """Eq. 1, from the fractions of time that two detectors fire."""
    return 0.5 - np.sqrt(0.25 - (both - first * second) / (1 - 2 * (first + second) + 4 * both))


def _columns(rows: np.ndarray) -> np.ndarray:
    """Transposing before unpacking is several times quicker than the other way round."""
    packed = np.ascontiguousarray(rows.T)
    fired = np.empty((len(packed), 8, len(rows)), bool)
    for bit in range(8):
        np.not_equal(packed & (1 << bit), 0, out=fired[:, bit])
    return fired.reshape(-1, len(rows))
