"""Which shots, or windows, may share a decoder. docs/decoding.md derives both rules.

Models are compared as points 2 arcsin(sqrt(p)). The square of the distance between two is the sum
over mechanisms of (change in p)^2 / (p (1 - p)): twice the log-likelihood lost by taking one model
for the other. No decoder is shared across a jump, such as that of a readout that dies or inverts.
"""

from itertools import pairwise

import numpy as np

from driftdem.rates.table import Rates

_REBUILD_COST = 0.01  # in squared distance, summed over shots, for each mechanism
_TOLERANCE = 0.004  # mean square change in ln p up to which windows share a decoder
_JUMP = 0.25  # in a probability, from one time bin to the next
_AXES = 64  # of the random projection, which keeps squared distances to about 18%
_REMEMBERED = 512  # decoders that a window is compared with
_BLOCK = 1 << 22  # rates that are read at once


def spans(rates: Rates) -> list[int]:
    """The shots at which to build a decoder, and the end of the record.

    A span grows until its spread costs as much as a rebuild, and is then cut where that helps most.
    """
    s, step = rates.structure, max(_BLOCK // len(rates.structure.classes), 1)
    points, jumps = [], [0]
    for first in range(0, rates.bins, step):
        p = rates.pooled(np.arange(first, min(first + step + 1, rates.bins))).p
        points.append(_points(p[:step], s.copies))
        jumps += (first + _jumps(p)).tolist()
    x, shots = np.concatenate(points) - points[0][0], np.diff(rates.edges)[:, None]
    sums = np.cumsum(np.vstack([0 * x[0], shots * x]), axis=0)
    squares = np.cumsum(np.append(0, (shots * x**2).sum(axis=1)))

    def spread(first: np.ndarray | int, last: np.ndarray | int) -> np.ndarray:
        between = ((sums[last] - sums[first]) ** 2).sum(axis=-1)
        return squares[last] - squares[first] - between / (rates.edges[last] - rates.edges[first])

    cuts, most = [], _REBUILD_COST * s.copies.sum()
    for start, stop in pairwise([*jumps, rates.bins]):
        cuts.append(start)
        for last in range(start + 2, stop + 1):
            while last - cuts[-1] > 1 and spread(cuts[-1], last) > most:
                inner = np.arange(cuts[-1] + 1, last)
                cuts.append(int(inner[np.argmin(spread(cuts[-1], inner) + spread(inner, last))]))
    return rates.edges[[*cuts, rates.bins]].tolist()


def shared_decoders(runs: np.ndarray, p: np.ndarray, starts: np.ndarray, cycles: int) -> np.ndarray:
    """For windows of `cycles` from each of `starts`, the window whose decoder each may use.

    Row i of `p` holds for `runs[i]` cycles. Drift often returns to where it has been, so a window
    is compared with many earlier ones, back to the last jump.
    """
    found = np.zeros(len(starts), np.int64)
    if len(p) == 1:
        return found
    x, total, ends = _points(p, np.ones(p.shape[1])), np.minimum(p, 1 - p).sum(1), np.cumsum(runs)
    # The jumps so far, at both ends of a window and with a cycle to spare.
    passed = np.searchsorted(ends[_jumps(p) - 1], starts[:, None] + [-1, cycles], side="right")
    signs = np.cumsum(_signs(cycles + 1, seed=1), axis=0)  # a projection of time, summed
    known, owner, count = np.full((_REMEMBERED, _AXES), np.inf), np.zeros(_REMEMBERED, int), 0
    for k, start in enumerate(starts.tolist()):
        if k and passed[k, 1] > passed[k - 1, 0]:
            known[:], count = np.inf, 0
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


def _jumps(p: np.ndarray) -> np.ndarray:
    """The rows in which some probability has jumped since the row before."""
    return np.flatnonzero((abs(np.diff(p, axis=0)) > _JUMP).any(axis=1)) + 1


def _points(p: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """Rows of probabilities as points in a few dimensions, about as far apart as they were."""
    axes = _signs(len(copies), seed=0) * np.sqrt(4 * copies / _AXES)[:, None]
    return np.arcsin(np.sqrt(p.clip(0, 1))).astype(float) @ axes


def _signs(rows: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).integers(0, 2, (rows, _AXES), np.int8) * 2 - 1
