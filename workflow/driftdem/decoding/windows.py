"""Long shots, decoded in overlapping windows. docs/decoding.md gives the reasons for the sizes.

A seam around each cut decides the edges that cross it. With those applied, the segments between
the cuts are independent problems. So all seams can be decoded at once, and then all segments.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from driftdem.decoding.decoders import on_graph, silent_flips
from driftdem.decoding.matching import Compile, Decode, packed, unpacked
from driftdem.decoding.reuse import leaders
from driftdem.dem.graph import Graph, Window
from driftdem.events.record import Events
from driftdem.progress import progress
from driftdem.structure.decompose import parts
from driftdem.structure.edges import edge_table
from driftdem.structure.model import Loop, Structure
from driftdem.structure.snapshot import Snapshot
from driftdem.threads import forked

WHOLE = 1 << 19  # mechanisms up to which a shot is decoded whole
_SEGMENT = 1 << 18  # mechanisms between two cuts
_BUFFERS = 16  # a segment is at least so many buffers long, so that seams add an eighth at most
_DEPTHS = 4  # a buffer outweighs the way to the boundary so many times: twice the distance
_LIGHTEST_BUFFER = 60.0  # a path of this weight is taken wrongly about once in e^30 times
_LIGHTEST_CYCLE = 1.0  # keeps the buffer finite beside a detector that is all noise
_BATCH_BITS = 1 << 21  # detectors in one task
_BATCH_ROWS = 32  # belief propagation takes so many at a time


class Cuts(NamedTuple):
    """The cuts in one loop, and the detectors that a seam needs on each side of them."""

    at: range
    buffer: int


def cuts_of(snapshot: Snapshot, segment: int = _SEGMENT) -> list[Cuts]:
    """The cuts of each loop that is long enough to have any, about `segment` mechanisms apart."""
    s = snapshot.structure
    reach, found, done = edge_table(s).reach, [], 0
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


class _Group(NamedTuple):
    """Windows that share a decoder: that of `layout`, with the rates of `later` cycles on."""

    layout: Window
    later: int
    members: np.ndarray


_Task = tuple[_Group, range]  # rows of the group, counted by window and then by shot


class WindowDecoder:
    """A decoder of long shots, for one set of cuts."""

    def __init__(self, snapshot: Snapshot, cuts: list[Cuts], decoder: str) -> None:
        self._structure = s = snapshot.structure
        self._reach = edge_table(s).reach
        self._cuts = np.concatenate([np.array(c.at) for c in cuts])
        self._buffers = np.concatenate([np.full(len(c.at), c.buffer) for c in cuts])
        self._once = np.sort(s.detectors[s.bulk :, 0])
        self._compiler: Callable[[Window], Compile] = lru_cache(maxsize=2)(
            lambda layout: on_graph(Graph(s, layout), decoder)
        )

    def decode(self, snapshot: Snapshot, events: Events, shots: range) -> np.ndarray:
        """The packed observable flips of these shots."""
        s, cuts, reach = self._structure, self._cuts, self._reach
        k = s.num_observables
        # What the edges across each cut flip. The two ends of the shot count as cuts with none.
        crossing = np.zeros((len(cuts) + 2, len(shots), -(-(k + 2 * reach) // 8)), np.uint8)
        bounds = np.array([0, *cuts, s.num_detectors])

        def seam(window: np.ndarray, shot: np.ndarray, size: int) -> np.ndarray:
            return events.cut(shots.start + shot, (cuts - self._buffers)[window], size)

        def segment(window: np.ndarray, shot: np.ndarray, size: int) -> np.ndarray:
            bits = unpacked(events.cut(shots.start + shot, bounds[window], size), size)
            bits[:, :reach] ^= unpacked(crossing[window, shot], k + 2 * reach)[:, k + reach :]
            bits[:, size - reach :] ^= unpacked(crossing[window + 1, shot], k + reach)[:, k:]
            return packed(bits)

        seams = self._groups(snapshot, cuts - self._buffers, cuts + self._buffers, seams=True)
        for window, shot, outputs in self._decoded(snapshot, seams, seam, len(shots)):
            crossing[window + 1, shot] = outputs
        flips = packed(unpacked(np.bitwise_xor.reduce(crossing), k)) ^ silent_flips(s)
        segments = self._groups(snapshot, bounds[:-1], bounds[1:], seams=False)
        for _, shot, outputs in self._decoded(snapshot, segments, segment, len(shots)):
            np.bitwise_xor.at(flips, shot, outputs)
        return flips

    def _groups(
        self, snapshot: Snapshot, first: np.ndarray, last: np.ndarray, *, seams: bool
    ) -> Iterator[_Group]:
        """Windows deep in one loop have one layout, and share a decoder if their rates are near."""
        s, reach = self._structure, self._reach

        def layout(k: int) -> Window:
            a, b = int(first[k]), int(last[k])
            return Window(a, b, (a + b) // 2 if seams else None)

        alone = np.ones(len(first), bool)
        regular = (
            np.diff(np.searchsorted(self._once, [first - reach, last + reach]), axis=0)[0] == 0
        )
        done, loop_of = 0, s.loop_of(s.detectors[: s.bulk, 0])
        for k, loop in enumerate(s.loops):
            alike = regular & (first - reach >= loop.origin) & (last + reach <= loop.end)
            if len(found := np.flatnonzero(alike)):
                alone[found] = False
                starts = done + (first[found] - loop.origin) // loop.width
                cycles = int(last[found[0]] - first[found[0]]) // loop.width
                leader = leaders(snapshot.runs, snapshot.bulk[:, loop_of == k], starts, cycles)
                order = np.argsort(leader, kind="stable")
                heads, places = np.unique(leader[order], return_index=True)
                for head, some in zip(heads, np.split(order, places[1:]), strict=True):
                    yield _Group(layout(found[0]), int(starts[head] - starts[0]), found[some])
            done += loop.repeats
        for k in np.flatnonzero(alone).tolist():
            yield _Group(layout(k), 0, np.array([k]))

    def _decoded(
        self,
        snapshot: Snapshot,
        groups: Iterator[_Group],
        read: Callable[[np.ndarray, np.ndarray, int], np.ndarray],
        shots: int,
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Batches of (window, shot, outputs), in any order."""

        @lru_cache(maxsize=1)
        def decoder(layout: Window, later: int) -> Decode:
            runs = np.diff(np.maximum(np.cumsum(snapshot.runs) - later, 0), prepend=0)
            runs[-1] += later
            return self._compiler(layout)(snapshot._replace(runs=runs))

        def work(task: _Task) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            (layout, later, members), rows = task
            place, shot = np.divmod(np.array(rows), shots)
            events = read(members[place], shot, layout.last - layout.first)
            return members[place], shot, decoder(layout, later)(np.ascontiguousarray(events))

        tasks: list[_Task] = []
        for group in groups:
            size, rows = group.layout.last - group.layout.first, len(group.members) * shots
            step = max(_BATCH_BITS // size // _BATCH_ROWS, 1) * _BATCH_ROWS
            tasks += [(group, range(*ends)) for ends in pairwise([*range(0, rows, step), rows])]
        return iter(progress(forked(work, tasks), "decoding", len(tasks)))
