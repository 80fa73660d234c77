"""Belief propagation: how likely each mechanism is to have happened, given the events around it.

Every loop runs along time, so that it vectorises. A message is the mean of (-1)^error.
"""

import numpy as np
from numba import njit

_F = np.float32
_SURE = _F(1e6)  # the largest likelihood ratio that single precision can carry
_FAINT = _F(1e-3)  # messages stay this far from zero, since they are divided out again


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _sweep(
    starts: np.ndarray,
    site: np.ndarray,
    lag: np.ndarray,
    prior: np.ndarray,
    checks: np.ndarray,
    messages: np.ndarray,
    odds: np.ndarray,
    ratios: np.ndarray,
    n: int,
) -> None:
    """Update the mechanisms one after another. `checks` holds the product of its messages."""
    for m in range(len(starts) - 1):
        own, before = odds[m], prior[m]
        for t in range(n):
            own[t] = before[t]
        for e in range(starts[m], starts[m + 1]):
            check, message, ratio = checks[site[e], lag[e] :], messages[e], ratios[e - starts[m]]
            for t in range(n):
                a, b = abs(message[t] - check[t]), abs(message[t] + check[t])
                ratio[t] = (a + b / _SURE) / (b + a / _SURE)
                own[t] = min(own[t] * ratio[t], _F(1e30))
        for e in range(starts[m], starts[m + 1]):
            check, message, ratio = checks[site[e], lag[e] :], messages[e], ratios[e - starts[m]]
            for t in range(n):
                new = (ratio[t] - own[t]) / (ratio[t] + own[t])
                new = _FAINT if abs(new) < _FAINT else new
                check[t] *= new / message[t]
                message[t] = new


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def propagate(
    data: np.ndarray,
    offset: int,
    stride: int,
    width: int,
    edges: np.ndarray,
    starts: np.ndarray,
    site: np.ndarray,
    lag: np.ndarray,
    p: np.ndarray,
    sweeps: int,
    total: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Add each mechanism's posteriors to total[bin, m] and their squares to squares[m].

    Frames lie as for `count_odd`; mechanism m has the probability p[bin, m] and flips the
    detectors starts[m]:starts[m + 1] of `site`, `lag` frames later. Time is cut into tiles, and
    a detector that a tile does not wholly explain is left out, which loses a little information
    and biases nothing.
    """
    frames, reach, count = edges[-1], lag.max(), len(starts) - 1
    lanes = min(max((1 << 17) // len(site) // 32 * 32, 256 if reach else 64), 1024, frames)
    checks = np.zeros((width, lanes + reach), _F)
    messages = np.empty((len(site), lanes), _F)
    prior, odds = np.empty((count, lanes), _F), np.empty((count, lanes), _F)
    ratios = np.empty((np.diff(starts).max(), lanes), _F)
    for row in data:
        first_bin = 0
        for start in range(0, frames, lanes):
            n = min(lanes, frames - start)
            while edges[first_bin + 1] <= start:
                first_bin += 1
            last_bin = first_bin
            while edges[last_bin + 1] < start + n:
                last_bin += 1
            cuts = np.minimum(np.maximum(edges[first_bin : last_bin + 2] - start, 0), n)

            checks[:] = 0
            for t in range(reach, n):
                at = offset + (start + t) * stride
                for d in range(width):
                    checks[d, t] = 1 - 2 * (row[(at + d) >> 3] >> ((at + d) & 7) & 1)
            for m in range(count):
                before, mean = prior[m], odds[m]
                for b in range(len(cuts) - 1):
                    x = p[first_bin + b, m]
                    for t in range(np.uint64(cuts[b]), np.uint64(cuts[b + 1])):
                        before[t], mean[t] = x / (1 - x), max(1 - 2 * x, _FAINT)
                for e in range(starts[m], starts[m + 1]):
                    check, message = checks[site[e], lag[e] :], messages[e]
                    for t in range(n):
                        message[t] = mean[t]
                        check[t] *= mean[t]

            for _ in range(sweeps):
                _sweep(starts, site, lag, prior, checks, messages, odds, ratios, n)

            for m in range(count):
                own, square = odds[m], _F(0)
                for t in range(n):
                    own[t] /= 1 + own[t]
                    square += own[t] * own[t]
                squares[m] += square
                for b in range(len(cuts) - 1):
                    part = _F(0)
                    for t in range(np.uint64(cuts[b]), np.uint64(cuts[b + 1])):
                        part += own[t]
                    total[first_bin + b, m] += part
