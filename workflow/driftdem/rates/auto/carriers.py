"""The edges through which drift is seen.

Belief propagation is nearly exact on a graph, but the short loops among hyperedges bias it. So it
runs on the model's projection on each basis or, if there is no matching graph, on single detectors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from driftdem.correlators.frames import Chunk, Frames
from driftdem.rates.auto.belief import propagate
from driftdem.structure.algebra import attenuation
from driftdem.structure.decompose import is_graphlike
from driftdem.structure.model import Detectors, padded
from driftdem.structure.project import bases, edges_of
from driftdem.structure.sites import Sites

LEAST_PRIOR = 1e-7  # so that a mechanism of probability 0 can still be learned
_SWEEPS = 2  # more would count the evidence in the graph's triangles twice
_SCALINGS = 6


@dataclass(frozen=True, eq=False)
class Carriers:
    frames: Frames
    edges: list[Detectors]  # within a frame, as `frames.mechanisms` are
    incidence: sparse.csr_array  # [edges, mechanisms]: attenuations add along it

    @classmethod
    def of(cls, frames: Frames) -> "Carriers":
        classes = frames.structure.classes[: frames.owner.max() + 1]
        variants = [v for c in classes for v in c.variants]
        if all(is_graphlike(v.pieces) for v in variants):
            size = frames.structure.width or frames.width
            bulk = classes[: frames.structure.bulk] or classes
            links = (e.detectors for c in bulk for v in c.variants for e in v.pieces)
            sites = Sites(frames.structure)
            basis = bases(((sites.of(ds[0]), sites.of(ds[-1])) for ds in links), size)
            seen = [
                [
                    (e.detectors, v.share)
                    for v in c.variants
                    for e in edges_of(v.pieces, lambda d: basis(sites.of(d)))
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
        return cls(frames, list(index), sparse.csr_array((shares, (rows, columns))))

    @cached_property
    def complete(self) -> bool:
        """Whether the edges are the mechanisms themselves, in the same order."""
        n, m = self.incidence.shape
        return bool(n == m == self.incidence.nnz and np.allclose(self.incidence.diagonal(), 1))

    @cached_property
    def mechanism_prior(self) -> np.ndarray:
        """The attenuation of each mechanism under the prior."""
        prior = self.frames.structure.prior[self.frames.owner]
        return np.clip(attenuation(prior), 2 * LEAST_PRIOR, 3)

    @cached_property
    def kinds(self) -> np.ndarray:
        """A label for each edge, shared by its copies in other cycles of a shot."""
        return np.unique(self._shapes, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def sites(self) -> sparse.csr_array:
        """[sites, kinds]: 1 where the kind of edge ends on the site."""
        shapes = np.unique(self._shapes, axis=0)
        kinds = np.tile(np.arange(len(shapes)), 2)
        ends = sparse.csr_array((np.ones(len(kinds)), (shapes[:, :2].T.ravel(), kinds)))
        return ends[np.flatnonzero(ends.sum(axis=1))].sign()

    @cached_property
    def averaging(self) -> sparse.csr_array:
        """[mechanisms, edges]: the mean over the edges of each mechanism."""
        return sparse.csr_array(self.incidence.T / self.incidence.sum(axis=0)[:, None])

    def scaled(
        self, mechanisms: np.ndarray, edges: np.ndarray, times: int = _SCALINGS
    ) -> np.ndarray:
        """Scale attenuations, [mechanisms, time], until they add up to those of the edges."""
        for _ in range(times):
            excess = np.log(edges / (self.incidence @ mechanisms))
            mechanisms = mechanisms * np.exp(self.averaging @ excess)
        return mechanisms

    def posteriors(
        self, chunk: Chunk, cuts: np.ndarray, p: np.ndarray, total: np.ndarray, squares: np.ndarray
    ) -> None:
        """Add the chunk's posteriors to total[bin, edge] and their squares to squares[edge]."""
        starts, site, lag = self._wiring
        p = np.ascontiguousarray(p, np.float32)
        width = self.frames.width
        propagate(
            chunk.data, chunk.offset, chunk.stride, width, cuts, starts, site, lag, p, _SWEEPS, total, squares
        )  # fmt: skip

    @cached_property
    def _wiring(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        table = padded(self.edges)
        lag, site = np.divmod(table[table >= 0], self.frames.width)
        return np.append(0, np.cumsum((table >= 0).sum(axis=1))), site, lag

    @cached_property
    def _shapes(self) -> np.ndarray:
        """Each edge as (site, site, lag), with a lag of -1 for a boundary edge."""
        sites = Sites(self.frames.structure)
        shapes = (sites.shape(tuple(d + self.frames.origin for d in e)) for e in self.edges)
        return np.array([(s[0][1], s[-1][1], s[-1][0] if len(s) > 1 else -1) for s in shapes])
