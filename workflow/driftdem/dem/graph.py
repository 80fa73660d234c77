"""Rates as a matching graph, tiled from one cycle with no DEM in between."""

import numpy as np
import pymatching
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.model import Structure
from driftdem.structure.project import require_graphlike
from driftdem.structure.snapshot import Snapshot
from driftdem.structure.variants import variant_table

LEAST = 1e-12  # probabilities are raised to this, so that weights are finite


class Graph:
    """The edges of a structure's pieces, to be weighted many times.

    Parallel edges that flip the same observables merge; otherwise matching takes the likelier.
    A probability p above one half is weighted as 1 - p: the caller applies that flip.
    """

    def __init__(self, structure: Structure) -> None:
        require_graphlike(structure, "a matching decoder")
        s, table = structure, variant_table(structure)
        # A slot is an edge of the first bulk cycle's mechanisms, or of those that occur once.
        shapes: dict[tuple[int, int], int] = {}
        entries = [
            (c >= s.bulk, ds[0], shapes.setdefault((ds[-1] - ds[0], mask), len(shapes)), c, share)
            for c, share, pieces in zip(table.owner, table.share, table.pieces, strict=True)
            for ds, mask in pieces
        ]
        once, first, shape, owner, share = map(np.array, zip(*entries, strict=True))
        keys = first * len(shapes) + shape
        bulk, bulk_slot = np.unique(keys[~once], return_inverse=True)
        self._bulk = sparse.csr_array(
            (share[~once], (bulk_slot, owner[~once])), shape=(len(bulk), s.bulk)
        )
        self._ends = owner[once] - s.bulk, share[once]
        tiled = bulk + np.arange(s.loop.repeats)[:, None] * s.loop.width * len(shapes)
        edges, self._edge = np.unique(np.append(tiled, keys[once]), return_inverse=True)

        first, shape = np.divmod(edges, len(shapes))
        gap = np.array([gap for gap, _ in shapes])[shape]
        # A stray event where no boundary can be reached must not make matching fail.
        self.stranded = _stranded(first, gap, s.num_detectors)
        first = np.append(first, self.stranded)
        gap = np.append(gap, np.zeros_like(self.stranded))
        self.num_edges = len(first)
        ends = np.column_stack([first, first + gap])[np.column_stack([gap >= 0, gap > 0])]
        self._checks = sparse.csc_matrix(
            (np.ones(len(ends), np.uint8), ends, np.append(0, np.cumsum(1 + (gap > 0)))),
            shape=(s.num_detectors, self.num_edges),
        )
        flips = np.zeros((len(shapes) + 1, s.num_observables), np.uint8)
        for (_, mask), k in shapes.items():
            flips[k] = [mask >> bit & 1 for bit in range(s.num_observables)]
        shape = np.append(shape, np.full(len(self.stranded), len(shapes)))
        self._faults = sparse.csc_matrix(sparse.csr_matrix(flips)[shape].T)

    def weights(self, snapshot: Snapshot) -> np.ndarray:
        """ln((1 - p) / p) for each edge."""
        bulk = np.repeat((self._bulk @ attenuation(snapshot.bulk).T).T, snapshot.runs, axis=0)
        ends = attenuation(snapshot.ends)[self._ends[0]] * self._ends[1]
        total = np.bincount(self._edge, np.append(bulk, ends), self.num_edges)
        return np.log(1 / np.maximum(probability(total), LEAST) - 1)

    def matching(self, weights: np.ndarray) -> pymatching.Matching:
        return pymatching.Matching.from_check_matrix(
            self._checks,
            weights=weights,
            faults_matrix=self._faults,
            merge_strategy="smallest-weight",
            use_virtual_boundary_node=True,
        )


def _stranded(first: np.ndarray, gap: np.ndarray, detectors: int) -> np.ndarray:
    """One detector of each connected part that has no boundary edge."""
    links = sparse.coo_array((np.ones(len(first), bool), (first, first + gap)), (detectors,) * 2)
    _, part = connected_components(links, directed=False)
    parts, examples = np.unique(part, return_index=True)
    return examples[~np.isin(parts, part[first[gap == 0]])]
