"""Belief matching: belief propagation over all mechanisms, then matching on the posteriors.

PyMatching cannot reweight a graph, and building one costs far more than matching on it. So each
shot keeps only its plausible edges, and several shots are matched as the parts of one graph.
"""

import numpy as np
from scipy import sparse

from driftdem.correlators.bits import transpose
from driftdem.decoding.matching import Compile, Decode, packed, unpacked
from driftdem.dem.graph import LEAST, MOST, Graph, Hypergraph, incidence, matching_of
from driftdem.propagation.belief import propagator
from driftdem.propagation.lanes import LANES
from driftdem.propagation.tanner import Tanner
from driftdem.structure.decompose import parts
from driftdem.structure.snapshot import Snapshot

PLAUSIBLE = 1e-3  # the least probability of an edge that is kept; see docs/decoding.md
_OUTPUTS = 64  # PyMatching is fastest with so many observables at most
SWEEPS = 8  # more gain under 1% in simulations; see docs/decoding.md


class Reweighted:
    """The relevant `edges` of a graph, to be matched with each shot's own probabilities."""

    def __init__(self, graph: Graph, plausible: float = PLAUSIBLE) -> None:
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
        """The outputs of a few shots, which are matched as one graph."""
        fired = events.ravel()
        shot, edge, low, high, part = self._kept(fired, p)
        chance, faults = p[shot, edge], self._faults[:, edge]
        rows = faults.indices + faults.shape[0] * np.repeat(shot, np.diff(faults.indptr))
        shape = len(p) * faults.shape[0], len(edge)
        faults = sparse.csc_array((faults.data, rows, faults.indptr), shape)
        # Where the likely edges explain the events of a part, they are its answer.
        likely = chance > 0.5
        ends = np.append(low[likely], high[likely & (high > low)])
        unexplained = np.bincount(ends, minlength=len(fired)) % 2 != fired
        unsolved = np.isin(part, part[unexplained])
        left = unsolved[low]
        flips = faults @ (likely & ~left) % 2
        if left.any():
            rank = np.cumsum(unsolved) - 1
            checks = incidence(rank[low[left]], rank[high[left]], rank[-1] + 1)
            weights = -np.log(chance[left].clip(LEAST, 1), dtype=float)
            flips ^= matching_of(checks, weights, faults[:, left]).decode(fired[unsolved])
        return flips.reshape(len(p), -1)

    def _kept(self, fired: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, ...]:
        """The plausible edges: their shots, numbers and ends; and the part of each detector."""
        kept, size = p >= self._plausible, len(self._detectors)
        while True:
            shot, edge = np.divmod(np.flatnonzero(kept), p.shape[1])
            low, high = shot * size + self._low[edge], shot * size + self._high[edge]
            part = parts(low, high, len(fired))
            odd = np.bincount(part, fired) % 2 > 0
            odd[part[low[low == high]]] = False
            if not odd.any():
                return shot, edge, low, high, part
            kept[np.flatnonzero(odd[part]) // size] = True  # it has no matching: give it all


def belief(graph: Graph, sweeps: int = SWEEPS, plausible: float = PLAUSIBLE) -> Compile:
    """Belief matching. An edge's probability in a shot is the sum of its mechanisms' posteriors."""
    first, last, _ = graph.window
    hypergraph = Hypergraph(graph)
    tanner = Tanner.of(graph.structure, hypergraph.mechanisms, first, last, sweeps)
    matcher = Reweighted(graph, plausible)
    loadings = hypergraph.loadings[matcher.edges].astype(np.float32)

    def compile(snapshot: Snapshot) -> Decode:
        p = snapshot.at(hypergraph.mechanisms)
        posteriors = propagator(
            tanner, (np.minimum(p, 1 - p) * hypergraph.intact).clip(LEAST, MOST)
        )

        def batch(events: np.ndarray) -> np.ndarray:
            found = loadings @ posteriors(transpose(events, last - first)[0])
            bits = unpacked(events, last - first)
            return matcher.decode(bits, np.ascontiguousarray(found.T[: len(events)]))

        return lambda events: np.concatenate(
            [batch(events[k : k + LANES]) for k in range(0, len(events), LANES)]
        )

    return compile
