"""Belief propagation: how likely each mechanism is to have fired, in 32 shots at once.

A message is the mean of (-1)^error, and a check holds its sign times all of its messages. Events
come as words, with one bit for each shot: see `correlators.kernel.transpose`.
"""

import numpy as np

from driftdem.compiled import kernel
from driftdem.propagation.lanes import LANES, copysign, least, load, most, signs, store, total
from driftdem.propagation.tanner import (
    FINISH_MECHANISMS,
    START_EDGES,
    UPDATE_EDGES,
    Tanner,
)
from driftdem.rates.table import HIGHEST

_DOUBT = 1e-6  # the smallest likelihood that single precision can tell from none
_FAINT = 1e-3  # messages stay this far from zero, since they are divided out again
_TINY = 1e-30  # keeps 0 / 0 away where the checks contradict each other


def posteriors(graph: Tanner, p: np.ndarray, words: np.ndarray) -> np.ndarray:
    """As [mechanisms, 32], for probabilities `p` up to one half and one word for each detector."""
    units = np.arange(len(p), dtype=np.int32)
    found, ones = _rows(len(p)), _rows(1) + 1
    memory = _rows(graph.size), _rows(graph.ring), _rows(np.diff(graph.starts).max())
    _propagate(graph, words, p.astype(np.float32), 0 * units, ones, units, found, *memory, _NONE)
    return found


_NONE = np.zeros((0, 2), np.float32)


@kernel
def _rows(count: int) -> np.ndarray:
    """Zeros, as rows of lanes that start on a cache line."""
    spare = np.zeros((count + 1) * LANES, np.float32)
    skip = -np.int64(spare.ctypes.data) % 64 // 4
    return spare[skip : skip + count * LANES].reshape(count, LANES)


@kernel
def _propagate(
    graph: Tanner,
    words: np.ndarray,
    level: np.ndarray,
    unit: np.ndarray,
    drift: np.ndarray,
    row: np.ndarray,
    found: np.ndarray,
    checks: np.ndarray,
    messages: np.ndarray,
    others: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Mechanism m has the prior level[m] * drift[unit[m]]. Add its posterior to found[row[m]].

    Its sum over the lanes, and that of its square, go to moments[m] if there is such a row.
    """
    mechanism, starts, links, ring = graph.mechanism, graph.starts, graph.checks, graph.ring - 1
    for c in range(graph.size):
        store(checks, c, signs(words[c] if c < len(words) else np.uint32(0)))
    for step in range(len(graph.schedule)):
        action = graph.schedule[step, 0]
        for v in range(np.uint64(graph.schedule[step, 1]), np.uint64(graph.schedule[step, 2])):
            first, last = np.uint64(starts[v]), np.uint64(starts[v + np.uint64(1)])
            m = np.uint32(mechanism[v])
            if action == START_EDGES:
                mean = load(checks, links[first])
                mean = most(mean, _FAINT)
                store(messages, first & ring, 1.0)
                first += np.uint64(1)
            elif action == UPDATE_EDGES:
                yes = no = signs(np.uint32(0))
            else:
                yes = least(load(drift, unit[m]) * level[m], HIGHEST)
                no = 1.0 - yes
                mean = no - yes
            if action <= START_EDGES:
                for k in range(first, last):
                    store(messages, k & ring, mean)
                    store(checks, links[k], load(checks, links[k]) * mean)
                continue
            for k in range(first, last):
                other = load(checks, links[k]) / load(messages, k & ring)
                other = most(least(other, 1 - _DOUBT), _DOUBT - 1)
                store(others, k - first, other)
                yes, no = yes * (1.0 - other), no * (1.0 + other)
            for k in range(first, last):
                other = load(others, k - first)
                odd, even = yes * (1.0 + other), no * (1.0 - other)
                mean = (even - odd) / (even + odd + _TINY)
                mean = copysign(most(copysign(mean, 1.0), _FAINT), mean)
                store(messages, k & ring, mean)
                store(checks, links[k], other * mean)
            if action == FINISH_MECHANISMS:
                fired = yes / (yes + no + _TINY)
                store(found, row[m], load(found, row[m]) + fired)
                if len(moments):
                    moments[m, 0] += total(fired)
                    moments[m, 1] += total(fired * fired)


@kernel
def count(
    graph: Tanner,
    words: np.ndarray,
    bins: np.ndarray,
    level: np.ndarray,
    unit: np.ndarray,
    drift: np.ndarray,
    row: np.ndarray,
    seen: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Add the posteriors of many batches to seen[bin, row], and to `moments`.

    Lane l of batch b has the rates of drift[bins[b, l]]. A lane of bin -1 is empty.
    """
    checks, messages = _rows(graph.size), _rows(graph.ring)
    others = _rows(np.diff(graph.starts).max())
    now, found = _rows(drift.shape[1]), _rows(seen.shape[1])
    for b in range(len(words)):
        if b == 0 or (bins[b] != bins[b - 1]).any():
            _gather(drift, bins[b], now)
        _propagate(graph, words[b], level, unit, now, row, found, checks, messages, others, moments)
        if b + 1 == len(words) or (bins[b] != bins[b + 1]).any():
            _scatter(found, bins[b], seen)


@kernel
def _gather(drift: np.ndarray, bins: np.ndarray, now: np.ndarray) -> None:
    alike = (bins == bins[0]).all()
    for u in range(len(now)):
        store(now, u, drift[bins[0], u])
        for lane in range(0 if alike else LANES):
            now[u, lane] = drift[bins[lane], u] if bins[lane] >= 0 else 0


@kernel
def _scatter(found: np.ndarray, bins: np.ndarray, seen: np.ndarray) -> None:
    alike = (bins == bins[0]).all()
    for u in range(len(found)):
        if alike:
            seen[bins[0], u] += total(load(found, u))
        for lane in range(0 if alike else LANES):
            seen[bins[lane], u] += found[u, lane]  # an empty lane adds 0
        store(found, u, 0.0)
