"""Where a long shot is cut into windows. docs/decoding.md gives the reasons for the sizes."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from driftdem.dem.graph import Graph, Window
from driftdem.dem.pieces import piece_table
from driftdem.structure.decompose import parts
from driftdem.structure.model import Loop, Structure
from driftdem.structure.snapshot import Snapshot

WHOLE = 1 << 19  # mechanisms up to which a shot is decoded whole
_SEGMENT = 1 << 18  # mechanisms between two cuts
_BUFFERS = 16  # a segment is at least so many buffers long, so that seams add an eighth at most
_DEPTHS = 4  # a buffer outweighs the way to the boundary so many times: twice the distance
_LIGHTEST_BUFFER = 60.0  # a path of this weight is taken wrongly about once in e^30 times
_LIGHTEST_CYCLE = 1.0  # keeps the buffer finite beside a detector that is all noise


class Cuts(NamedTuple):
    """The cuts in one loop, and the detectors that a seam needs on each side of them."""

    at: range
    buffer: int


def cuts_of(snapshot: Snapshot, segment: int = _SEGMENT) -> list[Cuts]:
    """The cuts of each loop that is long enough to have any, about `segment` mechanisms apart."""
    s = snapshot.structure
    reach, found, done = piece_table(s).reach, [], 0
    loop_of = s.loop_of(s.detectors[: s.bulk, 0])
    for k, loop in enumerate(s.loops):
        runs = np.diff(np.clip(np.cumsum([0, *snapshot.runs]), done, done + loop.repeats))
        done += loop.repeats
        lag = max(-(-reach // loop.width), 1)  # cycles that a mechanism spans
        if loop.repeats < 8 * lag or not (loop_of == k).any():
            continue
        mean = Snapshot.constant(s, np.append(runs @ snapshot.bulk / loop.repeats, snapshot.ends))
        buffer = _buffer(mean, loop, lag) + lag
        length = max(segment // int((loop_of == k).sum()), _BUFFERS * buffer) * loop.width
        margin = (buffer + 2 * lag) * loop.width
        if at := range(loop.origin + margin, loop.end - margin, length):
            found.append(Cuts(at, buffer * loop.width))
    return found


def is_long(structure: Structure) -> bool:
    return bool(structure.copies.sum() > WHOLE)


def _buffer(snapshot: Snapshot, loop: Loop, lag: int) -> int:
    """The cycles beyond which an event has no bearing on an edge."""
    width, first = loop.width, loop.origin + 2 * lag * loop.width
    graph = Graph(snapshot.structure, Window(first, first + (2 * lag + 1) * width))
    real = ~graph.exits
    low, high, weights = graph.low[real], graph.high[real], graph.weights(snapshot)[real]
    crossed = high // width - low // width
    per_cycle = (weights[crossed > 0] / crossed[crossed > 0]).min(initial=np.inf)
    depth = _depth(low % width, np.where(low == high, width, high % width), weights, width)
    return math.ceil(max(_DEPTHS * depth, _LIGHTEST_BUFFER) / max(per_cycle, _LIGHTEST_CYCLE))


def _depth(low: np.ndarray, high: np.ndarray, weights: np.ndarray, boundary: int) -> float:
    """How far a site can be from the boundary or, in a part that has none, from a first site."""
    order = np.argsort(weights)
    kept = order[np.unique((low * (boundary + 1) + high)[order], return_index=True)[1]]
    links = sparse.csr_matrix((weights[kept], (low[kept], high[kept])), (boundary + 1,) * 2)
    part = parts(low, high, boundary + 1)
    roots = np.unique(part, return_index=True)[1]
    roots[part[boundary]] = boundary
    return float(dijkstra(links, directed=False, indices=roots, min_only=True).max())
