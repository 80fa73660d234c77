"""The `^` pieces of a structure's classes as arrays, from which any stretch of a shot is tiled."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.structure.arrays import ranges
from driftdem.structure.mechanisms import Components
from driftdem.structure.model import Structure
from driftdem.structure.project import bases, edges_of
from driftdem.structure.snapshot import instruction_table
from driftdem.structure.stored import bits_of


class EdgeTable(NamedTuple):
    """Classes have variants, variants have pieces, and each piece fills a slot.

    A slot is an edge that repeats with a loop, or one that occurs once. The loops' come first.
    """

    variants: np.ndarray  # where each class's variants begin, and where the last ends
    share: np.ndarray  # of each variant
    pieces: np.ndarray  # where each variant's pieces begin, likewise
    slot: np.ndarray  # of each piece
    owner: np.ndarray  # of each slot: one of the classes that fill it, and with which it repeats
    low: np.ndarray  # its first copy's detectors; the same twice for a boundary edge
    high: np.ndarray
    mask: np.ndarray  # its column of `observables`; column 0 is empty
    observables: sparse.csc_array
    bulk: sparse.csr_array  # the share of each bulk class that goes to each slot of the loops
    ends: sparse.csr_array  # and of the other classes, to the other slots
    reach: int  # no piece has a detector farther than this from its class's lowest


@lru_cache(maxsize=2)
def edge_table(structure: Structure) -> EdgeTable:
    s, table = structure, instruction_table(structure)
    errors = _rejoined(s, table.pieces)
    flat = [piece for pieces in errors for piece in pieces]
    masks = {mask: k for k, mask in enumerate(sorted({0, *(mask for _, mask in flat)}))}
    counts = np.array(list(map(len, errors)))
    owner = np.repeat(table.owner, counts)
    lowest = s.detectors[owner, 0]
    loop = np.where(owner < s.bulk, s.loop_of(lowest), len(s.loops)).tolist()
    keys = [(k, ds[0], ds[-1], masks[mask]) for k, (ds, mask) in zip(loop, flat, strict=True)]
    slots = {key: k for k, key in enumerate(sorted(set(keys)))}
    slot = np.array([slots[key] for key in keys])
    kind, low, high, mask = np.array(list(slots)).T.copy()
    loadings = sparse.csr_array(
        (np.repeat(table.share, counts), (slot, owner)), (len(slots), len(s.classes))
    )
    repeating = np.searchsorted(kind, len(s.loops))
    bits = [bits_of(mask) for mask in masks]
    rows = np.array([k for row in bits for k in row], np.int64)
    observables = sparse.csc_array(
        (np.ones(len(rows), np.uint8), rows, np.cumsum([0, *map(len, bits)])),
        shape=(s.num_observables, len(masks)),
    )
    return EdgeTable(
        variants=np.searchsorted(table.owner, np.arange(len(s.classes) + 1)),
        share=table.share,
        pieces=np.append(0, np.cumsum(counts)),
        slot=slot,
        owner=loadings.indices[loadings.indptr[:-1]],
        low=low,
        high=high,
        mask=mask,
        observables=observables,
        bulk=loadings[:repeating, : s.bulk],
        ends=loadings[repeating:, s.bulk :],
        reach=int((np.maximum(high[slot], lowest) - np.minimum(low[slot], lowest)).max()),
    )


def members(bounds: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each member of each of `groups` in turn: its group's place in that list, and its number."""
    return ranges(bounds[groups], bounds[groups + 1])


def _rejoined(structure: Structure, errors: list[Components]) -> list[Components]:
    """Two boundary edges in one basis are one edge, even where an export keeps them apart."""
    split = [k for k, ps in enumerate(errors) if sum(len(p.detectors) == 1 for p in ps) > 1]
    if not split:
        return errors
    basis, errors = bases(structure), list(errors)
    for k in split:
        errors[k] = tuple(edges_of(errors[k], basis))
    return errors
