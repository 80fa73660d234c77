"""Mechanisms' attenuations from parity counts."""

from dataclasses import dataclass

import numpy as np

from driftdem.correlators.counts import Counts, closure_of
from driftdem.correlators.subsets import Closure
from driftdem.correlators.timeline import Timeline
from driftdem.structure.algebra import attenuation

_SIGNIFICANT = 4.0  # a correlator fewer standard errors than this from zero carries no rate


@dataclass(frozen=True, eq=False)
class Moments:
    """The inversion for one record. Arrays are [time, subset] going in, [time, mechanism] out."""

    closure: Closure
    sign: np.ndarray  # of each correlator over the whole record
    saturated: np.ndarray  # mechanisms that keep their prior
    prior: np.ndarray

    @classmethod
    def of(cls, counts: Counts) -> "Moments":
        frames = Timeline(counts.structure, counts.axis)
        closure = closure_of(frames)
        n = counts.samples.sum()
        z = 1 - 2 * counts.odd.sum(axis=0, dtype=np.int64) / n
        saturated = abs(closure.aggregate) @ (abs(z) * np.sqrt(n) < _SIGNIFICANT) > 0
        prior = counts.structure.prior[frames.owner]
        return cls(closure, np.where(z < 0, -1.0, 1.0), saturated, prior)

    def correlators(self, odd: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """<(-1)^parity>, made positive and kept out of the noise around zero."""
        n = np.maximum(samples, 1)[:, None]
        z = odd * (-2.0 / n)
        z += 1
        z *= self.sign
        return np.maximum(z, 0.5 / np.sqrt(n), out=z)

    def attenuations(self, z: np.ndarray) -> np.ndarray:
        return self._solve(-np.log(z), attenuation(self.prior))

    def response(self, change: np.ndarray, z: np.ndarray) -> np.ndarray:
        """How the attenuations move, to first order, with a `change` of the correlators `z`."""
        return self._solve(-change / z, np.zeros(len(self.prior)))

    def _solve(self, w: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        total = self.closure.aggregate @ w.T
        a = np.where(self.saturated[:, None], fixed[:, None], total)
        for _ in range(self.closure.subsets.shape[1] - 1):  # each pass settles one more weight
            a = total - self.closure.supersets @ a
            a[self.saturated] = fixed[self.saturated, None]
        return a.T
