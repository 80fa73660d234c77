"""Who answers for each class of mechanism: the circuit's sources, or else the sites."""

from typing import Any

import numpy as np
from scipy import sparse

from driftdem.diagnosis.strengths import strengths
from driftdem.logical.forecast import GROUPS, TOTAL, Measured
from driftdem.logical.regimes import Regimes
from driftdem.rates.table import Rates
from driftdem.structure.arrays import holding
from driftdem.structure.sites import Sites

_CLEAR = 4  # standard errors by which failures must grow with the noise, for shares to exist
_TRACE = 1e-6  # of its strength in the circuit: a class is still its sources' if they fit at zero


class Groups:
    """The sources or the sites, and last what neither explains."""

    def __init__(self, rates: Rates) -> None:
        self._structure = s = rates.structure
        self._strengths = found = strengths(rates) if s.circuit else None
        self.key = "sites" if found is None else "sources"
        if found is None:
            sites = Sites(s)
            self.rows: list[dict[str, Any]] = [
                {"detector": name, "coordinates": list(sites.place(d))}
                for name, d in zip(sites.names, sites.detectors.tolist(), strict=True)
            ]
        else:
            self.rows = [
                found.sources.described(operations) | {"p": float(p), "stderr": float(stderr)}
                for operations, p, stderr in zip(
                    found.sources.operations, found.mean, found.mean_stderr, strict=True
                )
            ]

    def doubts(self, final: bool = False) -> np.ndarray:
        """The relative error of each mean or final strength, which its share inherits."""
        if (found := self._strengths) is None:
            return np.zeros(len(self.rows) + 1)
        p, stderr = (found.p[-1], found.stderr[-1]) if final else (found.mean, found.mean_stderr)
        return np.append(stderr / np.maximum(np.maximum(p, stderr), 1e-30), 0)

    def errors(self, times: Regimes, weights: np.ndarray) -> np.ndarray:
        """How many errors each group makes in a shot, over spans of time with these weights."""
        return self._structure.copies * times.mean(weights) / 2 @ self.parts(times.edges, weights)

    def parts(self, edges: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
        """[classes, groups], each row adding to 1, over spans of time with these weights."""
        s, found = self._structure, self._strengths
        if found is None:
            parts = holding(Sites(s).flipped, len(self.rows))
        else:
            overlap = np.diff(np.interp(found.edges, edges, np.append(0, np.cumsum(weights))))
            p, sources = overlap @ found.p / overlap.sum(), found.sources
            now, given = (
                np.log(np.maximum(1 - x / sources.saturation, 1e-15)) for x in (p, sources.strength)
            )
            parts = sources.loadings.T @ sparse.diags_array(np.maximum(now / given, _TRACE))
        parts = sparse.hstack([parts, sparse.csr_array(parts.sum(axis=1)[:, None] == 0)])
        return sparse.csr_array(sparse.diags_array(1 / parts.sum(axis=1)) @ parts)


def shares(
    estimate: Measured, doubts: np.ndarray, growth: np.ndarray | float = 1.0
) -> list[tuple[float | None, float | None]]:
    """Each group's share and its standard error, were its noise `growth` times that simulated.

    They are None if more noise does not clearly fail more.
    """
    total, variance = estimate.values[TOTAL], estimate.variances[TOTAL]
    if total <= _CLEAR * np.sqrt(variance):
        return [(None, None)] * len(doubts)
    share = estimate.values[GROUPS] / total
    covariance = estimate.covariances[GROUPS]
    sampling = np.maximum(
        estimate.variances[GROUPS] - share * (2 * covariance - share * variance), 0
    )
    growth = growth / np.sum(share * growth)
    share = share * growth
    stderr = np.hypot(np.sqrt(sampling) / total * growth, share * (1 - share) * doubts)
    return list(zip(share.tolist(), stderr.tolist(), strict=True))
