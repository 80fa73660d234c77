"""Belief propagation on a graph: how likely each edge is to have fired, given the events near it.

A message is the mean of (-1)^error. Every inner loop runs along time, so that it vectorises.

This is a second kernel beside propagation/belief.py, whose lanes are separate shots. One long run
would have to be cut into 32 overlapping windows for each step, which may be only 64 cycles long.
Even without the overlap that kernel takes 1.4 to 2 times as long for an edge.
"""

import numpy as np

from driftdem.compiled import kernel

_F, _U = np.float32, np.uint64  # unsigned indices spare a test for wrap-around
_EPSILON = _F(1e-6)  # the smallest likelihood ratio that single precision can carry
_LEAST_MESSAGE = _F(1e-3)  # messages stay this far from zero, since they are divided out again
_SWEEPS = 2  # more would count the evidence in the graph's triangles twice
_WINDOW = 256  # times in a window: few are lost at its ends, and its messages stay in the cache


@kernel(fastmath=True)
def _ratio(message: np.float32, check: np.float32) -> tuple[np.float32, np.float32]:
    """The likelihood ratio that a detector gives an edge, as numerator and denominator."""
    a, b = abs(message - check), abs(message + check)
    return a + b * _EPSILON, b + a * _EPSILON


@kernel(fastmath=True)
def _message(yes: np.float32, no: np.float32) -> np.float32:
    mean = (no - yes) / (no + yes)
    return _LEAST_MESSAGE if abs(mean) < _LEAST_MESSAGE else mean


@kernel(fastmath=True)
def _sweep(
    ends: np.ndarray, odds: np.ndarray, checks: np.ndarray, messages: np.ndarray, n: int, last: bool
) -> None:
    """Update the edges in turn. A check is its detector's sign times all of its messages.

    The last sweep leaves each edge's posterior in `odds`.
    """
    first, second = np.empty(n, _F), np.empty(n, _F)
    for m in range(len(ends)):
        i, j = ends[m]
        for t in range(_U(n)):
            yes_i, no_i = _ratio(messages[m, 0, t], checks[i + t])
            yes_j, no_j = _ratio(messages[m, 1, t], checks[j + t])
            first[t] = _message(odds[m, t] * yes_j, no_j)
            second[t] = _message(odds[m, t] * yes_i, no_i)
            yes = odds[m, t] * yes_i * yes_j
            odds[m, t] = yes / (yes + no_i * no_j) if last else odds[m, t]
        for t in range(_U(n)):
            checks[i + t] *= first[t] / messages[m, 0, t]
            messages[m, 0, t] = first[t]
        for t in range(_U(n)):
            checks[j + t] *= second[t] / messages[m, 1, t]
            messages[m, 1, t] = second[t]


@kernel(fastmath=True)
def propagate(
    data: np.ndarray,
    offset: int,
    stride: int,
    times: int,
    signs: np.ndarray,
    edges: np.ndarray,
    p: np.ndarray,
) -> np.ndarray:
    """Each edge's posteriors and their squares, summed over so many `times`, as [edges, 2].

    Shots or cycles lie in `data` as for `count_odd`. An edge joins two detectors, counted from the
    start of one of them, or one and -1. `signs` is -1 for the detectors that are inverted. Time is
    cut into windows. A detector with an edge outside its window is left out, which loses a little
    information and biases nothing.
    """
    width = len(signs)
    reach, lanes = edges.max() // width, min(_WINDOW, times)
    pitch = lanes + reach
    ends = np.empty(edges.shape, _U)
    for m in range(len(edges)):
        for side in range(2):
            d = edges[m, side]  # the boundary is a detector that is always left out
            ends[m, side] = d % width * pitch + d // width if d >= 0 else width * pitch
    checks, sums = np.empty((width + 1) * pitch, _F), np.zeros((len(edges), 2))
    messages, odds = np.empty((len(edges), 2, lanes), _F), np.empty((len(edges), lanes), _F)
    for shot in range(len(data)):
        for start in range(0, times, lanes):
            n = min(lanes, times - start)
            checks.fill(0)
            for d, sign in enumerate(signs):
                for t in range(_U(reach), _U(n)):
                    at = _U(offset + start * stride + d) + t * _U(stride)
                    fired = data[shot, at >> _U(3)] >> (at & _U(7)) & _U(1)
                    checks[_U(d * pitch) + t] = sign - _F(2) * sign * _F(np.int32(fired))
            for m in range(len(edges)):
                prior, mean = p[m] / (_F(1) - p[m]), _F(1) - _F(2) * p[m]
                for t in range(_U(n)):
                    odds[m, t], messages[m, 0, t], messages[m, 1, t] = prior, mean, mean
                for i in ends[m]:
                    for t in range(_U(n)):
                        checks[i + t] *= mean

            for sweep in range(_SWEEPS):
                _sweep(ends, odds, checks, messages, n, sweep == _SWEEPS - 1)

            for m in range(len(edges)):
                part = square = _F(0)
                for t in range(_U(n)):
                    part += odds[m, t]
                    square += odds[m, t] * odds[m, t]
                sums[m, 0] += part
                sums[m, 1] += square
    return sums.astype(_F)
