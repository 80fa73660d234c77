"""Belief propagation: how likely each mechanism is to have fired, in 32 shots at once.

A message is the mean of (-1)^error, and a check holds its sign times all of its messages. Events
come as words, with one bit for each shot: see `correlators.bits.transpose`.
"""

from collections.abc import Callable
from typing import NamedTuple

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

_LEAST = 1e-6  # the smallest likelihood that single precision can tell from none
_FAINT = 1e-3  # messages stay this far from zero, since they are divided out again
_TINY = 1e-30  # keeps 0 / 0 away where the checks contradict each other


class Priors(NamedTuple):
    """Mechanism m fires with probability level[m] * drift[bin, unit[m]]."""

    level: np.ndarray
    unit: np.ndarray
    drift: np.ndarray


def posteriors(graph: Tanner, p: np.ndarray, words: np.ndarray) -> np.ndarray:
    """As [mechanisms, 32], for probabilities `p` up to one half and one word for each detector."""
    return propagator(graph, p)(words)


def propagator(graph: Tanner, p: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """`posteriors` as a function of the words. Each call overwrites the result of the last."""
    units, found, memory = np.arange(len(p), dtype=np.int32), _rows(len(p)), _memory(graph)
    priors = Priors(p.astype(np.float32), 0 * units, _rows(1) + 1)

    def propagate(words: np.ndarray) -> np.ndarray:
        found.fill(0)
        _propagate(graph, words, priors, None, units, found, memory, np.zeros((0, 2), np.float32))
        return found

    return propagate


def count(
    graph: Tanner,
    words: np.ndarray,
    bins: np.ndarray,
    priors: Priors,
    faults: np.ndarray | None,
    row: np.ndarray,
    rows: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The posteriors of many batches, added up by [bin, row[mechanism]]; and for each mechanism,
    their sum and that of their squares.

    Lane l of batch b has the priors of bins[b, l]. A lane of bin -1 is empty. A fault adds to a
    mechanism, modulo 2, an error of probability faults[bin, unit], which is not counted.
    """
    seen = np.zeros((len(priors.drift), rows), np.float32)
    moments = np.zeros((len(priors.level), 2), np.float32)
    now = priors._replace(drift=_rows(priors.drift.shape[1]))
    faults_now = None if faults is None else _rows(faults.shape[1])
    changes = np.r_[True, (bins[1:] != bins[:-1]).any(axis=1), True]
    batches = words, bins, changes, (bins == bins[:, :1]).all(axis=1)
    _count(
        graph,
        batches,
        priors,
        now,
        faults,
        faults_now,
        row,
        _rows(rows),
        _memory(graph),
        seen,
        moments,
    )
    return seen, moments


def _rows(count: int) -> np.ndarray:
    """Zeros, as rows of lanes that start on a cache line."""
    spare = np.zeros((count + 1) * LANES, np.float32)
    skip = -spare.ctypes.data % 64 // 4
    return spare[skip : skip + count * LANES].reshape(count, LANES)


def _memory(graph: Tanner) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the checks, the messages in use, and those that arrive at one variable."""
    return _rows(graph.size), _rows(graph.ring), _rows(np.diff(graph.starts).max())


@kernel
def _propagate(
    graph: Tanner,
    words: np.ndarray,
    priors: Priors,
    faults: np.ndarray | None,
    row: np.ndarray,
    found: np.ndarray,
    memory: tuple[np.ndarray, np.ndarray, np.ndarray],
    moments: np.ndarray,
) -> None:
    """Add the posterior of mechanism m to found[row[m]]. Rates are [units, lanes] here.

    Its sum over the lanes, and that of its square, go to moments[m] if there is such a row.
    """
    (level, unit, drift), (checks, messages, others) = priors, memory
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
                store(messages, first & ring, 1.0)
                first += np.uint64(1)
            elif action == UPDATE_EDGES:
                yes = no = signs(np.uint32(0))
            else:
                yes = least(load(drift, unit[m]) * level[m], HIGHEST)
                if faults is not None:
                    yes = yes + load(faults, unit[m]) * (1.0 - 2.0 * yes)
                no = 1.0 - yes
                mean = no - yes
            if action <= START_EDGES:
                mean = copysign(most(copysign(mean, 1.0), _FAINT), mean)
                for k in range(first, last):
                    store(messages, k & ring, mean)
                    store(checks, links[k], load(checks, links[k]) * mean)
                continue
            for k in range(first, last):
                other = load(checks, links[k]) / load(messages, k & ring)
                other = most(least(other, 1 - _LEAST), _LEAST - 1)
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
                if faults is not None:  # the mechanism fired alone, or both did and cancelled
                    own = least(load(drift, unit[m]) * level[m], HIGHEST)
                    fault = load(faults, unit[m])
                    prior = own + fault * (1.0 - 2.0 * own)
                    alone = fired * (1.0 - fault) / (prior + _TINY)
                    fired = own * (alone + (1.0 - fired) * fault / (1.0 - prior + _TINY))
                store(found, row[m], load(found, row[m]) + fired)
                if len(moments):
                    moments[m, 0] += total(fired)
                    moments[m, 1] += total(fired * fired)


@kernel
def _count(
    graph: Tanner,
    batches: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    priors: Priors,
    now: Priors,
    faults: np.ndarray | None,
    faults_now: np.ndarray | None,
    row: np.ndarray,
    found: np.ndarray,
    memory: tuple[np.ndarray, np.ndarray, np.ndarray],
    seen: np.ndarray,
    moments: np.ndarray,
) -> None:
    words, bins, changes, one_bin = batches
    for b in range(len(words)):
        if changes[b]:
            _gather(priors.drift, bins[b], one_bin[b], now.drift)
            if faults is not None:
                _gather(faults, bins[b], one_bin[b], faults_now)
        _propagate(graph, words[b], now, faults_now, row, found, memory, moments)
        if changes[b + 1]:
            _scatter(found, bins[b], one_bin[b], seen)


@kernel
def _gather(table: np.ndarray, bins: np.ndarray, one_bin: bool, now: np.ndarray) -> None:
    for u in range(len(now)):
        store(now, u, table[bins[0], u])
        for lane in range(0 if one_bin else LANES):
            now[u, lane] = table[bins[lane], u] if bins[lane] >= 0 else 0


@kernel
def _scatter(found: np.ndarray, bins: np.ndarray, one_bin: bool, seen: np.ndarray) -> None:
    for u in range(len(found)):
        if one_bin:
            seen[bins[0], u] += total(load(found, u))
        for lane in range(0 if one_bin else LANES):
            seen[bins[lane], u] += found[u, lane]  # an empty lane adds 0
        store(found, u, 0.0)
