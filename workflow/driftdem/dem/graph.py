"""A shot, or a window of one, as a matching graph, and the mechanisms behind its edges."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pymatching
from scipy import sparse

from driftdem.errors import InputError
from driftdem.limits import MAX_UNROLLED
from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.arrays import ranges
from driftdem.structure.decompose import parts
from driftdem.structure.edges import edge_table, members
from driftdem.structure.model import Structure
from driftdem.structure.project import require_graphlike
from driftdem.structure.snapshot import Snapshot, cycles_before

LEAST = 1e-12  # probabilities are raised to this, so that weights are finite
# A probability of one half is lowered to this. PyMatching is very slow on a long path of weight
# zero, as a dead readout makes, and belief propagation cannot divide out a message of zero.
MOST = 0.499
OTHER_DECODERS = (
    "use a decoder of hypergraphs, such as bposd (pip install stimbposd), or chromobius for a "
    "colour code"
)


class Window(NamedTuple):
    """Detectors [first, last). A closed window leaves out the edges that leave it.

    An open window has a `cut`, and commits only the edges that cross it. The edges that leave an
    open window end on the boundary.
    """

    first: int
    last: int
    cut: int | None = None


class Graph:
    """The matching graph of a structure, to be weighted many times.

    Edge k joins detectors `low[k]` and `high[k]`, or one and the boundary if they are the same.
    Parallel edges that flip the same observables merge; otherwise matching takes the likelier.
    A probability p above one half is weighted as 1 - p: the caller applies that flip.

    `faults` is what each edge does to the outputs. Those are the observables, and in an open window
    also the detectors within the structure's reach on each side of the cut. `exits` marks the heavy
    boundary edge that is added to each connected `part` that has none.
    """

    def __init__(self, structure: Structure, window: Window | None = None) -> None:
        require_graphlike(structure, "a matching decoder", f": {OTHER_DECODERS}")
        s, table = structure, edge_table(structure)
        self.structure, self._table = s, table
        self.window = window or Window(0, s.num_detectors)
        first, last, cut = self.window
        self.num_detectors = size = last - first
        require_unrollable(s, size)
        stride = s.strides[table.owner]
        # The copies of each of the table's edges that touch the window.
        self._start, self._stop = (
            np.clip(-(distance // np.maximum(stride, 1)), 0, s.copies[table.owner])
            for distance in (table.high - first, table.low - last)
        )
        listed, copy = ranges(self._start, self._stop)
        shift = copy * stride[listed] - first
        low, high, mask = table.low[listed] + shift, table.high[listed] + shift, table.mask[listed]
        if cut is not None:
            mask = mask * ((low < cut - first) & (cut - first <= high))
            low, high = np.where(low < 0, high, low), np.where(high < size, high, low)
        inside = (low >= 0) & (high < size)

        shape = size, table.reach + 1, table.observables.shape[1]
        keys = ((low * shape[1] + high - low) * shape[2] + mask)[inside]
        self._listed, self._edge = listed, np.full(len(listed), -1)
        keys, self._edge[inside] = np.unique(keys, return_inverse=True)
        repeating = listed < table.bulk.shape[0]
        self._cycle = cycles_before(s)[table.owner[listed[repeating]]] + copy[repeating]
        low, gap, mask = np.unravel_index(keys, shape)
        # A stray event where no boundary can be reached must not make matching fail.
        self.part = parts(low, low + gap, size)
        labels, examples = np.unique(self.part, return_index=True)
        exits = examples[~np.isin(labels, self.part[low[gap == 0]])]
        self.low, self.high = np.append(low, exits), np.append(low + gap, exits)
        self.num_edges = len(self.low)
        self.exits = np.arange(self.num_edges) >= len(keys)
        self.checks = incidence(self.low, self.high, size)
        self.faults = table.observables[:, np.append(mask, np.zeros_like(exits))]
        if cut is not None:
            crossing = (self.low < cut - first) & (cut - first <= self.high)
            near = self.checks[cut - first - table.reach : cut - first + table.reach]
            self.faults = sparse.vstack([self.faults, near.multiply(crossing)], "csc")
            self.faults.eliminate_zeros()

    @cached_property
    def relevant(self) -> np.ndarray:
        """Whether each detector is connected to an edge that flips an output: often one basis."""
        return np.isin(self.part, self.part[self.low[np.diff(self.faults.indptr) > 0]])

    def edge_of(self, listed: np.ndarray, copy: np.ndarray) -> np.ndarray:
        """The graph's edge for each copy of an edge of the table, or -1 if the window lacks it."""
        place = (np.cumsum(self._stop - self._start) - self._stop)[listed] + copy
        known = (copy >= self._start[listed]) & (copy < self._stop[listed])
        return np.append(self._edge, -1)[np.where(known, place, -1)]

    def weights(self, snapshot: Snapshot) -> np.ndarray:
        """ln((1 - p) / p) for each edge."""
        table, n = self._table, len(self._cycle)
        row = np.searchsorted(np.cumsum(snapshot.runs), self._cycle, side="right")
        rows = slice(row.min(), row.max() + 1) if n else slice(0, 0)
        by_row = table.bulk @ attenuation(snapshot.bulk[rows].astype(float)).T
        bulk = by_row[self._listed[:n], row - rows.start]
        ends = (table.ends @ attenuation(snapshot.ends.astype(float)))[
            self._listed[n:] - len(by_row)
        ]
        total = np.bincount(self._edge + 1, np.append(bulk, ends), self.num_edges + 1)[1:]
        return np.log(1 / probability(total).clip(LEAST, MOST) - 1)

    def matching(self, weights: np.ndarray) -> pymatching.Matching:
        """PyMatching's decoder for the whole graph."""
        return matching_of(self.checks, weights, self.faults)


def matching_of(
    checks: sparse.csc_array, weights: np.ndarray, faults: sparse.csc_array
) -> pymatching.Matching:
    """PyMatching's decoder for these edges. Of parallel ones it keeps the lightest."""
    return pymatching.Matching.from_check_matrix(
        sparse.csc_matrix(checks),
        weights=weights,
        faults_matrix=sparse.csc_matrix(faults),
        merge_strategy="smallest-weight",
        use_virtual_boundary_node=True,
    )


def incidence(low: np.ndarray, high: np.ndarray, detectors: int) -> sparse.csc_array:
    """The check matrix of these edges."""
    two = high > low
    ends = np.column_stack([low, high])[np.column_stack([np.ones_like(two), two])]
    return sparse.csc_array(
        (np.ones(len(ends), np.uint8), ends, np.append(0, np.cumsum(1 + two))),
        shape=(detectors, len(low)),
    )


def require_unrollable(structure: Structure, detectors: int) -> None:
    """Refuse to hold the mechanisms of so many detectors at once, if they are too many."""
    size = int(structure.copies.sum()) * detectors // structure.num_detectors
    if size > MAX_UNROLLED:
        raise InputError(
            f"the decoder would hold {size:,} mechanisms at once, and the limit is "
            f"{MAX_UNROLLED:,}; only matching, correlated and belief decode in windows, and only "
            "where every mechanism is short in time"
        )


class Hypergraph:
    """The `mechanisms` near a graph's window. An error is one of their lines in a DEM."""

    def __init__(self, graph: Graph) -> None:
        s, table = graph.structure, edge_table(graph.structure)
        first, last, cut = graph.window
        self.mechanisms = m = s.between(first - table.reach, last + table.reach)
        self.mechanism, instruction = members(table.instructions, m.owner)  # of each error
        self.share = table.share[instruction]
        error, component = members(table.components, instruction)
        edge = graph.edge_of(table.edge[component], m.copy[self.mechanism][error])
        inside = edge >= 0
        bounds = np.append(0, np.cumsum(np.bincount(error[inside], minlength=len(instruction))))
        self.components = sparse.csc_array(  # the edges of each error
            (np.ones(bounds[-1], np.uint8), edge[inside], bounds),
            (graph.num_edges, len(instruction)),
        )
        self.intact = np.ones(len(m.owner), bool)  # the others are decided in open windows
        if cut is None:
            self.intact[self.mechanism[error[~inside]]] = False

    @cached_property
    def loadings(self) -> sparse.csr_array:
        """The share of each mechanism that goes to each edge."""
        error = np.repeat(np.arange(len(self.share)), np.diff(self.components.indptr))
        return sparse.csr_array(
            (self.share[error], (self.components.indices, self.mechanism[error])),
            shape=(self.components.shape[0], len(self.intact)),
        )

    @cached_property
    def likeliest(self) -> sparse.csc_array:
        """The edges of each mechanism's likeliest error."""
        return self.components[:, np.flatnonzero(np.diff(self.mechanism, prepend=-1))]
