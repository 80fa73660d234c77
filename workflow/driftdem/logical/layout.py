"""The blocks that stand for a whole shot.

A long loop is cut to a few cycles. The cycles left out are simulated as a block that is periodic in
time, and so has no first and last round of its own. See "Long shots" in docs/budget.md.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from driftdem.dem.graph import Graph
from driftdem.leakage.sampler import LeakSampler
from driftdem.logical.block import Block, Leaks, Levels
from driftdem.logical.splitting import SATURATED
from driftdem.rates.table import Rates
from driftdem.structure.algebra import TINY, attenuation, probability
from driftdem.structure.model import Component, ErrorClass, Instruction, Loop, Structure
from driftdem.structure.snapshot import Snapshot

_SHORTEST = 8  # cycles of a cut loop
_MARGIN = 1.1  # a chain through a cut loop weighs so many times the lightest logical error
_LIFETIMES = 3  # of a leaked qubit, that a cut loop holds
_LONGEST, _DETECTORS = 64, 4096  # a cut loop may have so many cycles, or so many detectors
_STEADY = 40  # cycles: over rounds, a longer loop has regimes in place of a course
_STARTS = 8  # detectors from which a closed logical chain is sought, for each observable
_OBSERVABLES = 16  # whose lightest logical error is sought
_LEAKS = 60_000  # drawn for a block: they give the harm of all leakage to about 1%


class Term(NamedTuple):
    """The hazard of a shot is the sum of its blocks' hazards, each times its factor."""

    block: Block
    factor: float


class Layout:
    """Blocks are built when first needed, and serve every regime that needs the same."""

    def __init__(self, rates: Rates, decoder: str) -> None:
        s = self.structure = rates.structure
        self._rates, self._decoder = rates, decoder
        # Whether a block keeps the course that the rates take through a shot.
        self.keeps_course = rates.axis == "shots" or s.loop.repeats <= _STEADY
        snapshot = rates.snapshot() if self.keeps_course else None
        self._uneven = snapshot if snapshot is not None and len(snapshot.runs) > 1 else None
        self._graph = cache(lambda repeats: Graph(s.with_repeats(repeats)))
        self._open, self._periodic = cache(self._open_block), cache(self._periodic_block)
        self.too_short = 0  # the cycles of a loop that had to be cut shorter than its errors reach

    def terms(self, levels: Levels, time: int) -> list[Term]:
        s, repeats = self.structure, self._lengths(levels)
        missing = np.array([loop.repeats for loop in s.loops], int) - repeats
        running = np.searchsorted(s.first_cycles[1:], time, side="right")
        if not self.keeps_course and missing[running]:  # only this loop runs at this time
            missing = missing.sum() * (np.arange(len(missing)) == running)
        return [Term(self._open(repeats), 1.0)] + [
            Term(self._periodic(repeats, k), missing[k] / repeats[k])
            for k in np.flatnonzero(missing).tolist()
        ]

    def _lengths(self, levels: Levels) -> tuple[int, ...]:
        """The cycles to keep of each loop: so many that no likely failure runs through them all."""
        s = self.structure
        if self._rates.axis == "rounds" and self.keeps_course:
            return tuple(loop.repeats for loop in s.loops)
        reach = np.ptp(s.cycle_of(np.maximum(s.detectors, s.detectors[:, :1])[: s.bulk]), axis=1)
        spanned = 2 * reach.max(initial=0) + 2  # no mechanism may meet itself round the block
        least = max(_SHORTEST, spanned)
        if (leakage := self._rates.leakage) is not None:
            leaked = leakage.rate * leakage.lifetime + TINY
            least = max(least, int(_LIFETIMES * np.average(leakage.lifetime, weights=leaked)))
        wanted = np.full(len(s.loops), least)
        real = np.array([loop.repeats for loop in s.loops], int)
        most = np.array([max(_LONGEST, spanned, _DETECTORS // loop.width) for loop in s.loops], int)
        while True:
            # An even length, so that a chain around the periodic block flips no observable.
            kept = np.minimum(wanted, most)
            kept = np.where(2 * kept < real, kept + kept % 2, real)
            if (kept == real).all():
                return tuple(kept.tolist())
            graph = self._graph(tuple(kept.tolist()))
            weights = graph.weights(Snapshot.constant(graph.structure, probability(levels.assumed)))
            needed = _MARGIN * _lightest_logical(graph, weights)
            lacking = needed / np.maximum(_lightest_crossings(graph, weights), TINY)
            short = (kept < real) & (lacking > 1)
            if not (short & (kept < most)).any():
                self.too_short = max(self.too_short, int(kept[short].max(initial=0)))
                return tuple(kept.tolist())
            wanted = np.where(short, np.ceil(kept * np.clip(lacking, 1.25, 4)), wanted).astype(int)

    def _open_block(self, repeats: tuple[int, ...]) -> Block:
        s = self._graph(repeats).structure
        leaks = None if self._rates.leakage is None else self._leaks(s, _LEAKS)
        return Block(s, s.mechanisms.owner, self._course(s), leaks, self._decoder)

    def _periodic_block(self, repeats: tuple[int, ...], loop: int) -> Block:
        s = self._graph(repeats).structure
        owner = s.mechanisms.owner
        inside = (owner < s.bulk) & (s.loop_of(s.detectors[owner, 0]) == loop)
        course, cycles = self._course(s)[inside], repeats[loop]
        leaks = None
        if self._rates.leakage is not None:
            long = self.structure.with_repeats([*repeats[:loop], 3 * cycles, *repeats[loop + 1 :]])
            leaks = _wrapped(self._leaks(long, 3 * _LEAKS), long, loop, cycles)
        return Block(_periodic(s, loop), owner[inside], course, leaks, self._decoder)

    def _leaks(self, s: Structure, count: int) -> Leaks:
        """Each qubit gets a part of the sample in proportion to its leaks, and at least one."""
        sampler = LeakSampler(self._rates, s)
        means = sampler.means()
        counts = np.ceil(count * means / max(means.sum(), TINY)).astype(int)
        qubit = np.repeat(np.arange(len(means)), counts)
        flips = sampler.draw(qubit, np.random.default_rng(0))
        return Leaks(flips, qubit, means[qubit] / counts[qubit])

    def _course(self, short: Structure) -> np.ndarray:
        """Each mechanism against its class's mean, from those at its place in the whole shot."""
        if self._uneven is None:
            return np.ones(len(short.mechanisms.owner))
        s, copies = self.structure, short.copies
        owner, copy, _ = s.mechanisms
        target = (np.cumsum(copies) - copies)[owner] + copy * copies[owner] // s.copies[owner]
        p = self._uneven.at(s.mechanisms).astype(float)
        p = np.minimum(p, 1 - p) + TINY
        mean = np.bincount(owner, p) / s.copies
        local = np.bincount(target, p) / np.bincount(target)
        local, mean = (np.minimum(attenuation(x), 2 * SATURATED) for x in (local, mean))
        return local / mean[short.mechanisms.owner]


def _periodic(s: Structure, k: int) -> Structure:
    """Loop k alone, with its last cycle followed by its first, and a class for each mechanism."""
    origin, width, repeats, _ = s.loops[k]
    size = width * repeats

    def wrapped(detectors: tuple[int, ...], copy: int) -> tuple[int, ...]:
        return tuple(sorted([(d - origin + copy * width) % size for d in detectors]))

    classes = (
        ErrorClass(
            wrapped(c.detectors, copy),
            c.prior,
            tuple(
                Instruction(tuple(Component(wrapped(ds, copy), obs) for ds, obs in pieces), share)
                for pieces, share in c.instructions
            ),
        )
        for c, loop in zip(s.classes, s.loop_of(s.detectors[: s.bulk, 0]).tolist(), strict=False)
        if loop == k
        for copy in range(repeats)
    )
    # Decoders need the sites, to know which detectors are of one basis.
    loops, sites = (Loop(0, width, repeats),), tuple(range(width))
    return Structure(tuple(classes), size, s.num_observables, loops, sites=sites)


def _wrapped(leaks: Leaks, s: Structure, k: int, cycles: int) -> Leaks:
    """The leaks of a longer loop that first show in so many cycles, wrapped round those."""
    loop, size = s.loops[k], s.loops[k].width * cycles
    leak, target = leaks.flips.nonzero()
    detector = target < s.num_detectors
    first, last = np.full(len(leaks.mean), s.num_detectors), np.zeros(len(leaks.mean), int)
    np.minimum.at(first, leak[detector], target[detector])
    np.maximum.at(last, leak[detector], target[detector])
    start = loop.origin + cycles // 2 * loop.width  # by then as many qubits are leaked as ever
    kept = (first >= start) & (first < start + size) & (last < loop.end)
    target = np.where(detector, (target - loop.origin) % size, target - s.num_detectors + size)
    shape = len(kept), size + s.num_observables
    flips = sparse.csr_array((np.ones(len(leak), np.int32), (leak, target)), shape)
    return Leaks(flips[kept], leaks.qubit[kept], leaks.mean[kept])


def _lightest_logical(graph: Graph, weights: np.ndarray) -> float:
    """The least weight of a chain that flips an observable and no detector; 0 if there is none.

    It is a shortest path between the two copies of a node, in a graph of two layers in which the
    edges that flip the observable change layer.
    """
    size, lightest = graph.num_detectors + 1, np.inf
    high = np.where(graph.high > graph.low, graph.high, size - 1)
    for flips in graph.faults[:_OBSERVABLES].toarray().astype(int):
        rows = np.append(graph.low, graph.low + size)
        columns = np.append(high + size * flips, high + size * (1 - flips))
        layers = _adjacency(rows, columns, np.tile(weights, 2), 2 * size)
        ends = graph.low[flips > 0]
        starts = np.append(size - 1, ends[:: len(ends) // _STARTS + 1])
        paths = dijkstra(layers, directed=False, indices=starts)
        lightest = min(lightest, paths[np.arange(len(starts)), starts + size].min())
    return float(lightest) if lightest < np.inf else 0.0


def _lightest_crossings(graph: Graph, weights: np.ndarray) -> np.ndarray:
    """For each loop, the least weight of a chain through all its cycles."""
    inner = (graph.high > graph.low) & graph.relevant[graph.low]
    links = _adjacency(graph.low[inner], graph.high[inner], weights[inner], graph.num_detectors)
    crossings = []
    for loop in graph.structure.loops:
        first = np.arange(loop.origin, loop.origin + loop.width)
        paths = dijkstra(links, directed=False, indices=first, min_only=True)
        last = paths[loop.end - loop.width : loop.end].min()
        crossings.append(last * loop.repeats / (loop.repeats - 1))
    return np.array(crossings)


def _adjacency(
    rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, size: int
) -> sparse.csr_array:
    """Of parallel edges the lightest is kept. SciPy would add them, and drop a weight of zero."""
    order = np.argsort(weights)
    kept = order[np.unique((rows * size + columns)[order], return_index=True)[1]]
    return sparse.csr_array((weights[kept] + TINY, (rows[kept], columns[kept])), (size, size))
