"""How the activity answers to the classes' attenuations, and how it scatters.

A series is read as the attenuation of all mechanisms that flip its detector, or both of its
detectors. That is linear in the classes. docs/diagnosis.md has the formulas.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular

from driftdem.correlators.detections import DetectionCounts
from driftdem.diagnosis.effects import Effects, effects
from driftdem.structure.model import Structure

_FAINTEST = 0.01  # a correlator below this is saturated, and its series all but ignored
_MOST_DENSE = 3000  # series; beyond that their correlations cost too much, and are left out
_SLACK = 0.02  # of each variance, added to it: the covariance is only a model


@dataclass(frozen=True, eq=False)
class Response:
    structure: Structure
    axis: str
    activity: DetectionCounts
    attenuations: np.ndarray  # of the classes, on average

    def read(self, fractions: np.ndarray) -> np.ndarray:
        """The attenuation of each series, from the fraction of its chances on which it fires."""
        i, j = self.activity.ends.T
        a = -np.log(self._correlators(fractions))
        return np.where(j < 0, a, (a[i] + a[j] - a) / 2)

    @cached_property
    def fractions(self) -> np.ndarray:
        """Over the whole record."""
        return self.activity.counts.sum(axis=0) / chances(self.activity)

    def to(self, loadings: sparse.csr_array) -> sparse.csr_array:
        """[series, rows]: what each row of attenuations, by class, adds to the series."""
        slopes, owner, weight = self._effects
        return sparse.csr_array((slopes * weight) @ loadings.T.tocsr()[owner])

    def whitened(self, values: Any) -> Any:
        """[series, ...] in units in which the noise of one frame is independent, and 1."""
        if self._root is None:
            return sparse.diags_array(1 / self.errors) @ values
        dense = values.toarray() if sparse.issparse(values) else values
        return solve_triangular(self._root, dense, lower=True, check_finite=False)

    @cached_property
    def errors(self) -> np.ndarray:
        """Of each series, from one frame."""
        return np.sqrt(self._covariance.diagonal())

    @cached_property
    def _root(self) -> np.ndarray | None:
        small = len(self.errors) <= _MOST_DENSE
        return cholesky(self._covariance.toarray(), lower=True) if small else None

    @cached_property
    def _covariance(self) -> sparse.csr_array:
        """Mechanisms that two series share, and accidental coincidences of two mechanisms."""
        variance = np.expm1(2 * np.minimum(self.attenuations, -np.log(_FAINTEST)))
        slopes, owner, weight = self._effects
        shared = (slopes * (variance[owner] * weight)) @ slopes.T
        (i, j), a = self.activity.ends.T, self.read(self.fractions)
        alone = np.expm1(2 * a)
        accidents = np.where(j < 0, alone - 2 * a, alone[i] * alone[j] / 4 + abs(a) * (a[i] + a[j]))
        # A series that the model holds still has the variance of its own count, or of one.
        own = 2 * np.maximum(a, 0) + 4 / chances(self.activity)
        own /= self.activity.copies
        extra = np.maximum(own - shared.diagonal(), 0) + _SLACK * own
        return shared + sparse.diags_array(accidents / self.activity.copies + extra)

    @cached_property
    def _effects(self) -> Effects:
        """With slopes in the series' attenuations, by the chain rule through `read`."""
        found = effects(self.structure, self.axis, self.attenuations)
        i, j = self.activity.ends.T
        inverse, pair = 1 / self._correlators(self.fractions), np.flatnonzero(j >= 0)
        slope = sparse.diags_array(2 * inverse).tocsr()
        for site in i[pair], j[pair]:
            entries = inverse[site] - inverse[pair], (pair, site)
            slope += sparse.csr_array(entries, shape=slope.shape)
        pooled = chances(self.activity) / self.activity.samples.sum()
        return found._replace(slopes=sparse.csr_array((slope / pooled) @ found.slopes))

    def _correlators(self, fractions: np.ndarray) -> np.ndarray:
        """The size of the mean of (-1)^parity, so that a detector may also mostly fire."""
        i, j = self.activity.ends.T
        pairs = 1 - 2 * (fractions[i] + fractions[j]) + 4 * fractions
        found = np.where(j < 0, 1 - 2 * fractions, pairs)
        return np.maximum(abs(found), _FAINTEST ** (1 + (j >= 0)))


def chances(activity: DetectionCounts) -> np.ndarray:
    """How often each series could have fired. It may be missing from some loops."""
    present = 1 if activity.exposure is None else activity.exposure > 0
    return np.maximum((activity.samples[:, None] * present).sum(axis=0) * activity.copies, 1)
