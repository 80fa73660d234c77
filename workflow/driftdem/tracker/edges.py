"""The edges through which drift is seen.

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
from driftdem.structure.mechanisms import is_graphlike
from driftdem.structure.model import Detectors
from driftdem.structure.project import bases, edges_of
from driftdem.structure.sites import Sites

_MOST = 3  # attenuation of a mechanism: beyond it, its detectors say next to nothing
_RAREST = 0.02  # prior of an edge, relative to the mean


class Estimate(NamedTuple):
    """Probabilities and their variances, as [edges or mechanisms, times]."""

    p: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True, eq=False)
class TrackedEdges:
    frames: Timeline
    edges: list[Detectors]  # within a frame, as `frames.mechanisms` are
    incidence: sparse.csr_array  # [edges, mechanisms]: attenuations add along it
    high: np.ndarray  # the mechanisms above one half, whose complement is estimated

    @classmethod
    def of(cls, frames: Timeline) -> "TrackedEdges":
        classes = frames.structure.classes[: frames.owner.max() + 1]
        variants = [v for c in classes for v in c.variants]
        if all(is_graphlike(v.pieces) for v in variants):
            basis = bases(frames.structure)
            seen = [
                [
                    (e.detectors, v.share)
                    for v in c.variants
                    for e in edges_of(v.pieces, basis)
                    if e.detectors
                ]
                for c in classes
            ]
        else:
            seen = [[((d,), 1.0) for d in c.detectors] for c in classes]
        index: dict[Detectors, int] = {}
        entries = []
        starts = frames.mechanisms[:, 0].tolist()
        for m, (c, start) in enumerate(zip(frames.owner.tolist(), starts, strict=True)):
            for detectors, share in seen[c]:
                first = (detectors[0] + start - classes[c].detectors[0]) % frames.width
                edge = tuple(d - detectors[0] + first for d in detectors)
                entries.append((share, index.setdefault(edge, len(index)), m))
        shares, rows, columns = zip(*entries, strict=True)
        high = frames.structure.prior[frames.owner] > 0.5
        return cls(frames, list(index), sparse.csr_array((shares, (rows, columns))), high)

    @cached_property
    def signs(self) -> np.ndarray:
        """-1 for each detector of a frame that the `high` mechanisms invert, else 1."""
        flipped = self.frames.mechanisms[self.high]
        times = np.bincount(flipped[flipped >= 0] % self.frames.width, minlength=self.frames.width)
        return (1 - 2 * (times % 2)).astype(np.float32)

    @cached_property
    def complete(self) -> bool:
        """Whether the edges are the mechanisms themselves, in the same order."""
        n, m = self.incidence.shape
        return bool(n == m == self.incidence.nnz and np.allclose(self.incidence.diagonal(), 1))

    @cached_property
    def mechanism_prior(self) -> np.ndarray:
        """The attenuation of each mechanism under the prior."""
        prior = self.frames.structure.prior[self.frames.owner]
        return np.clip(attenuation(prior), 2 * FAINTEST_PRIOR, _MOST)

    @cached_property
    def kinds(self) -> np.ndarray:
        """A label for each edge, shared by its copies in other cycles of a shot."""
        sites = Sites(self.frames.structure)
        rows = np.where(self.ends < 0, self.ends[:, :1], self.ends) + self.frames.origin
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
        kinds = Sites(self.frames.structure).kinds[self.frames.owner]
        return np.unique(kinds, return_inverse=True)[1]

    @cached_property
    def ends(self) -> np.ndarray:
        """`edges` as an array, with -1 for the boundary."""
        return np.array([(*edge, -1)[:2] for edge in self.edges])

    @cached_property
    def prior(self) -> np.ndarray:
        """The probability of each edge, but none so low that it would never get the blame."""
        p = probability(self.incidence @ self.mechanism_prior)
        return np.clip(p, _RAREST * p.mean(), HIGHEST)
