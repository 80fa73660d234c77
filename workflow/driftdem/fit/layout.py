"""What `auto` fits: a level for each column, and series that groups of them share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from driftdem.correlators.timeline import Timeline
from driftdem.propagation.tanner import edge_shapes
from driftdem.sources.sources import find_sources
from driftdem.structure.algebra import FAINTEST_PRIOR, TINY
from driftdem.structure.arrays import summing
from driftdem.structure.sites import Sites

_FEW = 128  # mechanisms in a shot, up to which each copy of a class may drift on its own
_POOLING = 0.75  # groups for each kind, above which a grouping would pool next to nothing
_WIDE = 0.25  # the same for sites, which unlike gates only roughly match what drifts


@dataclass(frozen=True, eq=False)
class Layout:
    """A column is a mechanism of a shot or, on the rounds axis, of a cycle.

    Columns that drift as one make a unit: a class, as a rule. Groupings are [groups, units].
    """

    timeline: Timeline

    @cached_property
    def unit(self) -> np.ndarray:
        owner = self.timeline.owner
        return (np.arange(len(owner)) if len(owner) <= _FEW else owner).astype(np.int32)

    @cached_property
    def classes(self) -> np.ndarray:
        """The class of each unit."""
        return self.timeline.owner[np.unique(self.unit, return_index=True)[1]]

    @cached_property
    def prior(self) -> np.ndarray:
        """Of each column, or of its complement if that is lower."""
        p = self.timeline.structure.prior[self.timeline.owner]
        return np.maximum(np.minimum(p, 1 - p), FAINTEST_PRIOR)

    @cached_property
    def high(self) -> np.ndarray:
        """The classes that the model has above one half. Their complements are fitted."""
        return self.timeline.structure.prior > 0.5

    @cached_property
    def kind(self) -> np.ndarray:
        """A label for each unit, shared by those of one shape in any cycle."""
        return np.unique(Sites(self.timeline.structure).kinds[self.classes], return_inverse=True)[1]

    @cached_property
    def nested(self) -> list[np.ndarray]:
        """Labels for the columns, from the widest groups to the narrowest."""
        s, owner = self.timeline.structure, self.timeline.owner
        if self.timeline.axis == "rounds" or not s.bulk:
            return [np.arange(len(owner))]
        cycle = s.cycle_of(self.timeline.mechanisms[:, 0])
        return [self.kind[self.unit], cycle, owner, np.arange(len(owner))]

    @cached_property
    def sources(self) -> sparse.csr_array | None:
        """What each gate and qubit of the circuit gives each unit, if they pool anything."""
        found = find_sources(self.timeline.structure)
        return None if found is None else self._pooling(found.loadings[:, self.classes])

    @cached_property
    def sites(self) -> sparse.csr_array | None:
        if len(Sites(self.timeline.structure)) > _WIDE * (self.kind.max() + 1):
            return None
        sites = Sites(self.timeline.structure).flipped[self.classes]
        return self._grouping(sites[sites >= 0], np.nonzero(sites >= 0)[0])

    @cached_property
    def edges(self) -> sparse.csr_array | None:
        """The kinds of edge of the matching graph, which hyperedges share."""
        s = self.timeline.structure
        if (shapes := edge_shapes(s)) is None:
            return None
        offset, gap = (x[self.classes] for x in shapes)
        low, gap, unit = (
            (s.detectors[self.classes, :1] + offset)[gap >= 0],
            gap[gap >= 0],
            np.nonzero(gap >= 0)[0],
        )
        ends = Sites(s).shapes(np.column_stack([low, np.where(gap, low + gap, -1)]))
        return self._grouping(np.unique(ends, axis=0, return_inverse=True)[1].ravel(), unit)

    @cached_property
    def own(self) -> dict[str, sparse.csr_array]:
        """The kinds, and then in a small shot each mechanism alone."""
        own = {"kinds": summing(self.kind)}
        if self.kind.max() + 1 < len(self.unit) <= _FEW:
            own["copies"] = sparse.eye_array(len(self.unit), format="csr")
        return own

    def _grouping(self, group: np.ndarray, unit: np.ndarray) -> sparse.csr_array | None:
        shape = group.max() + 1, len(self.classes)
        return self._pooling(sparse.csr_array((np.ones(len(unit)), (group, unit)), shape))

    def _pooling(self, groups: sparse.csr_array) -> sparse.csr_array | None:
        groups = groups[np.flatnonzero(groups.sum(axis=1))]
        return groups if 1 < groups.shape[0] < _POOLING * (self.kind.max() + 1) else None


def shares(groups: sparse.csr_array) -> sparse.csr_array:
    """Scaled so that each unit's weights add up to 1."""
    return sparse.csr_array(groups / np.maximum(groups.sum(axis=0), TINY), dtype=np.float32)
