"""The graph on which belief propagation runs, and the order in which it is visited."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from driftdem.structure.arrays import within
from driftdem.structure.edges import edge_table, members
from driftdem.structure.model import Mechanisms, Structure
from driftdem.structure.project import is_matchable

# What a step of the schedule does to a run of variables.
START_MECHANISMS, START_EDGES, UPDATE_EDGES, UPDATE_MECHANISMS, FINISH_MECHANISMS = range(5)
_GOLDEN = (5**0.5 - 1) / 2  # its multiples, modulo 1, put neighbours far apart


class Tanner(NamedTuple):
    """Variables, each in a few parity checks. The first checks are the detectors.

    Hyperedges that share two detectors make short loops, around which evidence is counted twice.
    So in a model that can be matched, a mechanism flips edges and only edges flip detectors: each
    edge is a variable, with a check that it is the parity of its mechanisms.
    """

    mechanism: np.ndarray  # [variables]: its place among the mechanisms given, or -1 for an edge
    starts: np.ndarray  # [variables + 1]: where its links begin
    checks: np.ndarray  # [links]; an edge's own check is its first
    size: int  # of all checks
    schedule: np.ndarray  # rows of (action, first variable, last variable)
    ring: int  # links whose messages are needed at once: a power of two

    @classmethod
    def of(
        cls, structure: Structure, mechanisms: Mechanisms, first: int, last: int, sweeps: int
    ) -> "Tanner":
        """For `mechanisms` as `Structure.between` gives them, seen by detectors [first, last)."""
        seen = partial(within, first=first, last=last)
        owner, _, detectors = mechanisms
        lowest, size = detectors[:, 0], last - first
        if (shapes := edge_shapes(structure)) is None:
            span = int((detectors.max(axis=1) - lowest).max()) + 1
            return cls._waves(seen(detectors), 2 * (lowest // span), len(owner), size, sweeps)
        offset, gap = shapes
        real, gaps = gap[owner] >= 0, gap.max() + 1
        keys = (lowest[:, None] + offset[owner]) * gaps + gap[owner]
        unique, index = np.unique(keys[real], return_inverse=True)
        low, length = np.divmod(unique, gaps)
        links = np.full((len(owner) + len(unique), max(gap.shape[1], 3)), -1, np.int32)
        links[: len(owner), : gap.shape[1]][real] = size + index
        links[len(owner) :, :3] = np.column_stack(
            [size + np.arange(len(unique)), seen(low), np.where(length, seen(low + length), -1)]
        )
        span = int(((offset + gap).max(axis=1) - offset.min(axis=1)).max()) + 1
        runs = np.append(2 * ((lowest + offset.min(axis=1)[owner]) // span), 2 * (low // span) + 1)
        return cls._waves(links, runs, len(owner), size + len(unique), sweeps)

    @classmethod
    def of_edges(
        cls, low: np.ndarray, high: np.ndarray, check: np.ndarray, sweeps: int
    ) -> "Tanner":
        """For a matching graph, whose edges are the mechanisms. `high` is `low` at the boundary.

        `check` has each detector's own number, or -1 for one that is to be ignored.
        """
        links = np.column_stack([check[low], np.where(high > low, check[high], -1)])
        span = int((high - low).max()) + 1
        return cls._waves(links, 2 * (low // span), len(links), len(check), sweeps)

    @classmethod
    def _waves(
        cls, links: np.ndarray, runs: np.ndarray, mechanisms: int, size: int, sweeps: int
    ) -> "Tanner":
        """Order the variables for the kernel, by their `runs`.

        Run 2b is the mechanisms of block b of detectors, and run 2b + 1 is its edges. Only
        neighbouring blocks share a check. So each sweep can follow a block behind the one before,
        and the messages in use fit in the cache however long the shot is.
        """
        runs = runs - runs.min() // 2 * 2
        # The processor overlaps variables that share no check, and foresees like numbers of links.
        scattered = np.arange(len(runs)) * _GOLDEN % 1
        order = np.argsort(runs + ((links >= 0).sum(axis=1) + scattered) / (links.shape[1] + 1))
        links, blocks = links[order], int(runs.max()) // 2 + 1
        starts = np.append(0, np.cumsum((links >= 0).sum(axis=1)))
        bounds = np.searchsorted(runs[order], np.arange(2 * blocks + 1))
        wave = [(START_MECHANISMS, 0), (START_EDGES, 1)]
        for k in range(1, sweeps + 1):
            action = FINISH_MECHANISMS if k == sweeps else UPDATE_MECHANISMS
            wave += [(UPDATE_EDGES, 1 - 2 * k), (action, -2 - 2 * k)]
        actions, run = np.array(wave).T
        run = run + 2 * np.arange(blocks + sweeps + 1)[:, None]
        first, last = (bounds[np.clip(r, 0, 2 * blocks)] for r in (run, run + 1))
        schedule = np.stack(np.broadcast_arrays(actions, first, last), axis=-1)[last > first]
        live = int((starts[last.max(axis=1)] - starts[first.min(axis=1)]).max())
        mechanism = np.where(order < mechanisms, order, -1).astype(np.int32)
        checks = links[links >= 0].astype(np.int32)
        return cls(mechanism, starts, checks, size, schedule, 1 << live.bit_length())


@lru_cache(maxsize=2)
def edge_shapes(structure: Structure) -> tuple[np.ndarray, np.ndarray] | None:
    """The edges of each class's likeliest instruction, as two arrays [classes, most edges].

    The first has each edge's lower detector, counted from the lowest of its class. The second has
    the distance to its higher detector, and is padded with -1. None if the model cannot be matched
    or has no hyperedge.
    """
    if not is_matchable(structure):
        return None
    table = edge_table(structure)
    likeliest = table.instructions[:-1]
    owner, component = members(table.components, likeliest)
    column, edge = component - table.components[likeliest][owner], table.edge[component]
    if not column.any():
        return None
    offset = np.zeros((len(likeliest), column.max() + 1), np.int64)
    gap = np.full_like(offset, -1)
    offset[owner, column] = table.low[edge] - structure.detectors[owner, 0]
    gap[owner, column] = table.high[edge] - table.low[edge]
    return offset, gap
