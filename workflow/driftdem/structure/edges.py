"""The one table from error mechanisms to matching edges.

Matching graphs, belief propagation and the tracker all take their edges from it.
"""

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
    """A class has error instructions, and each `^` component of an instruction is an edge.

    An edge that repeats with a loop is listed once, by its first copy. Those come first.
    """

    instructions: np.ndarray  # where each class's instructions begin, and where the last ends
    share: np.ndarray  # of each instruction in its class's attenuation
    components: np.ndarray  # where each instruction's components begin, likewise
    edge: np.ndarray  # of each component
    owner: np.ndarray  # of each edge: a class that flips it, and with which it repeats
    low: np.ndarray  # its detectors; the same one twice for a boundary edge
    high: np.ndarray
    mask: np.ndarray  # its column of `observables`; column 0 is empty
    observables: sparse.csc_array
    bulk: sparse.csr_array  # [repeating edges, repeating classes]: the shares that go to each edge
    ends: sparse.csr_array  # the same for the edges and classes that occur once
    reach: int  # no edge has a detector farther than this from the lowest of its class

    def edges_of(self, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every component of these classes: the class's place in the list, its edge, its share."""
        place, instruction = members(self.instructions, classes)
        parent, component = members(self.components, instruction)
        return place[parent], self.edge[component], self.share[instruction][parent]


@lru_cache(maxsize=2)
def edge_table(structure: Structure) -> EdgeTable:
    """The table of a structure whose errors all decompose into edges."""
    s, table = structure, instruction_table(structure)
    errors = _one_edge_per_basis(s, table.components)
    flat = [component for error in errors for component in error]
    masks = {mask: k for k, mask in enumerate(sorted({0, *(mask for _, mask in flat)}))}
    counts = np.array(list(map(len, errors)))
    owner = np.repeat(table.owner, counts)
    lowest = s.detectors[owner, 0]
    loop = np.where(owner < s.bulk, s.loop_of(lowest), len(s.loops)).tolist()
    keys = [(k, ds[0], ds[-1], masks[mask]) for k, (ds, mask) in zip(loop, flat, strict=True)]
    numbers = {key: k for k, key in enumerate(sorted(set(keys)))}
    edge = np.array([numbers[key] for key in keys])
    loop_of_edge, low, high, mask = np.array(list(numbers)).T.copy()
    shares = sparse.csr_array(
        (np.repeat(table.share, counts), (edge, owner)), (len(numbers), len(s.classes))
    )
    repeating = np.searchsorted(loop_of_edge, len(s.loops))
    bits = [bits_of(mask) for mask in masks]
    rows = np.array([k for row in bits for k in row], np.int64)
    observables = sparse.csc_array(
        (np.ones(len(rows), np.uint8), rows, np.cumsum([0, *map(len, bits)])),
        shape=(s.num_observables, len(masks)),
    )
    return EdgeTable(
        instructions=np.searchsorted(table.owner, np.arange(len(s.classes) + 1)),
        share=table.share,
        components=np.append(0, np.cumsum(counts)),
        edge=edge,
        owner=shares.indices[shares.indptr[:-1]],
        low=low,
        high=high,
        mask=mask,
        observables=observables,
        bulk=shares[:repeating, : s.bulk],
        ends=shares[repeating:, s.bulk :],
        reach=int((np.maximum(high[edge], lowest) - np.minimum(low[edge], lowest)).max()),
    )


def members(bounds: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each member of each of `groups` in turn: its group's place in that list, and its number."""
    return ranges(bounds[groups], bounds[groups + 1])


def _one_edge_per_basis(structure: Structure, errors: list[Components]) -> list[Components]:
    """Join the components that are one edge together, even where an export keeps them apart."""
    joinable = [k for k, error in enumerate(errors) if _may_join(error)]
    if not joinable:
        return errors
    basis, errors = bases(structure), list(errors)
    for k in joinable:
        errors[k] = tuple(edges_of(errors[k], basis))
    return errors


def _may_join(error: Components) -> bool:
    """A quick test that spares most errors the search for their bases."""
    if len(error) != 2:
        return len(error) > 2
    return len({*error[0].detectors} ^ {*error[1].detectors}) <= 2
