"""One model of a shot as a non-negative sum of the sources' loadings. See docs/diagnosis.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from driftdem.rates.factored import Factored
from driftdem.rates.table import Rates
from driftdem.structure.algebra import TINY, attenuation
from driftdem.structure.snapshot import Snapshot

_REWEIGHTINGS = 3
_PIVOTS = 30  # exchanges of sources between zero and free; a few suffice
_FAINTEST = 0.05  # of its share in the circuit: a class is never weighted as if it were rarer
_ACCIDENTS = 2.0  # least variance of a rate over that of its count: other errors mimic it
_RIDGE = 1e-10  # relative: sources that these classes do not separate get vast errors
_SAMPLED_ROWS = 32


@dataclass(frozen=True, eq=False)
class Regression:
    """`factors @ loadings` is the closest to `seen`, for classes with these variances."""

    loadings: sparse.csr_array  # [sources, classes]
    seen: np.ndarray  # [classes]: attenuations
    variance: np.ndarray

    @cached_property
    def factors(self) -> np.ndarray:
        """By block pivoting, which is far faster than SciPy's `nnls` when few are zero."""
        gram, target = self.gram, self.loadings @ (self.seen / self.variance)
        free = np.ones(len(target), bool)
        for _ in range(_PIVOTS):
            x = np.zeros(len(target))
            if free.any():
                x[free] = cho_solve(cho_factor(gram[np.ix_(free, free)]), target[free])
            wrong = np.where(free, x < 0, gram @ x < target * (1 - _RIDGE))
            if not wrong.any():
                break
            free ^= wrong
        return np.maximum(x, 0)

    @cached_property
    def gram(self) -> np.ndarray:
        return gram_of(self.loadings, self.variance)

    @cached_property
    def fitted(self) -> np.ndarray:
        return self.factors @ self.loadings

    @property
    def freedom(self) -> int:
        return max(len(self.seen) - len(self.factors), 1)

    @cached_property
    def misfit(self) -> float:
        """Chi-squared for each degree of freedom, in the classes that some source makes."""
        squares = (self.seen - self.fitted) ** 2 / self.variance
        return float(squares[self.loadings.sum(axis=0) > 0].sum() / self.freedom)

    @cached_property
    def errors(self) -> np.ndarray:
        """Of the factors; wider where the channels do not fit."""
        return np.sqrt(np.linalg.inv(self.gram).diagonal() * max(self.misfit, 1))


def gram_of(loadings: sparse.csr_array, variance: np.ndarray) -> np.ndarray:
    gram = ((loadings / variance) @ loadings.T).toarray()
    return gram + np.diag(_RIDGE * gram.diagonal())


def regress(rates: Rates, loadings: sparse.csr_array, snapshot: Snapshot) -> Regression:
    """Variances follow the fitted rates. Following the seen ones would favour the low."""
    s, seen = rates.structure, attenuation(class_means(snapshot))
    stated = (seen * relative_errors(rates)) ** 2
    counted = np.maximum(rates.info.get("shots", 1) * rates.info.get("sampled", 1) * s.copies, 1)
    circuit = loadings.sum(axis=0)
    fitted = typical = circuit * (seen @ s.copies) / (circuit @ s.copies)
    for _ in range(_REWEIGHTINGS):
        level = np.where(circuit > 0, np.maximum(fitted, _FAINTEST * typical), seen) + 1 / counted
        counting = _ACCIDENTS * np.expm1(2 * level) / counted
        variance = np.maximum(stated * level / np.maximum(seen, level), counting)
        fitted = (fit := Regression(loadings, seen, variance)).fitted
    return fit


def class_means(snapshot: Snapshot) -> np.ndarray:
    """The probability of each class, averaged over its copies."""
    bulk = (shares_of_rows(snapshot) * snapshot.bulk).sum(axis=0)
    return np.append(bulk, snapshot.ends)


def shares_of_rows(snapshot: Snapshot) -> np.ndarray:
    """[rows, bulk classes]: the share of a class's copies for which each row holds."""
    s = snapshot.structure
    ends = np.append(0, np.cumsum([loop.repeats for loop in s.loops]))
    loop = s.loop_of(s.detectors[: s.bulk, 0])
    cycles = np.append(0, np.cumsum(snapshot.runs))[:, None]
    return np.diff(np.clip(cycles, ends[loop], ends[loop + 1]), axis=0) / s.copies[: s.bulk]


def relative_errors(rates: Rates) -> np.ndarray:
    """Of each class's attenuation, averaged over the record."""
    rows = np.unique(np.linspace(0, rates.bins - 1, _SAMPLED_ROWS).astype(int))
    p, stderr = (x.astype(float) for x in rates.pooled(rows))
    p, stderr = p.mean(axis=0), np.sqrt((stderr**2).mean(axis=0))
    if isinstance(rates.table, Factored):  # its series average to 1, so only the levels count
        spread = np.bincount(rates.owner, rates.table.spread) / np.bincount(rates.owner)
        stderr = np.minimum(p, 1 - p) * np.sqrt(spread)
    elif isinstance(window := rates.info.get("window"), int):
        stderr *= np.sqrt(min(window / rates.edges[-1], 1))
    p, stderr = np.append(p, rates.ends[:, 0]), np.append(stderr, rates.ends[:, 1])
    return attenuation_errors(p, stderr) / np.maximum(attenuation(p), TINY)


def attenuation_errors(p: np.ndarray, stderr: np.ndarray) -> np.ndarray:
    return 2 * stderr / np.maximum(abs(1 - 2 * p), _RIDGE)
