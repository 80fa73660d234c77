"""Matching with weights of its own for every shot.

PyMatching cannot reweight a graph, and building one costs far more than matching on it. So each
shot keeps only its plausible edges, and several shots are matched as the parts of one graph.
"""

import numpy as np
from scipy import sparse

from driftdem.decoding.matching import packed
from driftdem.dem.graph import LEAST, Graph, incidence, matching_of, parts

_PLAUSIBLE = 1e-4  # the least probability of an edge that is kept; see docs/decoding.md
_OUTPUTS = 64  # PyMatching is fastest with so many observables at most


class Reweighted:
    """The relevant `edges` of a graph, to be matched with each shot's own probabilities."""

    def __init__(self, graph: Graph, plausible: float = _PLAUSIBLE) -> None:
        self.edges = np.flatnonzero(graph.relevant[graph.low])
        self._detectors, self._plausible = np.flatnonzero(graph.relevant), plausible
        rank = np.cumsum(graph.relevant) - 1
        self._low, self._high = rank[graph.low[self.edges]], rank[graph.high[self.edges]]
        self._faults = graph.faults[:, self.edges]

    def decode(self, events: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Packed outputs, from events [shots, detectors] and probabilities [shots, edges]."""
        events, step = events[:, self._detectors], max(_OUTPUTS // self._faults.shape[0], 1)
        groups = (slice(first, first + step) for first in range(0, len(p), step))
        return packed(np.concatenate([self._together(events[x], p[x]) for x in groups]))

    def _together(self, events: np.ndarray, p: np.ndarray) -> np.ndarray:
        (shots, size), fired, outputs = events.shape, events.ravel(), self._faults.shape[0]
        kept = p >= self._plausible
        while True:
            shot, edge = np.divmod(np.flatnonzero(kept), p.shape[1])
            low, high = shot * size + self._low[edge], shot * size + self._high[edge]
            part = parts(low, high, fired.size)
            odd = np.bincount(part, fired) % 2 > 0
            odd[part[low[low == high]]] = False
            if not odd.any():
                break
            kept[np.flatnonzero(odd[part]) // size] = True  # it has no matching: give it all
        if not fired.any():
            return np.zeros((shots, outputs), np.uint8)
        used = np.zeros(fired.size, bool)
        used[low] = used[high] = True
        rank = np.cumsum(used) - 1
        faults = self._faults[:, edge]
        rows = faults.indices + outputs * np.repeat(shot, np.diff(faults.indptr))
        matching = matching_of(
            incidence(rank[low], rank[high], rank[-1] + 1),
            -np.log(p[shot, edge].clip(LEAST, 1), dtype=float),
            sparse.csc_array((faults.data, rows, faults.indptr), (shots * outputs, len(edge))),
        )
        return matching.decode(fired[used]).reshape(shots, outputs)
