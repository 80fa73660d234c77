"""Each edge's posterior in quiet shots, in a time that follows the detections and not the edges.

Errors form chains from one fired detector to another or to the boundary. Where few detectors fire,
nearly all chains have one edge or two, and every fired detector ends just one of them.

The kernel of propagation/belief.py visits every edge. At p = 0.001 it takes 13 times as long, and
the tracker would no longer keep up with matching.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.compiled import kernel
from driftdem.correlators.odd import popcount

_F, _U = np.float32, np.uint64  # unsigned indices spare a test for wrap-around
# Chains of three edges are about as common as the square of the detection fraction.
_QUIET = 0.04  # the highest such fraction, on average over the detectors,
_LIKELIEST = 0.04  # and the highest probability of an edge, whose copies make such chains in time
_SWEEPS = 2  # counts come out within 3% of the true ones; a third sweep does no better
_UNEXPLAINED = 1e-9  # odds of a longer chain: three edges of 0.001
_TOLERATED = 0.02  # share of the detections that may need a longer chain


class Chains(NamedTuple):
    """A link is a pair of detectors, or one and the boundary, that a short chain joins.

    The boundary is numbered after the last detector.
    """

    links: np.ndarray  # [detectors + 1]: the first link from each detector to a higher one
    low: np.ndarray  # [links]: its two ends
    high: np.ndarray
    first: np.ndarray  # [links + 1]: each link's first chain
    edges: np.ndarray  # [chains, 2]; in a chain of one edge, the second is one past the last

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
        single = np.column_stack([np.arange(count), np.full(count, count)])
        edges = np.vstack([single, np.column_stack([a // 2, b // 2])])
        keys = joined[:, 0] * (detectors + 1) + joined[:, 1]
        order = np.argsort(keys, kind="stable")
        keys, first = np.unique(keys[order], return_index=True)
        low, high = np.divmod(keys, detectors + 1)
        links = np.searchsorted(low, np.arange(detectors + 1))
        parts = links, low, high, np.append(first, len(order)), edges[order]
        return cls(*(part.astype(np.uint32) for part in parts))


def as_words(shots: np.ndarray, detectors: int) -> np.ndarray:
    """Packed shots as rows of 64-bit words, clear beyond the last detector."""
    rows = np.zeros((len(shots), -(-detectors // 64) * 8), np.uint8)
    size = -(-detectors // 8)
    rows[:, :size] = shots[:, :size]
    rows[:, size - 1] &= 0xFF >> (-detectors % 8)
    return rows.view(_U)


@kernel(fastmath=True)
def explain(
    shots: np.ndarray,
    links: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    first: np.ndarray,
    edges: np.ndarray,
    p: np.ndarray,
) -> np.ndarray | None:
    """Each edge's posteriors and their squares, summed over `shots`, as [edges, 2].

    The fired detectors are paired off by belief propagation along the links between them.
    None if the probabilities `p` are not quiet, or if short chains leave too much unexplained.
    """
    boundary = _U(len(links) - 1)
    odds, noise, likely = np.ones(len(p) + 1, _F), _F(0), 0
    for m in range(len(p)):
        odds[m] = p[m] / (_F(1) - p[m])
        noise += p[m]
        likely += p[m] > _F(_LIKELIEST)
    if likely or 2 * noise > _QUIET * boundary:
        return None

    sums = np.zeros((len(odds), 2), _F)
    fired, lit = np.empty(boundary, np.uint32), np.zeros(len(links), np.uint8)
    lit[boundary] = 1
    live = np.empty(len(low) + 1, np.uint32)  # the links whose ends have both fired
    weight = np.empty(len(low))  # of each live link: the odds of all its chains,
    to_low, to_high = np.empty(len(low)), np.empty(len(low))  # and what it offers each end
    offers = np.empty(len(links))  # to each fired detector, summed
    detections = unexplained = 0.0
    for shot in range(len(shots)):
        count = n = _U(0)
        for k in range(shots.shape[1]):
            word = shots[shot, k]
            while word:
                d = _U(64 * k) + _U(popcount(~word & (word - _U(1))))  # its lowest bit
                word &= word - _U(1)
                fired[count], lit[d], offers[d] = d, 1, _UNEXPLAINED
                count += _U(1)
        for i in range(count):
            for link in range(_U(links[fired[i]]), _U(links[fired[i] + _U(1)])):
                live[n] = link
                n += _U(lit[high[link]])
        for i in range(n):
            own = _F(0)
            for c in range(_U(first[live[i]]), _U(first[live[i] + _U(1)])):
                own += odds[edges[c, 0]] * odds[edges[c, 1]]
            weight[i] = to_low[i] = to_high[i] = own
            offers[low[live[i]]] += own
            offers[high[live[i]]] += own
        for _ in range(_SWEEPS):
            for i in range(n):
                f, g = low[live[i]], high[live[i]]
                offers[boundary] = 1 + to_high[i]  # it takes any number of chains, or none
                rest_f = max(offers[f] - to_low[i], _UNEXPLAINED)
                rest_g = max(offers[g] - to_high[i], _UNEXPLAINED)
                to_low[i], to_high[i] = weight[i] / rest_g, weight[i] / rest_f
                offers[f], offers[g] = rest_f + to_low[i], rest_g + to_high[i]
        for i in range(n):
            share = _F(to_low[i] / (offers[low[live[i]]] * weight[i]))
            for c in range(_U(first[live[i]]), _U(first[live[i] + _U(1)])):
                a, b = edges[c, 0], edges[c, 1]
                q = share * odds[a] * odds[b]
                sums[a, 0] += q
                sums[a, 1] += q * q
                sums[b, 0] += q
                sums[b, 1] += q * q
        for i in range(count):
            lit[fired[i]] = 0
            unexplained += offers[fired[i]] < 2 * _UNEXPLAINED
        detections += count
    return sums[:-1] if unexplained <= _TOLERATED * detections else None
