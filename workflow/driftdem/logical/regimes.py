"""A record's times, sorted into a few regimes of like noise. Each needs a simulation of its own."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.rates.table import Rates
from driftdem.structure.algebra import attenuation
from driftdem.structure.sites import Sites

_MOST_CELLS = 1 << 25  # times by classes; a longer table is sampled
_ROWS = 256  # read at once
_ALIKE = 0.02  # r.m.s. change of the sites' noise that a regime may span: second order is then 0.2%
_STEEPNESS = 3  # a noisy time weighs more by this power, as its failures do at distance 5
_RANDOM = 0.49  # a higher probability is no different to a decoder, and costs many more samples


class Regimes(NamedTuple):
    """Spans of time, the attenuation of each class in each, and the regime that each is in."""

    edges: np.ndarray  # [spans + 1]
    rates: np.ndarray  # [spans, classes]
    of: np.ndarray  # [spans]

    def weights(self, regime: int) -> np.ndarray:
        """The fraction of the record that each span gives to this regime."""
        return np.diff(self.edges) * (self.of == regime) / self.edges[-1]

    def mean(self, weights: np.ndarray) -> np.ndarray:
        return ((weights / weights.sum()).astype(np.float32) @ self.rates).astype(float)


def regimes(rates: Rates, most: int) -> Regimes:
    """Up to `most` regimes. Over rounds, loops are kept apart even if that makes more."""
    s = rates.structure
    changes = s.first_cycles[1:] if rates.axis == "rounds" and most > 1 else np.zeros(0, int)
    kept = np.linspace(0, rates.bins, min(rates.bins, max(_MOST_CELLS // len(s.classes), 1)) + 1)
    edges = np.union1d(rates.edges[kept.astype(int)], changes[changes < rates.edges[-1]])
    # A random time of each span: a fixed one could keep step with an oscillation.
    rows = rates.row(np.random.default_rng(0).integers(edges[:-1], edges[1:]))
    table = np.empty((len(rows), len(s.classes)), np.float32)
    for first in range(0, len(rows), _ROWS):
        p = rates.pooled(rows[first : first + _ROWS]).p
        if rates.axis == "rounds":
            p = np.hstack([p[:, : s.bulk], np.tile(rates.ends[:, 0], (len(p), 1))])
        table[first : first + _ROWS] = np.minimum(attenuation(p), attenuation(_RANDOM))

    classes = np.arange(len(s.classes))
    site = Sites(s).of(s.detectors[:, 0])
    pool = sparse.csr_array((s.copies.astype(np.float32), (classes, site)))
    noise = np.vstack([table[i : i + _ROWS] @ pool for i in range(0, len(table), _ROWS)])
    noise = noise[:, noise.any(axis=0)].astype(float)
    of = np.unique(np.searchsorted(changes, edges[:-1], side="right"), return_inverse=True)[1]
    if noise.size:
        weights = np.diff(edges) * (noise.sum(axis=1) / noise.sum(axis=1).max()) ** _STEEPNESS
        # Against a floor, so that a site whose rate touches zero does not look infinitely changed.
        of = _bisected(np.log(noise + 0.1 * noise.mean()), weights + 1e-30, of, most)
    return Regimes(edges, table, of)


def _bisected(points: np.ndarray, weights: np.ndarray, of: np.ndarray, most: int) -> np.ndarray:
    """Cut the cluster with the most scatter in two, until all are tight or there are `most`."""

    def scatter(members: np.ndarray) -> np.ndarray:
        """Each member's weighted squared distance from their centre."""
        centre = np.average(points[members], axis=0, weights=weights[members])
        return weights[members] * ((points[members] - centre) ** 2).mean(axis=1)

    while (count := of.max() + 1) < most:
        sums = [scatter(of == k).sum() for k in range(count)]
        if sum(sums) <= _ALIKE**2 * weights.sum():
            break
        members = np.flatnonzero(of == np.argmax(sums))
        x, w = points[members], weights[members]
        far = x[np.argmax(scatter(members))]
        near = x[np.argmax(w * ((x - far) ** 2).mean(axis=1))]
        for _ in range(8):  # Lloyd's steps: the cut need not be the best one
            side = (x - (far + near) / 2) @ (far - near) > 0
            far, near = (np.average(x[k], axis=0, weights=w[k]) for k in (side, ~side))
        of[members[side]] = count
    return of
