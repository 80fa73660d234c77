"""Long shots, decoded in overlapping windows.

A seam around each cut decides the edges that cross it. With those applied, the segments between
the cuts are independent problems. So all seams can be decoded at once, and then all segments.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from driftdem.decoding.cuts import Cuts
from driftdem.decoding.decoders import on_graph, silent_flips
from driftdem.decoding.matching import Compile, Decode, packed, unpacked
from driftdem.decoding.reuse import leaders
from driftdem.dem.graph import Graph, Window
from driftdem.dem.pieces import piece_table
from driftdem.events.record import Events
from driftdem.progress import progress
from driftdem.structure.snapshot import Snapshot
from driftdem.threads import forked

_BATCH_BITS = 1 << 21  # detectors in one task
_BATCH_ROWS = 32  # belief propagation takes so many at a time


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
        self._reach = piece_table(s).reach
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
