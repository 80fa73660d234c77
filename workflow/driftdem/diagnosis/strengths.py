"""The strength of each source of noise, over time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from driftdem.diagnosis.regression import Regression, attenuation_errors, gram_of, regress
from driftdem.errors import InputError
from driftdem.rates.factored import Factored
from driftdem.rates.table import Rates, Table
from driftdem.sources.sources import Sources, find_sources
from driftdem.structure.algebra import attenuation

_BLOCK_CELLS = 1 << 21


@dataclass(frozen=True, eq=False)
class Strengths:
    """Row i of `p` and `stderr`, [bins, sources], holds for `edges[i] <= time < edges[i + 1]`."""

    rates: Rates
    sources: Sources
    average: Regression

    @property
    def edges(self) -> np.ndarray:
        return self.rates.edges

    @property
    def factors(self) -> np.ndarray:
        """The mean of each source over the record, as a multiple of its loadings."""
        return self.average.factors

    @property
    def mean(self) -> np.ndarray:
        return self.sources.p(self.factors)

    @property
    def mean_stderr(self) -> np.ndarray:
        return self._in_p(self.factors, self.average.errors).stderr

    @property
    def p(self) -> np.ndarray:
        return self._over_time.p

    @property
    def stderr(self) -> np.ndarray:
        return self._over_time.stderr

    @cached_property
    def _over_time(self) -> Table:
        """Each bin's departure from the mean, by linear regression with the mean's weights."""
        rates, fit = self.rates, self.average
        table = Table(
            *(np.tile(x.astype(np.float32), (rates.bins, 1)) for x in (self.mean, self.mean_stderr))
        )
        for rows, classes in _stretches(rates) if rates.bins > 1 else ():
            moving = np.flatnonzero(fit.loadings[:, classes].sum(axis=1))
            loadings, variance = fit.loadings[moving][:, classes], fit.variance[classes]
            solver = (loadings / variance).T @ np.linalg.inv(gram_of(loadings, variance))
            solver, unexplained = solver.astype(np.float32), (fit.seen - fit.fitted)[classes]
            if rates.axis == "rounds" and len(rates.structure.loops) > 1:
                unexplained = 0 * unexplained  # loops that differ leave a residue, which is drift
            for block in np.array_split(rows, len(rows) * len(classes) // _BLOCK_CELLS + 1):
                p, stderr = (x[:, classes] for x in rates.pooled(block))
                factors = np.tile(fit.factors, (len(block), 1))
                errors = np.tile(fit.errors, (len(block), 1))
                factors[:, moving] = (attenuation(p) - unexplained).astype(np.float32) @ solver
                spread = attenuation_errors(p, stderr)
                errors[:, moving] = self._errors(spread, solver, errors[:, moving])
                table.p[block], table.stderr[block] = self._in_p(np.maximum(factors, 0), errors)
        return table

    def _errors(self, spread: np.ndarray, solver: np.ndarray, least: np.ndarray) -> np.ndarray:
        """As if the classes erred apart or, where series move them and that is worse, together."""
        errors = np.maximum(np.sqrt(spread**2 @ solver**2), least)
        if isinstance(self.rates.table, Factored):
            return np.maximum(abs(spread @ solver), errors)
        return errors

    def _in_p(self, factors: np.ndarray, errors: np.ndarray) -> Table:
        p = self.sources.p(factors)
        return Table(p, abs(self.sources.p(factors + errors) - p))


@lru_cache(maxsize=1)
def strengths(rates: Rates) -> Strengths:
    """The noise on each gate, measurement, reset and idle qubit that explains the rates best."""
    sources = sources_of(rates)
    return Strengths(rates, sources, regress(rates, sources.loadings, rates.snapshot()))


def sources_of(rates: Rates) -> Sources:
    if (sources := find_sources(rates.structure)) is None:
        raise InputError(
            "these rates hold no circuit, so they say nothing of gates and qubits: "
            "estimate them from a circuit, not from a DEM"
        )
    return sources


def _stretches(rates: Rates) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows, and the classes that occur in them: on the rounds axis, those of one loop."""
    s, rows = rates.structure, np.arange(rates.bins)
    if rates.axis == "shots":
        yield rows, np.arange(len(s.classes))
        return
    now = np.searchsorted(s.first_cycles[1:], (rates.edges[:-1] + rates.edges[1:]) / 2)
    for k in np.unique(now):
        yield rows[now == k], np.flatnonzero(s.loop_of(s.detectors[: s.bulk, 0]) == k)
