"""Each edge's posterior in quiet shots, in a time that follows the detections and not the edges.

Errors form chains from one fired detector to another or to the boundary. Where few detectors fire,
nearly all chains have one edge or two, and every fired detector ends just one of them.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from scipy import sparse

from driftdem.compiled import kernel

_U = np.uint64  # unsigned indices spare a test for wrap-around
_SWEEPS = 3  # carries the news along a row of four detections, which is rare already
_UNEXPLAINED = 1e-9  # odds of a longer chain: three edges of 0.001
_TOLERATED = 0.02  # share of the detections that may need a longer chain


class Chains(NamedTuple):
    """A link is a pair of detectors, or one and the boundary, that a short chain joins.

    The boundary is numbered after the last detector.
    """

    links: np.ndarray  # [detectors + 1]: the first link from each detector to a higher one
    partner: np.ndarray  # [links]: that higher one
    first: np.ndarray  # [links + 1]: each link's first chain
    edges: np.ndarray  # [chains, 2]; a lone edge is paired with one past the last
    ends: np.ndarray  # [edges, 2]

    @classmethod
    def of(cls, ends: np.ndarray, detectors: int) -> "Chains":
        """From the two detectors of each edge, with -1 for the boundary."""
        ends, count = np.where(ends < 0, detectors, ends), len(ends)
        # Half-edge h is an end of edge h // 2, and h ^ 1 is its other end.
        at = ends.ravel()
        inner = np.flatnonzero(at < detectors)
        touch = sparse.csr_array((np.ones(len(inner)), (inner, at[inner])))
        a, b = sparse.triu(touch @ touch.T, 1).nonzero()
        joined = np.sort(np.vstack([ends, np.column_stack([at[a ^ 1], at[b ^ 1]])]), axis=1)
        lone = np.column_stack([np.arange(count), np.full(count, count)])
        edges = np.vstack([lone, np.column_stack([a // 2, b // 2])])
        keys = joined[:, 0] * (detectors + 1) + joined[:, 1]
        order = np.argsort(keys, kind="stable")
        keys, first = np.unique(keys[order], return_index=True)
        low, partner = np.divmod(keys, detectors + 1)
        links = np.searchsorted(low, np.arange(detectors + 1))
        parts = links, partner, np.append(first, len(order)), edges[order], ends
        return cls(*(part.astype(np.uint32) for part in parts))


@kernel(fastmath=True)
def explain(
    shots: np.ndarray,
    links: np.ndarray,
    partner: np.ndarray,
    first: np.ndarray,
    edges: np.ndarray,
    ends: np.ndarray,
    p: np.ndarray,
    quiet: float,
) -> np.ndarray | None:
    """Each edge's posteriors and their squares, summed over packed `shots`.

    None if, at the probabilities `p`, some detector would fire more often than `quiet`,
    or if short chains leave too much unexplained.
    The fired detectors are paired off by belief propagation along the links between them.
    """
    boundary = _U(len(links) - 1)
    total = np.zeros(len(links))
    for m in range(len(p)):
        total[ends[m, 0]] += p[m]
        total[ends[m, 1]] += p[m]
    if total[:-1].max() > quiet:
        return None
    odds = np.ones(len(p) + 1, np.float32)
    for m in range(len(p)):
        odds[m] = p[m] / (np.float32(1) - p[m])
    sums = np.zeros((2, len(p) + 1))
    fired = np.empty(len(links), _U)
    lit = np.zeros(len(links), np.uint8)
    lit[boundary] = 1
    live, home = np.empty(len(partner) + 1, _U), np.empty(len(partner) + 1, _U)
    state = np.empty((len(partner), 3))
    detections = unexplained = 0.0
    for shot in shots:
        count = _U(0)
        for k in range(len(shot)):
            byte = shot[k]
            while byte:
                d = _U(8 * k) + _U(trailing_zeros(byte))
                byte &= byte - np.uint8(1)
                if d < boundary:
                    fired[count], lit[d], total[d] = d, 1, _UNEXPLAINED
                    count += _U(1)
        n = _U(0)
        for d in fired[:count]:
            for link in range(_U(links[d]), _U(links[d + _U(1)])):
                live[n], home[n] = link, d
                n += _U(lit[partner[link]])
        for i in range(n):
            weight = 0.0
            for c in range(_U(first[live[i]]), _U(first[live[i] + _U(1)])):
                weight += odds[edges[c, 0]] * odds[edges[c, 1]]
            state[i, 0] = state[i, 1] = state[i, 2] = weight
            total[home[i]] += weight
            total[partner[live[i]]] += weight
        for sweep in range(_SWEEPS):
            for i in range(n):
                f, g = home[i], partner[live[i]]
                rest_f = max(total[f] - state[i, 1], _UNEXPLAINED)
                rest_g = 1.0 if g == boundary else max(total[g] - state[i, 2], _UNEXPLAINED)
                state[i, 1], state[i, 2] = state[i, 0] / rest_g, state[i, 0] / rest_f
                total[f], total[g] = rest_f + state[i, 1], rest_g + state[i, 2]
        for i in range(n):
            share = state[i, 1] / (total[home[i]] * state[i, 0])
            for c in range(_U(first[live[i]]), _U(first[live[i] + _U(1)])):
                a, b = edges[c, 0], edges[c, 1]
                q = share * odds[a] * odds[b]
                sums[0, a] += q
                sums[1, a] += q * q
                sums[0, b] += q
                sums[1, b] += q * q
        for d in fired[:count]:
            lit[d] = 0
            unexplained += _UNEXPLAINED / total[d]
        detections += count
    return sums if unexplained <= _TOLERATED * detections else None
