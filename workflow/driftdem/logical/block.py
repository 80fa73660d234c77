"""A shot short enough to simulate often, reduced to what can make matching fail."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.decoding.decoders import on_graph
from driftdem.decoding.matching import Decode
from driftdem.dem.graph import Graph, Hypergraph
from driftdem.logical.splitting import Errors
from driftdem.structure.algebra import TINY, attenuation, probability
from driftdem.structure.model import Structure
from driftdem.structure.snapshot import Snapshot

_DECODED_BYTES = 1 << 24  # of events at once


class NoisyBlock(NamedTuple):
    """A block at given rates."""

    means: np.ndarray  # [effects]: occurrences in a shot
    makeup: sparse.csr_array  # [effects, classes]: the part of each that is due to each class
    fail: Callable[[Errors], np.ndarray]


class Block:
    """A structure with so many `repeats` of each loop.

    Mechanisms that look alike to the graphs that hold an observable are one *effect*. With
    `uneven`, rates keep the course through the shot that they have in that snapshot.
    """

    def __init__(self, whole: Structure, repeats: list[int], uneven: Snapshot | None) -> None:
        s = self.structure = whole.with_repeats(repeats)
        graph = Graph(s)
        self._compile = on_graph(graph, "matching")
        self._course = 1.0 if uneven is None else _course(uneven, s)
        self._bytes = -(-s.num_detectors // 8)
        self._flips, self._shares = _effects(graph)

    def noise(self, rates: np.ndarray) -> NoisyBlock:
        """`rates` has the attenuation of each class."""
        s, owner = self.structure, self.structure.mechanisms.owner
        each = rates[owner] * self._course
        # A Poisson count of mean a / 2 is odd with the probability whose attenuation is a.
        parts = self._shares @ sparse.csr_array(
            (each / 2, owner, np.arange(len(owner) + 1)), (len(owner), len(rates))
        )
        means = parts.sum(axis=1)
        makeup = sparse.diags_array(1 / np.maximum(means, TINY)) @ parts
        decode = self._compile(Snapshot.of(s, probability(each)))
        return NoisyBlock(means, makeup, partial(self._fail, decode))

    def _fail(self, decode: Decode, errors: Errors) -> np.ndarray:
        width, failed = self._flips.shape[1] // 8, np.zeros(errors.shape[0], bool)
        step = max(_DECODED_BYTES // width, 1)
        for first in range(0, len(failed), step):
            flips = (errors if step >= len(failed) else errors[first : first + step]) @ self._flips
            packed = np.zeros((flips.shape[0], width), np.uint8)
            starts = np.repeat(np.arange(0, packed.size, width), np.diff(flips.indptr))
            bits = ((flips.data & 1) << (flips.indices & 7)).astype(np.uint8)
            np.add.at(packed.ravel(), starts + (flips.indices >> 3), bits)
            events, actual = (
                np.ascontiguousarray(packed[:, : self._bytes]),
                packed[:, self._bytes :],
            )
            failed[first : first + step] = (decode(events) != actual).any(axis=1)
        return failed


def _course(snapshot: Snapshot, short: Structure) -> np.ndarray:
    """Each mechanism of `short` against its class's mean, from those at its place in the shot."""
    s, copies = snapshot.structure, short.copies
    owner, copy, _ = s.mechanisms
    target = (np.cumsum(copies) - copies)[owner] + copy * copies[owner] // s.copies[owner]
    each = attenuation(snapshot.at(s.mechanisms)) + TINY
    mean = np.bincount(owner, each) / s.copies
    return np.bincount(target, each / mean[owner]) / np.bincount(target)


def _effects(graph: Graph) -> tuple[sparse.csr_array, sparse.csr_array]:
    """What each effect flips, as whole bytes of detectors and then of observables.

    Also the share of each mechanism that has that effect.
    """
    behind, rows = Hypergraph(graph), []
    for bits in graph.checks.multiply(graph.relevant[:, None]), graph.faults:
        rows += [bits, sparse.csr_array((-bits.shape[0] % 8, graph.num_edges))]
    flips = sparse.csr_array((sparse.vstack(rows, dtype=np.int32) @ behind.pieces).T)
    flips.data &= 1
    flips.eliminate_zeros()
    # Equal rows have equal random sums.
    keys = flips @ np.random.default_rng(0).integers(2**63, size=flips.shape[1])
    seen = np.flatnonzero(np.diff(flips.indptr))
    _, examples, effect = np.unique(keys[seen], return_index=True, return_inverse=True)
    size = len(examples), len(behind.mechanisms.owner)
    shares = sparse.csr_array((behind.share[seen], (effect, behind.mechanism[seen])), size)
    return flips[seen[examples]], shares
