"""The strength of each operation and each source of noise, over time. See docs/strengths.md."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from driftdem.chip.history import History, history
from driftdem.chip.regression import Regression, regress
from driftdem.leakage.views import pauli_rates
from driftdem.rates.factored import Fault, background, faults_of
from driftdem.rates.table import Rates, Table
from driftdem.sources.errors import OperationErrors, fault_exponents
from driftdem.sources.sources import Sources, membership, own_totals, sources_of, strength_of
from driftdem.structure.algebra import TINY, attenuation, correlators, either, probability

_DEAD = 1e-3  # 1 - 2p of a dead part, whose attenuation would be infinite
_LEAST_DRAW = 0.02


@dataclass(frozen=True, eq=False)
class Strengths:
    """The regression of the rates' background on the operations, with the named faults added.

    `mean`, `p` and their errors are by source. Row i of `p` and `stderr`, [bins, sources], holds
    for `edges[i] <= time < edges[i + 1]`. Where a method takes `rows` of the rates it gives the
    mean over them, by their lengths or by `weights`, and by default over the whole record.
    """

    rates: Rates
    steady: Rates  # without leakage and the named faults
    fit: Regression
    faults: tuple[Fault, ...]

    @property
    def edges(self) -> np.ndarray:
        return self.rates.edges

    @property
    def errors(self) -> OperationErrors:
        return self.fit.errors

    def background(self, rows: Any = None, weights: Any = None) -> np.ndarray:
        """[errors]: the probability of each at one application, without the named faults."""
        return self.fit.p(self.drift(rows, weights))

    def drift(self, rows: Any = None, weights: Any = None) -> np.ndarray:
        """[errors]: the background's attenuation over its mean."""
        if rows is None:
            return np.ones(len(self.errors.pauli))
        rows, weights = self._weighted(rows, weights)
        return (weights @ self._history.factors[rows])[self.fit.groups[self.errors.operation]]

    def added(self, rows: Any = None, weights: Any = None) -> np.ndarray:
        """[errors]: the probability that the named faults add to each, modulo 2."""
        rows, weights = self._weighted(rows, weights)
        z = np.array([weights @ fault.z[rows] for fault in self.faults])
        return (1 - correlators(self._exponents, z)) / 2 if self.faults else 0 * self.fit.factors

    def attenuations(self, rows: Any = None, weights: Any = None) -> sparse.csr_array:
        """[operations, classes]: what each of `errors.operations` gives one copy of each class."""
        errors, fit = self.errors, self.fit
        found = fit.design * (fit.factors * self.drift(rows, weights))[:, None]
        if self.faults:
            added = self._exponents @ self._mean_faults(rows, weights)
            found = found + errors.loadings[:, errors.classes] * added[:, None]
        return sparse.csr_array(errors.by_operation @ found)

    def draws(self, count: int, seed: int = 0, weights: np.ndarray | None = None) -> np.ndarray:
        """[count, operations]: posterior draws of the factors on the rows of `attenuations`.

        A factor is on the row's sum with these non-negative `weights` by class, such as the harm
        that each does. That matters where an operation's Paulis are not equally well known.
        """
        steady = self.fit.loadings.sum(axis=1) / (self.attenuations().sum(axis=1) + TINY)
        return np.maximum(1 + steady * sum(self.fit.deviations(count, seed, weights)), _LEAST_DRAW)

    def by_operation(self, rows: Any = None, weights: Any = None) -> Table:
        """[operations]: how likely each is to err at one application, in any way."""
        errors, steady = self.errors, self.background(rows, weights)
        whole = either(steady, self.added(rows, weights))
        numbers = range(len(errors.operations))
        p, limit = np.array([strength_of(errors, whole, k) for k in numbers]).T
        relative = self._deviations.var(axis=0)
        if rows is not None:
            chosen, shares = self._weighted(rows, weights)
            factors, variance = (shares @ x[chosen][:, self.fit.groups] for x in self._history)
            relative = relative + variance / factors**2
        slope = abs(1 - p / limit) * (errors.by_operation @ attenuation(steady)) / 2
        touched = errors.by_operation @ self._exponents > 0
        faults = limit * (touched @ self._fault_errors(rows, weights))
        return Table(p, np.hypot(slope * np.sqrt(relative), faults))

    @cached_property
    def sources(self) -> Sources:
        """Those of the circuit's noise, and of any other that the record shows.

        An operation without noise is listed among those that it looks like, but is no member.
        """
        fit, errors = self.fit, self.errors
        known = errors.loadings[:, errors.classes]
        faulty = (self._exponents.sum(axis=1) > 0) & (fit.design.sum(axis=1) == 0)
        declared = errors.by_operation @ (errors.prior > 0) > 0
        present = errors.by_operation @ (fit.factors + self._exponents.sum(axis=1)) > 0
        new = (present & ~declared)[errors.operation]
        loadings = fit.design * ((errors.prior > 0) | new)[:, None]
        loadings = loadings + known * (fit.reference * (faulty & new))[:, None]
        p = np.where(new, probability(fit.reference), errors.prior)
        found = sources_of(self.rates.structure, errors, p, sparse.csr_array(loadings))
        group = dict(zip(errors.operations, fit.groups.tolist(), strict=True))
        silent: dict[int, list] = {}
        for k in np.flatnonzero(~present):
            silent.setdefault(int(fit.groups[k]), []).append(errors.operations[k])
        listed = [
            (*held, *(o for g in sorted({group[x] for x in held}) for o in silent.get(g, ())))
            for held in found.operations
        ]
        return replace(found, operations=listed)

    @cached_property
    def membership(self) -> sparse.csr_array:
        """[operations, sources]: where each operation's errors are. A row adds to 1 or to 0."""
        totals = own_totals(self.sources.loadings, self.rates.structure)
        return sparse.csr_array(self._members @ membership(self.sources.shares, totals))

    @cached_property
    def factors(self) -> np.ndarray:
        """The mean of each source over the record, as a multiple of its loadings."""
        return self._steady.sum(axis=0) + self._mean_faults() @ self._by_fault

    @cached_property
    def mean(self) -> np.ndarray:
        return self._mean.p

    @cached_property
    def mean_stderr(self) -> np.ndarray:
        return self._mean.stderr

    @property
    def p(self) -> np.ndarray:
        return self._over_time.p

    @property
    def stderr(self) -> np.ndarray:
        return self._over_time.stderr

    @cached_property
    def _mean(self) -> Table:
        rows, weights = self._weighted(None, None)
        z = np.array([weights @ fault.z[rows] for fault in self.faults])
        steady = self._steady.sum(axis=0)
        return self._in_p(steady, self._relative_variance * steady**2, z, self._fault_errors())

    @cached_property
    def _over_time(self) -> Table:
        by_group = sparse.csr_array(self.fit.by_group @ self._steady)
        steady = self._history.factors @ by_group
        mean, relative = by_group.sum(axis=0), self._relative_variance
        # The size of a source's drift is one more coefficient, confused with others as its mean is.
        squares, absolute = (steady - mean) ** 2, relative * mean**2
        typical = self._weighted(None, None)[1] @ squares
        variance = relative * steady**2 + absolute * squares / (typical + absolute + TINY)
        variance += self._history.variance @ by_group.power(2)
        z, spread = (
            np.array([getattr(fault, x) for fault in self.faults]).reshape(-1, self.rates.bins).T
            for x in ("z", "variance")
        )
        return Table(
            *(x.astype(np.float32) for x in self._in_p(steady, variance, z, np.sqrt(spread)))
        )

    def _in_p(
        self, steady: np.ndarray, variance: np.ndarray, z: np.ndarray, dz: np.ndarray
    ) -> Table:
        """From the background's factors [..., sources] and the faults' z [..., faults]."""
        sources, touched = self.sources, 1.0 * (self._by_fault > 0)
        factors = steady - np.log(np.maximum(abs(z), _DEAD)) @ self._by_fault
        p, limit = sources.p(factors), sources.saturation
        stderr = np.hypot(sources.p(factors + np.sqrt(variance)) - p, limit * (dz @ touched))
        flipped = self.errors.by_operation @ (self.fit.usual != (self.errors.prior > 0.5))
        inverted = ((z < 0) @ touched + flipped @ (self.membership > 0)) % 2 == 1
        return Table(np.where(inverted, np.clip(2 * limit - p, 0, 1), p), stderr)

    @cached_property
    def _history(self) -> History:
        return history(self.steady, self.fit)

    @cached_property
    def _deviations(self) -> np.ndarray:
        return np.add(*self.fit.deviations())

    @cached_property
    def _relative_variance(self) -> np.ndarray:
        """[sources]: of the background's mean."""
        return (self._deviations @ self._steady).var(axis=0) / (
            self._steady.sum(axis=0) ** 2 + TINY
        )

    @cached_property
    def _exponents(self) -> sparse.csr_array:
        return fault_exponents(self.errors, [fault.errors for fault in self.faults])

    @cached_property
    def _members(self) -> sparse.csr_array:
        """[operations, members of the sources]."""
        numbers = {operation: k for k, operation in enumerate(self.errors.operations)}
        rows = [numbers[member] for member in self.sources.members]
        shape = len(numbers), len(rows)
        return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape)

    @cached_property
    def _per_attenuation(self) -> sparse.csr_array:
        """[operations, sources]: what a unit of an operation's `own_totals` adds to the factors."""
        totals = own_totals(self.sources.own, self.rates.structure)
        return sparse.csr_array(self._members @ (self.sources.shares / totals[:, None]))

    @cached_property
    def _steady(self) -> sparse.csr_array:
        """[operations, sources]: what each operation's background adds to the mean factors."""
        totals = own_totals(self.fit.loadings, self.rates.structure)
        return sparse.csr_array(self._per_attenuation * totals[:, None])

    @cached_property
    def _by_fault(self) -> np.ndarray:
        """[faults, sources]: what a unit of -ln z adds to the factors."""
        errors, found = self.errors, np.zeros((len(self.faults), len(self.sources)))
        for k, exponents in enumerate(self._exponents.T.toarray()):
            own = errors.by_operation @ (errors.loadings[:, errors.classes] * exponents[:, None])
            found[k] = own_totals(own, self.rates.structure) @ self._per_attenuation
        return found

    def _weighted(self, rows: Any, weights: Any) -> tuple[np.ndarray, np.ndarray]:
        rows = np.atleast_1d(np.arange(self.rates.bins)[slice(None) if rows is None else rows])
        weights = np.diff(self.edges)[rows] if weights is None else np.asarray(weights)
        return rows, weights / weights.sum()

    def _mean_faults(self, rows: Any = None, weights: Any = None) -> np.ndarray:
        """[faults]: -ln |z|. A part that is known to be inverted costs nothing for that."""
        rows, weights = self._weighted(rows, weights)
        return -np.log(np.maximum([weights @ abs(fault.z[rows]) for fault in self.faults], _DEAD))

    def _fault_errors(self, rows: Any = None, weights: Any = None) -> np.ndarray:
        """[faults]: the standard error of z, which its bins share."""
        rows, weights = self._weighted(rows, weights)
        return np.array([weights @ np.sqrt(fault.variance[rows]) for fault in self.faults])


@lru_cache(maxsize=2)
def strengths(rates: Rates) -> Strengths:
    """The noise on each gate, measurement, reset and idle qubit that explains the rates best."""
    steady = background(pauli_rates(rates))
    named = tuple(fault for fault in faults_of(rates) if fault.errors)
    return Strengths(rates, steady, regress(steady), named)
