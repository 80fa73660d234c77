"""Long shots, decoded in parallel windows. docs/decoding.md gives the reasons for the sizes.

An open window around each cut commits the edges that cross it. With those applied to the events,
the closed windows between the cuts are independent problems.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from driftdem.decoding.decoders import on_graph, silent_flips
from driftdem.decoding.matching import Compile, Decode, packed, unpacked
from driftdem.decoding.reuse import shared_decoders
from driftdem.dem.graph import LEAST, Graph, Window
from driftdem.errors import DataWarning, warn
from driftdem.events.record import Events
from driftdem.limits import MAX_UNROLLED
from driftdem.progress import progress
from driftdem.structure.decompose import parts
from driftdem.structure.edges import edge_table
from driftdem.structure.model import Loop, Structure
from driftdem.structure.snapshot import Snapshot
from driftdem.threads import forked

WHOLE = 1 << 19  # mechanisms up to which a shot is decoded whole
_BETWEEN_CUTS = 1 << 18  # mechanisms
_LARGEST_WINDOW = MAX_UNROLLED // 4  # mechanisms, where cuts are left out,
_LONGEST_WINDOW = 20_000  # and cycles: the time to match along a dead readout goes as their square
_BUFFERS = 16  # between two cuts at least, so that open windows add an eighth at most
_DEPTHS = 4  # a buffer outweighs the way to the boundary so many times: twice the distance
_BUFFER_WEIGHT = 60.0  # at the mean rates; such a path is taken wrongly about once in e^30 times
_LEAST_BUFFER_WEIGHT = 20.0  # at the rates around a cut, or the cut is left out
_LEAST_CYCLE_WEIGHT = 1.0  # keeps the buffer finite beside a dead readout
_BATCH_BITS = 1 << 21  # detectors in one task
_BATCH_ROWS = 32  # belief propagation takes so many at a time


class Cuts(NamedTuple):
    """The cuts in one loop, and the detectors that an open window needs on each side of them."""

    at: range
    buffer: int


def is_long(structure: Structure) -> bool:
    """Whether a shot is too large to decode whole."""
    return bool(structure.copies.sum() > WHOLE)


def cycles_spanned(structure: Structure, loop: Loop) -> int:
    """How many cycles of a loop one mechanism can reach across."""
    return max(-(-edge_table(structure).reach // loop.width), 1)


def cuts_of(snapshot: Snapshot, spacing: int = _BETWEEN_CUTS) -> list[Cuts]:
    """The cuts of each loop that is long enough to have any, about `spacing` mechanisms apart."""
    s, found, done = snapshot.structure, [], 0
    loop_of = s.loop_of(s.detectors[: s.bulk, 0])
    for k, loop in enumerate(s.loops):
        runs = np.diff(np.clip(np.cumsum([0, *snapshot.runs]), done, done + loop.repeats))
        done += loop.repeats
        lag = cycles_spanned(s, loop)
        if loop.repeats < 8 * lag or not (loop_of == k).any():
            continue
        bulk = runs @ np.minimum(snapshot.bulk, 1 - snapshot.bulk) / loop.repeats
        buffer = _buffer(Snapshot.constant(s, np.append(bulk, snapshot.ends)), loop, lag) + lag
        length = max(spacing // int((loop_of == k).sum()), _BUFFERS * buffer) * loop.width
        margin = (buffer + 2 * lag) * loop.width
        at = range(loop.origin + margin, loop.end - margin, length)
        if at:
            found.append(Cuts(at, buffer * loop.width))
    return found


def _buffer(snapshot: Snapshot, loop: Loop, lag: int) -> int:
    """The cycles beyond which an event has no bearing on an edge."""
    width, first = loop.width, loop.origin + 2 * lag * loop.width
    graph = Graph(snapshot.structure, Window(first, first + (2 * lag + 1) * width))
    real = ~graph.exits
    low, high, weights = graph.low[real], graph.high[real], graph.weights(snapshot)[real]
    crossed = high // width - low // width
    per_cycle = (weights[crossed > 0] / crossed[crossed > 0]).min(initial=np.inf)
    depth = _depth(low % width, np.where(low == high, width, high % width), weights, width)
    return math.ceil(max(_DEPTHS * depth, _BUFFER_WEIGHT) / max(per_cycle, _LEAST_CYCLE_WEIGHT))


def _depth(low: np.ndarray, high: np.ndarray, weights: np.ndarray, boundary: int) -> float:
    """How far a check can be from the boundary or, in a part that has none, from a first check."""
    order = np.argsort(weights)
    kept = order[np.unique((low * (boundary + 1) + high)[order], return_index=True)[1]]
    links = sparse.csr_matrix((weights[kept], (low[kept], high[kept])), (boundary + 1,) * 2)
    part = parts(low, high, boundary + 1)
    roots = np.unique(part, return_index=True)[1]
    roots[part[boundary]] = boundary
    return float(dijkstra(links, directed=False, indices=roots, min_only=True).max())


def _safe_cuts(snapshot: Snapshot, cuts: np.ndarray, buffers: np.ndarray) -> np.ndarray:
    """Which cuts to make at these rates.

    A dead readout makes a path through time that weighs nothing. An open window cannot tell whether
    that path is flipped at its cut, so such cuts are left out, up to a longest window.
    """
    s = snapshot.structure
    bulk = s.detectors[: s.bulk]
    timelike = s.cycle_of(bulk.max(axis=1)) > s.cycle_of(bulk[:, 0])
    p = snapshot.bulk[:, timelike]
    worst = np.minimum(p, 1 - p).max(axis=1, initial=LEAST).astype(float)
    cycles = np.cumsum([0, *snapshot.runs])
    weight = np.cumsum([0, *(snapshot.runs * np.log(1 / worst - 1))])  # of a path from cycle 0
    before, at, after = (
        np.interp(_loop_cycle(s, cuts + side * buffers), cycles, weight) for side in (-1, 0, 1)
    )
    safe = np.minimum(at - before, after - at) >= _LEAST_BUFFER_WEIGHT
    largest = min(
        _LARGEST_WINDOW * s.num_detectors / s.copies.sum(), _LONGEST_WINDOW * s.loop.width
    )
    made, previous = safe.copy(), 0
    for k, following in enumerate([*cuts[1:].tolist(), s.num_detectors]):
        made[k] |= following - previous > largest
        previous = cuts[k] if made[k] else previous
    if (made & ~safe).any():
        message = (
            "a readout is dead, or nearly so, for more cycles than can be decoded at once "
            f"({largest / s.loop.width:,.0f}). The shot is cut there all the same, and each such "
            "cut may make its prediction wrong"
        )
        warn(DataWarning(message))
    return made


def _loop_cycle(s: Structure, detectors: np.ndarray) -> np.ndarray:
    """The cycles of these detectors, counted through the loops as a `Snapshot` counts them."""
    origin, width, repeats = np.array([loop[:3] for loop in s.loops]).T
    k = s.loop_of(detectors)
    return (np.cumsum(repeats) - repeats)[k] + (detectors - origin[k]) // width[k]


class WindowDecoder:
    """A decoder of long shots, for one set of cuts."""

    def __init__(self, snapshot: Snapshot, cuts: list[Cuts], decoder: str) -> None:
        self._structure = s = snapshot.structure
        self._cuts = np.concatenate([np.array(c.at) for c in cuts])
        self._buffers = np.concatenate([np.full(len(c.at), c.buffer) for c in cuts])
        self._compiler: Callable[[Window], Compile] = lru_cache(maxsize=2)(
            lambda window: on_graph(Graph(s, window), decoder)
        )

    def decode(self, snapshot: Snapshot, events: Events, shots: range) -> np.ndarray:
        """The packed observable flips of these shots."""
        s, reach = self._structure, edge_table(self._structure).reach
        made, k = _safe_cuts(snapshot, self._cuts, self._buffers), s.num_observables
        cuts, buffers = self._cuts[made], self._buffers[made]
        # What the edges across each cut flip. The two ends of the shot count as cuts with none.
        crossing = np.zeros((len(cuts) + 2, len(shots), -(-(k + 2 * reach) // 8)), np.uint8)
        bounds = np.array([0, *cuts, s.num_detectors])

        def open_events(window: np.ndarray, shot: np.ndarray, size: int) -> np.ndarray:
            return events.cut(shots.start + shot, (cuts - buffers)[window], size)

        def closed_events(window: np.ndarray, shot: np.ndarray, size: int) -> np.ndarray:
            bits = unpacked(events.cut(shots.start + shot, bounds[window], size), size)
            bits[:, :reach] ^= unpacked(crossing[window, shot], k + 2 * reach)[:, k + reach :]
            bits[:, size - reach :] ^= unpacked(crossing[window + 1, shot], k + reach)[:, k:]
            return packed(bits)

        windows = [Window(c - b, c + b, c) for c, b in np.column_stack([cuts, buffers]).tolist()]
        for window, shot, outputs in over_windows(
            snapshot, windows, self._compiler, open_events, len(shots)
        ):
            crossing[window + 1, shot] = outputs
        flips = packed(unpacked(np.bitwise_xor.reduce(crossing), k)) ^ silent_flips(s)
        windows = [Window(*ends) for ends in pairwise(bounds.tolist())]
        for _, shot, outputs in over_windows(
            snapshot, windows, self._compiler, closed_events, len(shots)
        ):
            np.bitwise_xor.at(flips, shot, outputs)
        return flips


class _Group(NamedTuple):
    """Windows that share a decoder: that of `window`, with the rates of `later` cycles on."""

    window: Window
    later: int
    members: np.ndarray


def over_windows(
    snapshot: Snapshot,
    windows: Sequence[Window],
    compiler: Callable[[Window], Compile],
    read: Callable[[np.ndarray, np.ndarray, int], np.ndarray],
    shots: int,
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Decode every window of every shot, and give batches of (window, shot, outputs) in any order.

    `read(window, shot, size)` gives the packed events of such a batch.
    """

    @lru_cache(maxsize=1)
    def decoder(window: Window, later: int) -> Decode:
        runs = np.diff(np.maximum(np.cumsum(snapshot.runs) - later, 0), prepend=0)
        runs[-1] += later
        return compiler(window)(snapshot._replace(runs=runs))

    def work(task: tuple[_Group, range]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (window, later, members), rows = task  # rows count by window, and then by shot
        place, shot = np.divmod(np.array(rows), shots)
        events = read(members[place], shot, window.last - window.first)
        return members[place], shot, decoder(window, later)(np.ascontiguousarray(events))

    tasks: list[tuple[_Group, range]] = []
    for group in _groups(snapshot, windows):
        size, rows = group.window.last - group.window.first, len(group.members) * shots
        step = max(_BATCH_BITS // size // _BATCH_ROWS, 1) * _BATCH_ROWS
        tasks += [(group, range(*ends)) for ends in pairwise([*range(0, rows, step), rows])]
    return iter(progress(forked(work, tasks), "decoding", len(tasks)))


def _groups(snapshot: Snapshot, windows: Sequence[Window]) -> Iterator[_Group]:
    """Equal windows inside one loop have one graph, and share a decoder if their rates are near."""
    s, reach = snapshot.structure, edge_table(snapshot.structure).reach
    first, last = np.array([window[:2] for window in windows], np.int64).reshape(-1, 2).T
    once = np.sort(s.detectors[s.bulk :, 0])
    periodic = np.searchsorted(once, first - reach) == np.searchsorted(once, last + reach)
    alone, loop_of = np.ones(len(first), bool), s.loop_of(s.detectors[: s.bulk, 0])
    for k, loop in enumerate(s.loops):
        inside = periodic & (first - reach >= loop.origin) & (last + reach <= loop.end)
        alone &= ~inside
        for size in np.unique((last - first)[inside]).tolist():
            found = np.flatnonzero(inside & (last - first == size))
            starts, p = _loop_cycle(s, first[found]), snapshot.bulk[:, loop_of == k]
            shared = shared_decoders(snapshot.runs, p, starts, size // loop.width)
            order = np.argsort(shared, kind="stable")
            heads, places = np.unique(shared[order], return_index=True)
            for head, some in zip(heads, np.split(order, places[1:]), strict=True):
                yield _Group(windows[found[0]], int(starts[head] - starts[0]), found[some])
    for k in np.flatnonzero(alone).tolist():
        yield _Group(windows[k], 0, np.array([k]))
