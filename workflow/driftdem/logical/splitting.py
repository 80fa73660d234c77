"""The chance that a decoder fails, and its derivatives, even where failures are rare.

Each effect occurs a Poisson number of times. Failures are collected at raised noise, where they
are common, and followed down to the true noise by thinning their errors. docs/budget.md derives
the weights, which make the estimate unbiased, and its variance.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

Errors: TypeAlias = sparse.csr_array  # [shots, effects]: how often each occurs

_PILOT, _COMMON = 128, 4  # noise is raised until this many of so many shots fail
_RAISE = 1.25  # a step of the pilot: 1.6 to 6 times the failures, from distance 3 to 15
_HOPELESS = 1.0  # occurrences of the mean effect: its detectors are random, so raise no further
_BATCH = 1 << 18  # errors sampled at once
_BROOD = 2  # failures carried down for each one collected: a fresh one costs more than a copy
_ELASTICITY = 3.0  # a first guess of d ln P / d ln noise, which only sizes the steps
_SURVIVAL = 0.3  # of a thinning that divides the failure rate by e, as measured; it sizes broods
_PATIENCE = 64  # thickenings of one failure; nearly all fail again within three
_MIXING, _AVERAGING = 2, 8  # refreshes at each level, and at the last
_DECODES = 1 / _SURVIVAL + 1.5 + _MIXING  # of one failure at one level
_OVERHEAD = 1.5  # what a shot costs to sample and decode, in errors, beside its own


class Families(NamedTuple):
    """Each failure among `shots` first ones founds a family, independent of the others.

    The failure rate is the sum of `weights` over `shots`. Row j of `errors` is family j's weighted
    count of each effect.
    """

    start: float  # how many times the noise the first shots had
    shots: int
    unit: float  # what one more failure would have weighed
    weights: np.ndarray
    errors: Errors


class Splitter:
    """Samples of the shots that `fail`, where effects occur `means` times a shot."""

    def __init__(
        self, means: np.ndarray, fail: Callable[[Errors], np.ndarray], seed: list[int]
    ) -> None:
        self._means, self._fail, self._rng = means, fail, np.random.default_rng(seed)
        self._cumulative = np.cumsum(means)
        self._total = float(means.sum())

    def families(self, work: float, most: float) -> Families:
        """Up to about `most` families, for up to about `work` errors decoded."""
        start = scale = self._common()
        shots, errors = self._collect(scale, work, most)
        founders, unit = errors.shape[0], 1.0
        family, weight, elasticity = np.arange(founders), np.ones(founders), _ELASTICITY
        while scale > 1 and len(family):
            lower = max(scale * np.exp(-1 / elasticity), 1)
            expected = _SURVIVAL ** (elasticity * np.log(scale / lower))
            unit = weight.sum() * expected / (_BROOD * founders)
            copies = (weight / unit + self._rng.random(len(weight))).astype(int)
            parent = np.repeat(np.arange(len(weight)), copies)
            thinned = self._thinned(errors[parent], lower / scale)
            alive = self._fail(thinned)
            errors, family, before = thinned[alive], family[parent[alive]], weight.sum()
            weight = unit * self._thickenings(errors, scale - lower)
            if lower > 1 and len(family):
                elasticity = max(np.log(before / weight.sum()) / np.log(scale / lower), 1)
            scale = lower
            for _ in range(_MIXING):
                errors = self._refreshed(errors, scale, elasticity)
        # Errors that play no part in a failure are noise in its derivative: average them out.
        moves = _AVERAGING if weight.sum() * _AVERAGING < shots else 0
        total = errors
        for _ in range(moves):
            errors = self._refreshed(errors, scale, elasticity)
            total = total + errors
        pool = sparse.csr_array((weight, (family, np.arange(len(family)))), (founders, len(family)))
        return Families(start, shots, unit, pool.sum(axis=1), pool @ total / (moves + 1))

    def _common(self) -> float:
        """The least scale of the noise at which failures are common."""
        scale = 1.0
        while 0 < scale * self._total < _HOPELESS * len(self._means):
            # With under one error in the whole pilot, there is no need to look.
            enough = scale * self._total * _PILOT > 1
            if enough and self._fail(self._drawn(_PILOT, scale)).sum() >= _COMMON:
                break
            scale *= _RAISE
        return scale

    def _collect(self, scale: float, work: float, most: float) -> tuple[int, Errors]:
        """Failures among fresh shots, as many as leaves enough work to follow them down."""
        fresh, middle, last = (_OVERHEAD + self._total * x for x in (scale, scale**0.5, 1))
        levels = np.ceil(_ELASTICITY * np.log(scale))
        descent = _BROOD * (levels * _DECODES * middle + _AVERAGING * last) if levels else last
        found: list[Errors] = []
        shots = failures = 0
        while (done := max((shots * fresh + failures * descent) / work, failures / most)) < 0.9:
            wanted = shots * min(1 / max(done, 1e-9) - 1, 4)
            errors = self._drawn(int(max(min(wanted, _BATCH / fresh), _PILOT)), scale)
            found.append(errors[self._fail(errors)])
            shots, failures = shots + errors.shape[0], failures + found[-1].shape[0]
            if not failures and shots > _PILOT**2:  # this decoder cannot be made to fail
                break
        return shots, sparse.vstack(found, format="csr")

    def _drawn(self, shots: int, scale: float) -> Errors:
        bounds = np.append(0, np.cumsum(self._rng.poisson(scale * self._total, shots)))
        effects = np.searchsorted(self._cumulative[:-1], self._rng.random(bounds[-1]) * self._total)
        ones = np.ones(len(effects), np.int32)
        return sparse.csr_array((ones, effects, bounds), (shots, len(self._means)))

    def _thinned(self, errors: Errors, keep: float) -> Errors:
        counts = self._rng.binomial(errors.data, keep).astype(np.int32)
        left = sparse.csr_array((counts, errors.indices, errors.indptr), errors.shape, copy=True)
        left.eliminate_zeros()
        return left

    def _thickenings(self, errors: Errors, extra: float) -> np.ndarray:
        """How often `extra` noise must be tried on each shot before it fails again.

        More errors can cure a failure. Thinning finds it the less often for that, and this count
        makes up for it exactly.
        """
        tries, rows = np.zeros(errors.shape[0]), np.arange(errors.shape[0])
        for _ in range(_PATIENCE):
            if len(rows):
                tries[rows] += 1
                rows = rows[~self._fail(errors[rows] + self._drawn(len(rows), extra))]
        return tries

    def _refreshed(self, errors: Errors, scale: float, elasticity: float) -> Errors:
        """A Metropolis step among failures: redraw so many errors that about e^-1 stay failures."""
        part, count = 1 / (1 + elasticity), errors.shape[0]
        moved = self._thinned(errors, 1 - part) + self._drawn(count, scale * part)
        both = sparse.vstack([errors, moved], format="csr")
        return both[np.arange(count) + count * self._fail(moved)]
