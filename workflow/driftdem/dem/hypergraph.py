"""The mechanisms behind the edges of a graph, for the decoders that use their correlations."""

from functools import cached_property

import numpy as np
from scipy import sparse

from driftdem.dem.graph import Graph
from driftdem.dem.pieces import members, piece_table


class Hypergraph:
    """The `mechanisms` near a graph's window. An error is a variant of one: a line of a DEM."""

    def __init__(self, graph: Graph) -> None:
        s, table = graph.structure, piece_table(graph.structure)
        first, last, cut = graph.window
        self.mechanisms = m = s.between(first - table.reach, last + table.reach)
        self.mechanism, variant = members(table.variants, m.owner)  # of each error
        self.share = table.share[variant]
        error, piece = members(table.pieces, variant)
        edge = graph.edge_of(table.slot[piece], m.copy[self.mechanism][error])
        inside = edge >= 0
        bounds = np.append(0, np.cumsum(np.bincount(error[inside], minlength=len(variant))))
        self.pieces = sparse.csc_array(  # the edges of each error
            (np.ones(bounds[-1], np.uint8), edge[inside], bounds), (graph.num_edges, len(variant))
        )
        self.intact = np.ones(len(m.owner), bool)  # a segment's neighbours decide the others
        if cut is None:
            self.intact[self.mechanism[error[~inside]]] = False

    @cached_property
    def loadings(self) -> sparse.csr_array:
        """The share of each mechanism that goes to each edge."""
        error = np.repeat(np.arange(len(self.share)), np.diff(self.pieces.indptr))
        return sparse.csr_array(
            (self.share[error], (self.pieces.indices, self.mechanism[error])),
            shape=(self.pieces.shape[0], len(self.intact)),
        )

    @cached_property
    def likeliest(self) -> sparse.csc_array:
        """The edges of each mechanism's likeliest variant."""
        return self.pieces[:, np.flatnonzero(np.diff(self.mechanism, prepend=-1))]
