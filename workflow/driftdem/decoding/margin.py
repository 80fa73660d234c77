"""The logical margin of a shot: how firmly its events settle each observable.

Belief propagation gives every edge a probability q of having flipped, and reversing that verdict
costs |ln(q / (1 - q))|. The margin is the cost of the lightest logical operator. It plays the part
of matching's complementary gap, at less cost, and can also read the other basis and any heralds.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from driftdem.compiled import kernel
from driftdem.correlators.bits import transpose
from driftdem.decoding.matching import Compile, Decode, assumed_flips, unpacked
from driftdem.dem.graph import LEAST, MOST, Graph, Hypergraph
from driftdem.propagation.belief import propagator
from driftdem.propagation.lanes import LANES, copysign, least, load, most, signs, store, total
from driftdem.propagation.tanner import Tanner
from driftdem.structure.decompose import parts
from driftdem.structure.edges import edge_table
from driftdem.structure.snapshot import Snapshot

SWEEPS = 4  # of belief propagation; later ones count the evidence in short loops twice
NO_PATH = 1e6  # the margin of an observable that no undetected error flips
_SUREST = 1e-6  # 1 - q is no smaller: the posteriors have single precision

# From a model, and then from 32 shots as words, to the posteriors of edges as [edges, 32].
_Posteriors = Callable[[Snapshot], Callable[[np.ndarray], np.ndarray]]


class _Cover(NamedTuple):
    """The part of a graph that bears on one observable, with the boundary as its last node.

    Paths are followed in the double cover, whose node 2n + f is node n with the observable flipped
    f times.
    """

    edges: np.ndarray  # their places among the graph's relevant edges
    low: np.ndarray
    high: np.ndarray
    flips: np.ndarray  # 1 for an edge that flips the observable
    closing: np.ndarray  # those of them through which a logical operator is counted
    detectors: np.ndarray  # of each node but the boundary
    roots: np.ndarray  # the nodes at which paths begin and end
    arcs: np.ndarray  # rows of (from, to, edge) in the double cover, outwards from the roots


def margins(graph: Graph, decoder: str, core: range | None = None) -> Compile:
    """From packed events to margins [shots, observables], negative where it is likelier flipped.

    In a window, only the logical operators that flip the observable within the detectors of `core`
    count, and the sign means nothing.
    """
    first, last, _ = graph.window
    hypergraph = Hypergraph(graph)
    edges = np.flatnonzero(graph.relevant[graph.low] & ~graph.exits)
    # Plain matching is so fast that propagation over all mechanisms would take most of the time.
    if decoder == "matching" and not _has_heralds(graph):
        propagation = _on_edges(graph, edges)
    else:
        propagation = _on_mechanisms(graph, hypergraph, edges)
    core = core or range(first, last)
    counted = (graph.low[edges] >= core.start - first) & (graph.low[edges] < core.stop - first)
    flipping = graph.faults[:, edges].tocsr()
    covers = [
        _cover(graph, edges, flipping.indices[a:b], counted) for a, b in pairwise(flipping.indptr)
    ]

    def compile(snapshot: Snapshot) -> Decode:
        posterior, near = propagation(snapshot), hypergraph.mechanisms
        detectors, observables = assumed_flips(snapshot, near, graph.window)
        sign = 1 - 2 * unpacked(observables, len(covers)).astype(np.float32)

        def decode(events: np.ndarray) -> np.ndarray:
            batches = transpose(events ^ detectors, last - first)
            found = np.empty((len(batches), LANES, len(covers)), np.float32)
            for words, out in zip(batches, found, strict=True):
                q = posterior(words).clip(LEAST, 1 - _SUREST)
                log_odds = np.log((1 - q) / q)
                for k, cover in enumerate(covers):
                    out[:, k] = _margin(cover, log_odds, words)
            return found.reshape(-1, len(covers))[: len(events)] * sign

        return decode

    return compile


def _has_heralds(graph: Graph) -> bool:
    """Whether some detector that can fire is joined to no other."""
    alone = np.bincount(graph.part)[graph.part] == 1
    return bool(alone[graph.low[~graph.exits]].any())


def _on_edges(graph: Graph, edges: np.ndarray) -> _Posteriors:
    """Belief propagation on the matching graph alone."""
    low, high = graph.low[edges], graph.high[edges]
    # Edges that leave a window are missing from its graph, so its outer detectors say nothing.
    first, last, _ = graph.window
    reach = edge_table(graph.structure).reach
    seen = np.arange(last - first)
    seen[: reach if first else 0] = -1
    seen[len(seen) - (reach if last < graph.structure.num_detectors else 0) :] = -1
    tanner = Tanner.of_edges(low, high, seen, SWEEPS)
    return lambda snapshot: propagator(tanner, 1 / (1 + np.exp(graph.weights(snapshot)[edges])))


def _on_mechanisms(graph: Graph, hypergraph: Hypergraph, edges: np.ndarray) -> _Posteriors:
    """Belief propagation on all mechanisms. An edge's posterior is the sum of theirs."""
    first, last, _ = graph.window
    tanner = Tanner.of(graph.structure, hypergraph.mechanisms, first, last, SWEEPS)
    loadings = hypergraph.loadings[edges].astype(np.float32)

    def compile(snapshot: Snapshot) -> Callable[[np.ndarray], np.ndarray]:
        p = snapshot.at(hypergraph.mechanisms)
        posteriors = propagator(tanner, np.minimum(p, 1 - p).clip(LEAST, MOST))
        return lambda words: loadings @ posteriors(words)

    return compile


def _cover(graph: Graph, edges: np.ndarray, flipping: np.ndarray, counted: np.ndarray) -> _Cover:
    """For the observable that `edges[flipping]` flip. `counted` marks the edges of the core."""
    part = graph.part[graph.low[edges]]
    own = np.flatnonzero(np.isin(part, part[flipping]))
    detectors = np.flatnonzero(np.isin(graph.part, part[flipping]))
    low, high = (np.searchsorted(detectors, end[edges[own]]) for end in (graph.low, graph.high))
    high[low == high] = len(detectors)
    flips = np.isin(own, flipping).astype(np.int64)
    roots = [len(detectors)]
    for closed in np.intersect1d(graph.part[graph.low[graph.exits]], part[flipping]):
        inside = part[own] == closed
        roots += _one_side(low[inside], high[inside], flips[inside]).tolist()
    closing = np.flatnonzero(flips & counted[own])
    arcs = _arcs(2 * low, 2 * high + flips, own, 2 * np.array(roots))
    return _Cover(own, low, high, flips, closing, detectors, np.array(roots), arcs)


def _arcs(a: np.ndarray, b: np.ndarray, edges: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Both directions of both copies of each edge, in an order that most light paths follow.

    That is by the number of steps from a root, and then along time in the arc's own direction.
    """
    start, end = np.concatenate([a, a ^ 1, b, b ^ 1]), np.concatenate([b, b ^ 1, a, a ^ 1])
    links = sparse.csr_matrix((np.ones(len(start)), (start, end)), (roots[0] + 2,) * 2)
    steps = dijkstra(links, indices=roots, unweighted=True, min_only=True)
    order = np.lexsort((np.where(end > start, start, -start), steps[end], steps[start]))
    return np.column_stack([start, end, np.tile(edges, 4)])[order].astype(np.uint32)


def _one_side(low: np.ndarray, high: np.ndarray, flips: np.ndarray) -> np.ndarray:
    """In a graph with no boundary, such as a torus, the nodes along one side of the observable."""
    near = np.union1d(low[flips > 0], high[flips > 0])
    among = np.isin(low, near) & np.isin(high, near)
    a, b, size = 2 * low[among], 2 * high[among] + flips[among], 2 * near[-1] + 2
    label = parts(np.append(a, a ^ 1), np.append(b, b ^ 1), size)
    even, odd = label[2 * near], label[2 * near + 1]
    side = near[(even == np.bincount(even).argmax()) & (even != odd)]
    return side if len(side) else near[:1]


@kernel
def _margin(cover: _Cover, log_odds: np.ndarray, words: np.ndarray) -> np.ndarray:
    """The signed margins of 32 shots, from ln((1 - q) / q) as [edges, 32] and their events."""
    edges, low, high, flips, closing, detectors, roots, arcs = cover
    distance = np.full((2 * len(detectors) + 2, LANES), NO_PATH, np.float32)
    for node in roots:
        store(distance, 2 * node, 0.0)
    zero = signs(np.uint32(0)) * 0.0
    margin, shortened = zero + NO_PATH, True
    while shortened:  # Bellman-Ford, until a pass shortens no margin
        for k in range(len(arcs)):
            through = load(distance, arcs[k, 0]) + copysign(load(log_odds, arcs[k, 2]), 1.0)
            store(distance, arcs[k, 1], least(load(distance, arcs[k, 1]), through))
        before = margin
        for k in closing:
            cost = copysign(load(log_odds, edges[k]), 1.0)
            for parity in range(2):
                ends = load(distance, 2 * low[k] + parity) + load(distance, 2 * high[k] + parity)
                margin = least(margin, ends + cost)
        shortened = total(before - margin) > 0

    # The likely edges flip the observable, and each event that they leave unexplained flips it
    # again if its lightest path to a root does. Signs are -1 for a flip, and multiply.
    left = np.empty((len(detectors) + 1, LANES), np.float32)
    for node in range(len(detectors)):
        store(left, node, signs(words[detectors[node]]))
    store(left, len(detectors), 1.0)
    sign = zero + 1.0
    for k in range(len(edges)):
        flipped = copysign(1.0, load(log_odds, edges[k]))
        store(left, low[k], load(left, low[k]) * flipped)
        store(left, high[k], load(left, high[k]) * flipped)
        if flips[k]:
            sign = sign * flipped
    for node in range(len(detectors)):
        path = copysign(1.0, load(distance, 2 * node + 1) - load(distance, 2 * node))
        sign = sign * most(load(left, node), path)
    found = np.empty((1, LANES), np.float32)
    store(found, 0, margin * sign)
    return found[0]
