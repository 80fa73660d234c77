"""How the counted detections and coincidences answer to extra errors, and how they scatter.

An error of probability p multiplies by z = 1 - 2p the correlator, the mean of (-1)^parity, of every
subset of detectors whose parity it flips. That holds at any p and whatever else goes on, leakage
included. So a fault is applied to the correlators that were measured without it, and no model of
the rest of the chip is needed. docs/diagnosis.md has the formulas.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from driftdem.faults.subsets import Subsets
from driftdem.structure.algebra import TINY, attenuation, correlators
from driftdem.structure.arrays import holding
from driftdem.structure.model import Structure

_SATURATED = 0.02  # a correlator nearer to zero than this no longer gives an attenuation
_SWEEPS = 12  # of scaling the classes to a state
_NONE = 1e-9  # an attenuation that stands for zero
_RAREST = 0.01  # of the mean prior: a class starts no lower, or it could never be scaled up
_SLACK = 0.1  # of each series' variance, which is added since the covariance is only a model


@dataclass(frozen=True, eq=False)
class Response:
    """A *state* is the correlator of each subset. *Fractions* say how often each series fires."""

    subsets: Subsets

    def fractions(self, state: np.ndarray) -> np.ndarray:
        return self.pool @ (1 - state) / 2

    def state(self, fractions: np.ndarray) -> np.ndarray:
        """The state with these fractions. The pairs of a series get the same covariance."""
        (i, j, series), fired = self.subsets.pairs, self.fired(fractions)
        chance = self._members[1] @ (fired[i] * fired[j] * self.weight[i])
        z, covariance = 1 - 2 * fired, (fractions - chance)[series]
        return np.r_[z, z[i] * z[j] + 4 * covariance, 1 - 2 * fractions[self.is_chain]]

    def fired(self, fractions: np.ndarray) -> np.ndarray:
        """How often each detector fires, from fractions[series, ...]."""
        return np.clip(self._reading @ fractions, 0, 1)

    def attenuations(self, state: np.ndarray) -> np.ndarray:
        """By series, the sum of -ln|1 - 2p| over the errors that flip its detector or both."""
        floors = np.repeat([_SATURATED, _SATURATED**2, _SATURATED], self.subsets.sizes)
        return (self.pool @ -np.log(np.maximum(abs(state), floors))).clip(0)

    def holding(self, detectors: np.ndarray) -> np.ndarray:
        """Whether each series counts any of the marked detectors. Chains are not looked at."""
        return abs(self.pool[:, : len(self.weight)]) @ detectors > 0

    def covariance(self, fractions: np.ndarray) -> sparse.csr_array:
        """Of the fractions of a single round or shot. It is a sum of squares, so it is positive.

        Each mechanism moves all the series that it touches. What several do together, such as a
        coincidence by chance, is noise of the detector or the pair alone.
        """
        state, (i, j, _), weight = self.state(fractions), self.subsets.pairs, self.weight
        odd, owner, copies = self.subsets.mechanisms
        single = (self._pool(np.ones(len(weight))) * state / 2) @ odd

        z, (singles, pairs) = state[: len(weight)], self._members
        at_i, at_j = (holding(x[:, None], len(z)) for x in (i, j))
        fired, alone = (1 - z) / 2, (1 - z * z) / 4
        detector = singles + pairs @ (at_i * fired[j, None] + at_j * fired[i, None])
        chain = sparse.eye_array(self.size, format="csc")[:, self.is_chain]
        sources = (
            (single, 2 * self._class_attenuations(state)[owner] * copies),
            (detector, _beyond_first_order(z) * weight),
            (pairs, alone[i] * alone[j] * weight[i]),
            (chain, _beyond_first_order(1 - 2 * fractions[self.is_chain])),
        )
        total = sparse.csr_array(sum((x * variance) @ x.T for x, variance in sources))
        return total + sparse.diags_array(_SLACK * total.diagonal())

    @property
    def structure(self) -> Structure:
        return self.subsets.structure

    @property
    def size(self) -> int:
        return self.subsets.size

    @property
    def weight(self) -> np.ndarray:
        return self.subsets.weight

    @cached_property
    def prior(self) -> np.ndarray:
        """The state that the circuit's or the DEM's own noise makes."""
        return correlators(self._flipping, 1 - 2 * self.structure.prior)

    @cached_property
    def pool(self) -> sparse.csr_array:
        """[series, subsets]: from the chances of odd parity to the fractions."""
        return self._pool(self.weight)

    @cached_property
    def copies(self) -> np.ndarray:
        """How many detectors or pairs of a round or shot add to each series."""
        (detector, single), (i, _, double) = self.subsets.singles, self.subsets.pairs
        weights = self.weight[np.r_[detector, i]]
        return np.bincount(np.r_[single, double], weights, self.size) + self.is_chain

    @cached_property
    def is_pair(self) -> np.ndarray:
        """Whether a series counts coincidences."""
        return np.isin(np.arange(self.size), self.subsets.pairs[2])

    @cached_property
    def is_chain(self) -> np.ndarray:
        """Whether it counts the odd parities of all detectors of a site."""
        return np.arange(self.size) >= self.size - self.subsets.sizes[2]

    def _pool(self, weight: np.ndarray) -> sparse.csr_array:
        """Both of a pair fire (odd(i) + odd(j) - odd(i, j)) / 2 times."""
        (singles, pairs), (i, j, _) = self._members, self.subsets.pairs
        pairs, ends = pairs * weight[i] / 2, holding(np.column_stack([i, j]), len(weight))
        chains = holding(np.flatnonzero(self.is_chain)[:, None], self.size).T
        return sparse.hstack([singles * weight + pairs @ ends, -pairs, chains], format="csr")

    def _class_attenuations(self, state: np.ndarray) -> np.ndarray:
        """Roughly: the prior's, scaled until each series has its own (Richardson and Lucy)."""
        seen, a, loadings = (
            self.attenuations(state),
            attenuation(self.structure.prior),
            self._loadings,
        )
        a, reach = np.maximum(a, _RAREST * a.mean() + _NONE), loadings.sum(axis=0) + TINY
        for _ in range(_SWEEPS):
            a *= loadings.T @ (seen / (loadings @ a + _NONE)) / reach
        return a

    @cached_property
    def _loadings(self) -> sparse.csr_array:
        """[series, classes]: the attenuation that a class adds to all copies of each series."""
        return sparse.csr_array(self.pool @ self._flipping * ~self.is_chain[:, None]).maximum(0)

    @cached_property
    def _flipping(self) -> sparse.csr_array:
        return self.subsets.flipping(self.structure)

    @cached_property
    def _members(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """[series, detectors] and [series, pairs]: what one firing adds to each fraction."""
        (detector, single), double = self.subsets.singles, self.subsets.pairs[2]
        shapes = [(self.size, n) for n in self.subsets.sizes]
        return (
            sparse.csr_array((1 / self.copies[single], (single, detector)), shapes[0]),
            sparse.csr_array(
                (1 / self.copies[double], (double, np.arange(len(double)))), shapes[1]
            ),
        )

    @cached_property
    def _reading(self) -> sparse.csr_array:
        """[detectors, series]. A detector with no series of its own gets the rest of its site's."""
        detector, series = self.subsets.singles
        site = np.full(len(self.weight), self.size)
        np.minimum.at(site, detector, series)  # the sites' series come first
        own = series > site[detector]
        shape = len(site), self.size
        apart = sparse.csr_array((np.ones(own.sum()), (detector[own], series[own])), shape)
        pooled, in_site = apart.sum(axis=1) == 0, holding(site[:, None], self.size)
        totals = sparse.diags_array(self.weight @ in_site) - (in_site.T * self.weight) @ apart
        rest = np.maximum((self.weight * pooled) @ in_site, TINY)
        return sparse.csr_array(apart + (in_site * (pooled / rest[site])[:, None]) @ totals)


def _beyond_first_order(z: np.ndarray) -> np.ndarray:
    """The variance of a parity, (1 - z²) / 4, less that from its mechanisms one at a time."""
    return np.maximum((1 - z * z) / 4 + z * z * np.log(np.maximum(abs(z), _SATURATED)) / 2, 0)
