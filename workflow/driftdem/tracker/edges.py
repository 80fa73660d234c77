"""The edges whose rates the tracker follows.

Belief propagation is nearly exact on a graph, but the short loops among hyperedges bias it. So it
runs on the model's projection on each basis or, if there is no matching graph, on single detectors.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.correlators.timeline import Timeline
from driftdem.rates.table import HIGHEST
from driftdem.structure.algebra import FAINTEST_PRIOR, attenuation, probability
from driftdem.structure.edges import edge_table
from driftdem.structure.project import is_matchable
from driftdem.structure.sites import Sites

_MOST = 3  # attenuation of a mechanism: beyond it, its detectors say next to nothing
_RAREST = 0.02  # prior of an edge, relative to the mean


class Estimate(NamedTuple):
    """Probabilities and their variances, as [edges or mechanisms, times]."""

    p: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True, eq=False)
class TrackedEdges:
    """The tracked edges, and the mechanisms that make up each."""

    timeline: Timeline
    ends: np.ndarray  # [edges, 2], counted as in `timeline.mechanisms`; -1 is the boundary
    incidence: sparse.csr_array  # [edges, mechanisms]: attenuations add along it
    high: np.ndarray  # the mechanisms above one half, whose complement is estimated

    @classmethod
    def of(cls, timeline: Timeline) -> "TrackedEdges":
        """The edges of one shot or, on the rounds axis, those that begin in one cycle."""
        s = timeline.structure
        if is_matchable(s):
            table = edge_table(s)
            mechanism, edge, share = table.edges_of(timeline.owner)
            low, gap = table.low[edge], table.high[edge] - table.low[edge]
        else:
            mechanism, place = np.nonzero(s.detectors[timeline.owner] >= 0)
            low = s.detectors[timeline.owner[mechanism], place]
            share, gap = np.ones(len(low)), np.zeros_like(low)
        shift = timeline.mechanisms[:, 0] - s.detectors[timeline.owner, 0]
        low = (low + shift[mechanism]) % timeline.width
        keys = low * (gap.max() + 1) + gap
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(first)  # saved states number the edges by their first appearance
        low, gap = low[first[order]], gap[first[order]]
        ends = np.column_stack([low, np.where(gap > 0, low + gap, -1)])
        incidence = sparse.csr_array((share, (np.argsort(order)[inverse], mechanism)))
        return cls(timeline, ends, incidence, s.prior[timeline.owner] > 0.5)

    @cached_property
    def signs(self) -> np.ndarray:
        """-1 for each detector of a shot or cycle that the `high` mechanisms invert, else 1."""
        flipped = self.timeline.mechanisms[self.high]
        times = np.bincount(
            flipped[flipped >= 0] % self.timeline.width, minlength=self.timeline.width
        )
        return (1 - 2 * (times % 2)).astype(np.float32)

    @cached_property
    def complete(self) -> bool:
        """Whether the edges are the mechanisms themselves, in the same order."""
        n, m = self.incidence.shape
        return bool(n == m == self.incidence.nnz and np.allclose(self.incidence.diagonal(), 1))

    @cached_property
    def mechanism_prior(self) -> np.ndarray:
        """The attenuation of each mechanism under the prior."""
        prior = self.timeline.structure.prior[self.timeline.owner]
        return np.clip(attenuation(prior), 2 * FAINTEST_PRIOR, _MOST)

    @cached_property
    def kinds(self) -> np.ndarray:
        """A label for each edge, shared by its copies in other cycles of a shot."""
        sites = Sites(self.timeline.structure)
        rows = np.where(self.ends < 0, self.ends[:, :1], self.ends) + self.timeline.origin
        lag, site = np.divmod(sites.shapes(rows), len(sites))
        shapes = np.column_stack([site, np.where(self.ends[:, 1] < 0, -1, lag[:, 1])])
        return np.unique(shapes, axis=0, return_inverse=True)[1].ravel()  # a saved state's order

    @cached_property
    def averaging(self) -> sparse.csr_array:
        """[mechanisms, edges]: the mean over the edges of each mechanism."""
        return sparse.csr_array(self.incidence.T / self.incidence.sum(axis=0)[:, None])

    @cached_property
    def mechanism_kinds(self) -> np.ndarray:
        """As `kinds`, for the mechanisms."""
        kinds = Sites(self.timeline.structure).kinds[self.timeline.owner]
        return np.unique(kinds, return_inverse=True)[1]

    @cached_property
    def prior(self) -> np.ndarray:
        """The probability of each edge, with a floor so that it can still be learned."""
        p = probability(self.incidence @ self.mechanism_prior)
        return np.clip(p, _RAREST * p.mean(), HIGHEST)
