"""Plain and correlated matching, by PyMatching."""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from tempfile import TemporaryDirectory

import numpy as np
import pymatching
from scipy import sparse

from driftdem.decoding.damping import damping
from driftdem.dem.graph import LEAST, MOST, Graph, Hypergraph, Window, matching_of
from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.arrays import within
from driftdem.structure.mechanisms import combined
from driftdem.structure.model import Mechanisms
from driftdem.structure.snapshot import Snapshot
from driftdem.structure.stored import bits_of

Decode = Callable[[np.ndarray], np.ndarray]  # packed events to packed observable flips
Compile = Callable[[Snapshot], Decode]

_PACKED = {"bit_packed_shots": True, "bit_packed_predictions": True}


def plain(graph: Graph) -> Compile:
    """Minimum-weight matching, on the parts of the graph that can flip an observable."""
    edges = np.flatnonzero(graph.relevant[graph.low])
    checks, faults, wanted = graph.checks[:, edges], graph.faults[:, edges], packed(graph.relevant)

    def compile(snapshot: Snapshot) -> Decode:
        matching = matching_of(checks, graph.weights(snapshot)[edges], faults)
        return lambda events: matching.decode_batch(events & wanted, **_PACKED)

    return compile


def correlated(graph: Graph) -> Compile:
    """Two-pass correlated matching. PyMatching takes correlations only from a DEM, best a file."""
    pair = np.unique(graph.low * graph.num_detectors + graph.high, return_inverse=True)[1]
    hypergraph = Hypergraph(graph)
    names, kept = _names(graph), damping(graph, hypergraph.components)
    declared = f"logical_observable L{graph.faults.shape[0] - 1}"

    @lru_cache(maxsize=1)
    def template(edges: bytes) -> tuple[str, np.ndarray]:
        return _template(hypergraph.components, np.frombuffer(edges, np.int64), names)

    def compile(snapshot: Snapshot) -> Decode:
        # Of parallel edges PyMatching would keep the observables of the first: keep the likeliest.
        order = np.lexsort((graph.weights(snapshot), pair))
        edges = order[np.diff(pair[order], prepend=-1) > 0]
        lines, errors = template(edges.tobytes())
        whole = (
            attenuation(snapshot.at(hypergraph.mechanisms))[hypergraph.mechanism] * hypergraph.share
            + LEAST
        )
        joint = whole * kept(whole)
        independent = hypergraph.components @ (whole - joint) + 2 * LEAST * graph.exits
        alone = probability(independent).clip(max=MOST)
        with TemporaryDirectory() as folder:
            path = f"{folder}/model.dem"
            with open(path, "w") as file:
                file.writelines(f"error({alone[k]}) {names[k]}\n" for k in edges[alone[edges] > 0])
                file.write(lines % tuple(probability(joint[errors]).clip(LEAST, MOST).tolist()))
                file.write(declared)
            matching = pymatching.Matching.from_detector_error_model_file(
                path, enable_correlations=True
            )
        return lambda events: matching.decode_batch(events, enable_correlations=True, **_PACKED)

    return compile


def assumed_flips(
    snapshot: Snapshot, mechanisms: Mechanisms, window: Window | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The packed detectors of a window, and the observables, that the mechanisms above 1/2 flip."""
    s, high = snapshot.structure, snapshot.at(mechanisms) > 0.5
    first, last, _ = window or Window(0, s.num_detectors)
    flipped = within(mechanisms.detectors[high], first, last)
    detectors = np.bincount(flipped[flipped >= 0], minlength=last - first) % 2
    observables = np.zeros(s.num_observables, bool)
    for c in np.flatnonzero(np.bincount(mechanisms.owner[high]) % 2):
        observables[bits_of(combined(s.classes[c].instructions[0].components).observables)] ^= True
    return packed(detectors), packed(observables)


def packed(bits: np.ndarray) -> np.ndarray:
    """Rows of bits as bytes, in stim's order."""
    return np.packbits(bits, axis=-1, bitorder="little")


def unpacked(rows: np.ndarray, count: int) -> np.ndarray:
    """The first `count` bits of packed rows."""
    return np.unpackbits(rows, axis=-1, count=count, bitorder="little")


def _names(graph: Graph) -> list[str]:
    """Each edge as the targets of a DEM."""
    flips = [f" L{k}" for k in graph.faults.indices.tolist()]
    ends = graph.low.tolist(), graph.high.tolist(), pairwise(graph.faults.indptr.tolist())
    return [
        (f"D{low}" if low == high else f"D{low} D{high}") + "".join(flips[a:b])
        for low, high, (a, b) in zip(*ends, strict=True)
    ]


def _template(
    components: sparse.csc_array, edges: np.ndarray, names: list[str]
) -> tuple[str, np.ndarray]:
    """A DEM on these edges with a blank for each probability, and the errors that fill them."""
    components = components[edges]
    errors = np.flatnonzero(np.diff(components.indptr))
    # In order of time, so that PyMatching lays out neighbours side by side in memory.
    errors = errors[np.argsort(components.indices[components.indptr[errors]], kind="stable")]
    components = components[:, errors]
    targets = [names[k] for k in edges[components.indices].tolist()]
    bounds = pairwise(components.indptr.tolist())
    return "".join([f"error(%.7g) {' ^ '.join(targets[a:b])}\n" for a, b in bounds]), errors
