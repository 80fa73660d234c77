"""The few faults that turn some counts into others, by stepwise generalised least squares."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, lapack
from scipy.special import chdtri

from driftdem.faults.response import Response
from driftdem.faults.suspects import Suspects
from driftdem.structure.algebra import TINY, correlators

CHIP = -1  # in place of a group: every error of the chip grows by one factor

_FALSE_NAMES = 0.01  # the chance that a change gets a further cause that it does not have
_MOST = 6  # causes of one change
_CHIP_ODDS = 10.0  # against 1 for one operation
_CONTRARY = 0.1  # odds that a part gets better just as others get worse
_MOST_DENSE = 2000  # series; beyond that their correlations cost too much, and are left out
_SLIGHT = 0.99  # a z so near to 1 that the counts answer linearly
_GROSS = (0.5, 0.15, -0.5, -0.9)  # and those at which suspects are also tried for a large change
_NONLINEAR = 0.2  # relative change of a detector's correlator, from which they are
_TELLING = 12  # series with the largest residuals: a suspect must move one of them
_STEPS, _SETTLED = 20, 0.05  # of Gauss-Newton; and the gain in chi-squared at which they end
_LENGTHS = np.array([1, 0.5, 0.2, 0.05])  # of a step, of which the best is taken
_NUDGE = 1e-6  # of z, for its derivative
_VAST = 1e100  # a residual whose square is still finite
_BEST_Z = 10.0  # that a part which gets better can reach


class Solution(NamedTuple):
    """Groups of suspects, the z = 1 - 2p that each adds, and how well that fits."""

    chosen: tuple[int, ...]
    z: np.ndarray
    variance: np.ndarray
    chi2: float
    cost: float  # chi-squared less twice the log prior odds

    def without(self, k: int) -> tuple[tuple[int, ...], np.ndarray]:
        place = self.chosen.index(k)
        return self.chosen[:place] + self.chosen[place + 1 :], np.delete(self.z, place)


@dataclass(frozen=True, eq=False)
class Selection:
    """Faults are applied to the state `base`, to reach the fractions `target`."""

    suspects: Suspects
    base: np.ndarray
    target: np.ndarray
    covariance: sparse.csr_array  # of the difference between the two

    def best(self, start: tuple[int, ...] = (), *, required: bool = False) -> Solution:
        """Add the best group while it is significant, and drop those that later ones replace."""
        found = self.fit(start, np.ones(len(start)))
        for _ in range(_MOST - len(start)):
            better = next(iter(self.extended(found, 3)), found)
            if better.cost > found.cost - self.price and (found.chosen or not required):
                break
            found = self._revised(better)
        return found

    def rivals(self, found: Solution, k: int, most: int = 6) -> list[Solution]:
        """With group `k` as it is, and with the best others in its place, which comes last."""
        others, z = found.without(k)
        own = self.fit((*others, k), np.append(z, found.z[found.chosen.index(k)]))
        tried = self.extended(self.fit(others, z), most)
        kept = [x for x in tried if x.chosen[-1] != k or x.cost < own.cost]
        kept += [] if any(x.chosen[-1] == k for x in kept) else [own]
        return sorted(kept, key=lambda x: x.cost)

    def extended(self, found: Solution, most: int) -> list[Solution]:
        """The best fits with one more group, the best first."""
        fits: dict[int, Solution] = {}
        for k, z in self._shortlist(found, most):
            tried = self.fit((*found.chosen, k), np.append(found.z, z))
            fits[k] = min(tried, fits.get(k, tried), key=lambda x: x.cost)
        return sorted(fits.values(), key=lambda x: x.cost)

    def fit(self, chosen: tuple[int, ...], z: np.ndarray) -> Solution:
        """The best z for these groups, by Gauss-Newton steps from a start."""
        exponents = self.exponents(chosen)
        touched = np.flatnonzero(exponents.any(axis=1))
        exponents, pool = exponents[touched], self._pool[:, touched] * self.base[touched] / 2
        lowest = np.array([self.lowest(k) for k in chosen])

        def residuals(z: np.ndarray) -> np.ndarray:
            """[series, cases] for z[groups, cases]."""
            moved = pool @ (1 - correlators(exponents, z))
            return self.whitened(self._change[:, None] - moved)

        chi2, information = float((self.whitened(self._change) ** 2).sum()), np.eye(len(z))
        for _ in range(_STEPS if chosen else 0):
            r = residuals(z[:, None] + _NUDGE * np.eye(len(z), len(z) + 1))
            slopes, r = (r[:, -1:] - r[:, :-1]) / _NUDGE, r[:, -1]
            # The identity keeps a step short where the slope vanishes, as it may at z = 0.
            information, chi2 = slopes.T @ slopes + np.eye(len(z)), float(r @ r)
            free = (z > lowest) | (slopes.T @ r > 0)
            step = np.zeros(len(z))
            step[free] = np.linalg.solve(information[free][:, free], (slopes.T @ r)[free])
            tried = np.clip(z[:, None] + np.outer(step, _LENGTHS), lowest[:, None], _BEST_Z)
            values = (residuals(tried).clip(-_VAST, _VAST) ** 2).sum(axis=0)
            gain = chi2 - values.min()
            if gain > 0:
                z, chi2 = tried[:, values.argmin()], float(values.min())
            if gain < _SETTLED:
                break
        odds = sum(map(self._log_odds, chosen)) + np.log(_CONTRARY) * (z > 1).sum()
        return Solution(chosen, z, np.linalg.inv(information).diagonal(), chi2, chi2 - 2 * odds)

    def state(self, chosen: tuple[int, ...], z: np.ndarray) -> np.ndarray:
        return self.base * correlators(self.exponents(chosen), z)

    def residual(self, chosen: tuple[int, ...], z: np.ndarray) -> np.ndarray:
        return self.target - self.suspects.response.fractions(self.state(chosen, z))

    def effect(self, found: Solution, k: int) -> np.ndarray:
        """What group `k` adds to the fractions, beside the others."""
        return self.residual(*found.without(k)) - self.residual(found.chosen, found.z)

    def exponents(self, chosen: tuple[int, ...]) -> np.ndarray:
        """[subsets, chosen]."""
        table, found = self.suspects.exponents, np.zeros((len(self.base), len(chosen)))
        for place, k in enumerate(chosen):
            if k == CHIP:
                found[:, place] = self._chip
            else:
                own = slice(table.indptr[k], table.indptr[k + 1])
                found[table.indices[own], place] = table.data[own]
        return found

    def lowest(self, k: int) -> float:
        """The least z that a group can have."""
        return 1e-3 if k == CHIP else -float(self.suspects.invertible[k])

    def whitened(self, values: Any) -> Any:
        """[series, ...] in units in which the noise is independent, and 1."""
        return self._whitener @ values

    def loosened(self, errors: np.ndarray) -> "Selection":
        """With these further standard errors on the series."""
        return replace(self, covariance=self.covariance + sparse.diags_array(errors**2))

    @cached_property
    def errors(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())

    @cached_property
    def price(self) -> float:
        """The gain in chi-squared at which one group among all is significant."""
        return float(chdtri(1, _FALSE_NAMES / np.exp(self.suspects.log_odds).sum()))

    def _revised(self, found: Solution) -> Solution:
        """An early choice may have been a compromise between two later ones."""
        for k in found.chosen[:-1]:
            fewer = self.fit(*found.without(k))
            found = fewer if fewer.cost < found.cost + self.price else self.rivals(found, k, 2)[0]
        return found

    def _shortlist(self, found: Solution, most: int) -> list[tuple[int, float]]:
        """The groups whose effect is most like the residual, each with a z to start from."""
        state = self.state(found.chosen, found.z)
        residual = self.residual(found.chosen, found.z)
        telling = np.argsort(-abs(residual) / self.errors)[:_TELLING]
        table = self.suspects.exponents
        near = np.flatnonzero(abs(self.suspects.response.pool[telling]).sum(axis=0) @ table)
        near = np.setdiff1d(near, found.chosen)
        pool, white = self._pool * state / 2, self.whitened(residual)
        basis = np.linalg.qr(self.whitened(pool @ self.exponents(found.chosen)))[0]

        listed = []
        for z in (_SLIGHT, *(_GROSS if self._is_nonlinear else ())):
            groups = near if z > 0 else near[self.suspects.invertible[near]]
            lost = table[:, groups]
            lost.data = 1 - z ** (lost.data if z > 0 else lost.data.round())
            moves = self.whitened(pool @ lost)
            moves = moves.toarray() if sparse.issparse(moves) else moves
            moves -= basis @ (basis.T @ moves)
            along, norms = white @ moves, (moves**2).sum(axis=0) + TINY
            odds = self.suspects.log_odds[groups] + np.log(_CONTRARY) * (along < 0)
            scores = along**2 / norms * ((along > 0) | (z == _SLIGHT)) + 2 * odds
            for k in np.argsort(-scores)[: most if z == _SLIGHT else (most + 1) // 2]:
                linear = np.clip(1 - (1 - z) * along[k] / norms[k], _GROSS[0], 1 / _GROSS[0])
                listed.append((int(groups[k]), float(linear) if z == _SLIGHT else z))
        return listed if CHIP in found.chosen else [*listed, (CHIP, 1.0)]

    def _log_odds(self, k: int) -> float:
        return float(np.log(_CHIP_ODDS) if k == CHIP else self.suspects.log_odds[k])

    @cached_property
    def _change(self) -> np.ndarray:
        return self.target - self.suspects.response.fractions(self.base)

    @cached_property
    def _is_nonlinear(self) -> bool:
        detectors = slice(len(self.suspects.response.weight))
        before, after = self.base[detectors], self.suspects.response.state(self.target)[detectors]
        return bool((abs(after - before) > _NONLINEAR * abs(before)).any())

    @cached_property
    def _chip(self) -> np.ndarray:
        """Exponents in proportion to the attenuations, which are 1 for a typical detector."""
        return _attenuations(self.base) / _typical(self.suspects.response, self.base)

    @cached_property
    def _pool(self) -> sparse.csc_array:
        return self.suspects.response.pool.tocsc()

    @cached_property
    def _whitener(self) -> Any:
        if len(self.errors) > _MOST_DENSE:
            return sparse.diags_array(1 / self.errors)
        correlation = self.covariance.toarray() / np.outer(self.errors, self.errors)
        return lapack.dtrtri(cholesky(correlation, lower=True), lower=1)[0] / self.errors


def chip_factor(response: Response, base: np.ndarray, z: float) -> float:
    """By which the attenuations of the state `base` grow, at this z of `CHIP`."""
    return float(1 - np.log(z) / _typical(response, base))


def _attenuations(state: np.ndarray) -> np.ndarray:
    return -np.log(np.clip(abs(state), 1e-2, 1))


def _typical(response: Response, state: np.ndarray) -> float:
    return float(_attenuations(state[: len(response.weight)]).mean()) + TINY
