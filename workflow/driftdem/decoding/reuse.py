"""Which shots, or windows, may share a decoder. docs/decoding.md derives both rules.

Models are compared as points 2 sqrt(p). The square of the distance between two is the sum of
p (change in ln p)^2 over the mechanisms: twice the log-likelihood lost by taking one for the other.
"""

from collections.abc import Iterable

import numpy as np

from driftdem.rates.table import Rates

_PRICE = 0.01  # of a rebuild: squared distance, summed over shots, for each mechanism
_TOLERANCE = 0.004  # mean square change in ln p up to which windows share a decoder
_AXES = 64  # of the random projection, which keeps squared distances to about 18%
_REMEMBERED = 512  # decoders that a window is compared with
_BLOCK = 1 << 22  # rates that are read at once


def spans(rates: Rates, price: float = _PRICE) -> list[int]:
    """The shots at which to build a decoder, and the end of the record.

    A span grows until its spread costs as much as a rebuild, and is then cut where that helps most.
    """
    s, step = rates.structure, max(_BLOCK // len(rates.structure.classes), 1)
    blocks = (np.arange(k, min(k + step, rates.bins)) for k in range(0, rates.bins, step))
    x = _points((rates.pooled(rows)[0] for rows in blocks), s.copies)
    x, shots = x - x[0], np.diff(rates.edges)[:, None]
    sums = np.cumsum(np.vstack([0 * x[0], shots * x]), axis=0)
    squares = np.cumsum(np.append(0, (shots * x**2).sum(axis=1)))

    def spread(first: np.ndarray | int, last: np.ndarray | int) -> np.ndarray:
        between = ((sums[last] - sums[first]) ** 2).sum(axis=-1)
        return squares[last] - squares[first] - between / (rates.edges[last] - rates.edges[first])

    cuts, most = [0], price * s.copies.sum()
    for last in range(2, rates.bins + 1):
        while last - cuts[-1] > 1 and spread(cuts[-1], last) > most:
            inner = np.arange(cuts[-1] + 1, last)
            cuts.append(int(inner[np.argmin(spread(cuts[-1], inner) + spread(inner, last))]))
    return rates.edges[[*cuts, rates.bins]].tolist()


def leaders(runs: np.ndarray, p: np.ndarray, starts: np.ndarray, cycles: int) -> np.ndarray:
    """For windows of `cycles` from each of `starts`, the one whose decoder each may use.

    Row i of `p` holds for `runs[i]` cycles. Drift often returns to where it has been, so a window
    is compared with many earlier ones.
    """
    found = np.zeros(len(starts), np.int64)
    if len(p) == 1:
        return found
    x, total, ends = _points([p], np.ones(p.shape[1])), p.sum(axis=1), np.cumsum(runs)
    signs = np.cumsum(_signs(cycles + 1, seed=1), axis=0)  # a projection of time, summed
    known, owner, count = np.full((_REMEMBERED, _AXES), np.inf), np.zeros(_REMEMBERED, int), 0
    for k, start in enumerate(starts.tolist()):
        first, last = np.searchsorted(ends, [start, start + cycles - 1], side="right")
        rows = slice(first, last + 1)
        bounds = np.append(0, np.minimum(ends[rows] - start, cycles))
        point = (np.diff(signs[bounds], axis=0) * x[rows]).sum(axis=0)
        distance = ((known[: count + 1] - point) ** 2).sum(axis=1)
        nearest = distance.argmin()
        if distance[nearest] > _TOLERANCE * (np.diff(bounds) @ total[rows]):
            nearest, count = count % _REMEMBERED, count + 1
            known[nearest], owner[nearest] = point, k
        found[k] = owner[nearest]
    return found


def _points(blocks: Iterable[np.ndarray], copies: np.ndarray) -> np.ndarray:
    """Rows of probabilities as points in a few dimensions, about as far apart as they were."""
    axes = _signs(len(copies), seed=0) * np.sqrt(4 * copies / _AXES)[:, None]
    return np.concatenate([np.sqrt(p.astype(float)) @ axes for p in blocks])


def _signs(rows: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).integers(0, 2, (rows, _AXES), np.int8) * 2 - 1
