"""The correlations that would mislead correlated matching. See docs/decoding.md.

Having matched an edge, it makes each partner of that edge as cheap as it is likely, though the
partners exclude one another. At distance 3, two of them can then be a detour that undercuts a third
and flips other observables. And partners as likely as not cost nothing, so any chain of them ties.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from driftdem.dem.graph import LEAST, Graph
from driftdem.structure.edges import members

_MARGIN = 2  # in odds, by which the direct edge is to win, since it may be damped as well
_LIKELIEST = 0.45  # a partner is brought down to this probability, so that it has a weight
_KEPT = 0.9  # but keeps this share at least, since damping also weakens the reverse inference


def damping(graph: Graph, errors: sparse.csc_array) -> Callable[[np.ndarray], np.ndarray]:
    """From the rates of errors, whose edges are these columns, to the share to keep correlated."""
    edges_of = sparse.csr_array(errors, dtype=np.float32)
    edge, *partners = _detours(graph, edges_of)
    own = edges_of[edge]
    shared = [own.multiply(edges_of[partner]) for partner in partners]
    detour, error = (shared[0] + shared[1]).nonzero()
    joint = np.flatnonzero(np.diff(errors.indptr) > 1)
    sides = errors[:, joint]

    def kept(p: np.ndarray) -> np.ndarray:
        first, second, direct = (x @ p / np.maximum((own - x) @ p, LEAST) for x in shared)
        rarest = np.minimum.reduceat((edges_of @ p)[sides.indices], sides.indptr[:-1])
        share = np.ones(len(p))
        share[joint] = np.clip(_LIKELIEST * rarest / p[joint], _KEPT, 1)
        np.minimum.at(share, error, np.sqrt(direct / (_MARGIN * first * second))[detour])
        return share

    return kept


def _detours(graph: Graph, edges_of: sparse.csr_array) -> tuple[np.ndarray, ...]:
    """Each boundary edge, two partners that are a detour, and the partner that is direct."""
    boundary = np.flatnonzero(graph.low == graph.high)
    together = edges_of[boundary] @ edges_of.T
    row = np.repeat(np.arange(len(boundary)), np.diff(together.indptr))
    edge, partner = boundary[row], together.indices
    # Random words stand for detectors and observables, so that a sum of edges is one XOR.
    size = graph.num_detectors + max(graph.num_edges, graph.structure.num_observables)
    words = np.random.default_rng(0).integers(2**63, size=size)
    ends = words[graph.low] ^ np.where(graph.high > graph.low, words[graph.high], 0)
    observables = sparse.coo_array(graph.faults[: graph.structure.num_observables])
    flips = np.zeros(graph.num_edges, np.int64)
    np.bitwise_xor.at(flips, observables.col, words[observables.row])

    keys = words[graph.num_detectors + edge] ^ ends[partner]
    order = np.argsort(keys)
    first, second = members(together.indptr, row)
    wanted = keys[first] ^ ends[partner[second]]
    third = order[np.searchsorted(keys, wanted, sorter=order) % max(len(keys), 1)]
    found = (keys[third] == wanted) & (first < second)
    edge, x, y, z = edge[first[found]], *(partner[k[found]] for k in (first, second, third))
    risky = (flips[x] ^ flips[y] != flips[z]) & (edge != x) & (edge != y) & (edge != z)
    return edge[risky], x[risky], y[risky], z[risky]
