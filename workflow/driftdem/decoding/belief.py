"""Belief matching: belief propagation over all mechanisms, then matching on the posteriors."""

import numpy as np

from driftdem.correlators.kernel import transpose
from driftdem.decoding.matching import Compile, Decode, unpacked
from driftdem.decoding.posterior import PLAUSIBLE, Reweighted
from driftdem.dem.graph import LEAST, Graph
from driftdem.dem.hypergraph import Hypergraph
from driftdem.rates.belief import posteriors
from driftdem.rates.lanes import LANES
from driftdem.rates.tanner import Tanner
from driftdem.structure.snapshot import Snapshot

SWEEPS = 8  # more gain under 1% in simulations; see docs/decoding.md


def belief(graph: Graph, sweeps: int = SWEEPS, plausible: float = PLAUSIBLE) -> Compile:
    """An edge's probability in a shot is the sum of its mechanisms' posteriors."""
    first, last, _ = graph.window
    behind = Hypergraph(graph)
    tanner = Tanner.of(graph.structure, behind.mechanisms, first, last, sweeps)
    matcher = Reweighted(graph, plausible)
    loadings = behind.loadings[matcher.edges].astype(np.float32)

    def compile(snapshot: Snapshot) -> Decode:
        p = snapshot.at(behind.mechanisms)
        p = np.maximum(np.minimum(p, 1 - p) * behind.intact, LEAST)

        def batch(events: np.ndarray) -> np.ndarray:
            found = loadings @ posteriors(tanner, p, transpose(events, last - first)[0])
            bits = unpacked(events, last - first)
            return matcher.decode(bits, np.ascontiguousarray(found.T[: len(events)]))

        return lambda events: np.concatenate(
            [batch(events[k : k + LANES]) for k in range(0, len(events), LANES)]
        )

    return compile
