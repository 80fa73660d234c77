"""The `^` pieces of a structure's classes as arrays, from which any stretch of a shot is tiled."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.structure.mechanisms import Pieces
from driftdem.structure.model import Structure
from driftdem.structure.project import bases, edges_of
from driftdem.structure.stored import bits_of
from driftdem.structure.variants import variant_table


class PieceTable(NamedTuple):
    """Classes have variants, and variants have pieces, each an edge of the class's first copy."""

    variants: np.ndarray  # where each class's variants begin, and where the last ends
    share: np.ndarray  # of each variant
    pieces: np.ndarray  # where each variant's pieces begin, likewise
    low: np.ndarray  # the detectors of each piece; the same twice for a boundary edge
    high: np.ndarray
    mask: np.ndarray  # each piece's column of `observables`; column 0 is empty
    observables: sparse.csc_array
    reach: int  # no piece has a detector farther than this from its class's lowest


@lru_cache(maxsize=2)
def piece_table(structure: Structure) -> PieceTable:
    table = variant_table(structure)
    errors = _rejoined(structure, table.pieces)
    flat = [piece for pieces in errors for piece in pieces]
    masks = {mask: k for k, mask in enumerate(sorted({0, *(mask for _, mask in flat)}))}
    low, high, mask = np.array([(ds[0], ds[-1], masks[mask]) for ds, mask in flat]).T.copy()
    counts = np.array(list(map(len, errors)))
    lowest = np.repeat(structure.detectors[table.owner, 0], counts)
    bits = [bits_of(mask) for mask in masks]
    rows = np.array([k for row in bits for k in row], np.int64)
    observables = sparse.csc_array(
        (np.ones(len(rows), np.uint8), rows, np.cumsum([0, *map(len, bits)])),
        shape=(structure.num_observables, len(masks)),
    )
    return PieceTable(
        np.searchsorted(table.owner, np.arange(len(structure.classes) + 1)),
        table.share,
        np.append(0, np.cumsum(counts)),
        low,
        high,
        mask,
        observables,
        int(max((high - lowest).max(), (lowest - low).max(), (high - low).max())),
    )


def _rejoined(structure: Structure, errors: list[Pieces]) -> list[Pieces]:
    """Two boundary edges in one basis are one edge, even where an export keeps them apart."""
    split = [k for k, ps in enumerate(errors) if sum(len(p.detectors) == 1 for p in ps) > 1]
    if not split:
        return errors
    basis, errors = bases(structure), list(errors)
    for k in split:
        errors[k] = tuple(edges_of(errors[k], basis))
    return errors


def members(bounds: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each member of each of `groups` in turn: its group's place in that list, and its number."""
    sizes = np.diff(bounds)[groups]
    place = np.repeat(np.arange(len(groups)), sizes)
    return place, np.arange(len(place)) + (bounds[groups] + sizes - np.cumsum(sizes))[place]
