"""Plain and correlated matching, by PyMatching."""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pymatching

from driftdem.dem.graph import LEAST, Graph, matching_of
from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.snapshot import Snapshot

Decode = Callable[[np.ndarray], np.ndarray]  # packed events to packed observable flips
Compile = Callable[[Snapshot], Decode]

MOST = 0.499999  # probabilities are lowered to this, so that weights are positive

_PACKED = {"bit_packed_shots": True, "bit_packed_predictions": True}


def plain(graph: Graph) -> Compile:
    """Only the parts of the graph that can flip an observable are matched."""
    edges = np.flatnonzero(graph.relevant[graph.low])
    checks, faults, wanted = graph.checks[:, edges], graph.faults[:, edges], packed(graph.relevant)

    def compile(snapshot: Snapshot) -> Decode:
        matching = matching_of(checks, graph.weights(snapshot)[edges], faults)
        return lambda events: matching.decode_batch(events & wanted, **_PACKED)

    return compile


def correlated(graph: Graph) -> Compile:
    """PyMatching takes correlations only from a DEM, and reads one fastest from a file."""
    pair = np.unique(graph.low * graph.num_detectors + graph.high, return_inverse=True)[1]

    @lru_cache(maxsize=1)
    def blank(kept: bytes) -> tuple[str, np.ndarray]:
        return _blank(graph, np.frombuffer(kept, np.int64))

    def compile(snapshot: Snapshot) -> Decode:
        # Of parallel edges PyMatching would keep the observables of the first: keep the likeliest.
        order = np.lexsort((graph.weights(snapshot), pair))
        text, errors = blank(order[np.diff(pair[order], prepend=-1) > 0].tobytes())
        whole = attenuation(snapshot.at(graph.mechanisms))
        p = probability(whole[graph.mechanism[errors]] * graph.share[errors]).clip(LEAST, MOST)
        with TemporaryDirectory() as folder:
            path = Path(folder, "model.dem")
            path.write_text(text % tuple(p.tolist()))
            matching = pymatching.Matching.from_detector_error_model_file(
                str(path), enable_correlations=True
            )
        return lambda events: matching.decode_batch(events, enable_correlations=True, **_PACKED)

    return compile


def packed(bits: np.ndarray) -> np.ndarray:
    return np.packbits(bits, axis=-1, bitorder="little")


def unpacked(rows: np.ndarray, count: int) -> np.ndarray:
    return np.unpackbits(rows, axis=-1, count=count, bitorder="little")


def _blank(graph: Graph, edges: np.ndarray) -> tuple[str, np.ndarray]:
    """A DEM on these edges with a blank for each probability, and the errors that fill them."""
    faults, pieces = graph.faults[:, edges], graph.pieces[edges]
    errors = np.flatnonzero(np.diff(pieces.indptr))
    # In order of time, so that PyMatching lays out neighbours side by side in memory.
    errors = errors[np.argsort(pieces.indices[pieces.indptr[errors]], kind="stable")]
    pieces = pieces[:, errors]
    flips = [f" L{k}" for k in faults.indices.tolist()]
    ends = graph.low[edges].tolist(), graph.high[edges].tolist(), pairwise(faults.indptr.tolist())
    names = [
        (f"D{low}" if low == high else f"D{low} D{high}") + "".join(flips[a:b])
        for low, high, (a, b) in zip(*ends, strict=True)
    ]
    targets = [names[k] for k in pieces.indices.tolist()]
    lines = [" ^ ".join(targets[a:b]) for a, b in pairwise(pieces.indptr.tolist())]
    unused = np.flatnonzero(np.bincount(pieces.indices, minlength=len(edges)) == 0)
    head = [f"error({LEAST}) {names[k]}\n" for k in unused.tolist()]
    head.append(f"logical_observable L{faults.shape[0] - 1}")
    return "\nerror(%.7g) ".join(["".join(head), *lines]), errors
