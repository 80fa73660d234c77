"""The series' part of the maximisation step: a relative rate over time for each group."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from driftdem.drift.mixture import fit_shapes
from driftdem.drift.series import FLOOR, Series, dispersion
from driftdem.fit.layout import Layout, shares
from driftdem.fit.sample import Tally
from driftdem.fit.steps import Momentum
from driftdem.structure.algebra import TINY, TINY32

CHIP = "chip"  # the name of the factor whose one group is everything
_TRUSTED = 30  # degrees of freedom at which a measured variance is half believed
_STEEPEST = 4  # the most that a series rises or falls in a step, past which Newton misleads
_LEAST_INFORMATION = 1e-3  # information: it bounds the background of a group that is all confusion
_CALMEST = 0.5  # variance over mean: copies that exclude one another go no lower
_DRIFTS = 0.05  # range of a series, above which it counts as moving
_SHARED = 0.4  # of the way from drifting apart to drifting as one, that a wide group must come
_CERTAIN = 4.0  # standard deviations by which its drift must exceed the noise
_SCALES = (16, 128, 1024)  # parts into which the record is cut, to measure drift at each pace


@dataclass(eq=False)
class Factor:
    """A series x[group, bin] for each group. A unit takes the weighted mean of its groups'."""

    weights: sparse.csr_array  # [groups, units]
    x: np.ndarray
    variance: np.ndarray
    momentum: Momentum = field(default_factory=Momentum)
    change: float | None = None  # the root mean square of its last step

    @classmethod
    def still(cls, groups: sparse.csr_array, bins: int) -> "Factor":
        x = np.ones((groups.shape[0], bins), np.float32)
        return cls(shares(groups), x, 0 * x)

    @property
    def moving(self) -> np.ndarray:
        return np.ptp(self.x, axis=1) > _DRIFTS

    def by_unit(self) -> np.ndarray:
        return 1 + self.weights.T @ (self.x - 1)

    def update(self, tally: Tally) -> Tally:
        """Take a step, and return the tally without what these groups can explain."""
        factor, x = self.by_unit(), self.x
        exposure = self.weights @ (tally.mean / factor) + TINY32
        blame = self.weights @ (tally.seen / factor)  # times x, the errors put down to the group
        # The group's mean over time is the levels' business.
        exposure *= (_total(blame * x) + 1) / (_total(exposure * x) + 1)
        blame += exposure * (1 - _total(blame * x) / _total(exposure * x))
        # A count that holds errors of others is like a count over a background.
        alone = self.weights.power(2) @ (tally.information * tally.mean.sum(axis=1))
        least = alone / (self.weights @ tally.mean.sum(axis=1) + TINY32)
        information = np.clip(
            _blended(blame * x, exposure * x, least), least / 2 + _LEAST_INFORMATION, 1
        )
        background = 1 / information - 1
        total = x + background[:, None]
        counts = np.maximum(exposure * total + (blame - exposure) * x / information[:, None], 0)
        # Errors come in clumps on hardware, so the counts may vary more than Poisson's.
        noise = np.maximum(_blended(counts, exposure * total, 1), _CALMEST)[:, None]
        target, variance = fit_shapes([*map(Series, counts / noise, exposure / noise, background)])
        moved = np.clip(
            x + self.momentum(target - x, information[:, None]), x / _STEEPEST, x * _STEEPEST
        )
        self.x = np.maximum(moved, FLOOR).astype(np.float32)
        self.change = float(np.sqrt(np.average((self.x - x) ** 2, weights=exposure)))
        self.variance = (variance * (2 - information[:, None])).astype(np.float32)
        explained = self.weights.T @ (information[:, None] * (target - x)).astype(np.float32)
        return tally._replace(seen=np.maximum(tally.seen - tally.mean * explained / factor, 0))


def product(factors: Iterable[Factor], shape: tuple[int, ...]) -> np.ndarray:
    """What the factors do together, as [units, bins]."""
    drift = np.ones(shape, np.float32)
    for factor in (factor for factor in factors if factor.moving.any()):
        drift *= factor.by_unit()
    return drift


def _blended(counts: np.ndarray, means: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
    """Variance over mean for each row: as measured, or `usual` as far as it cannot be."""
    measured, dof = dispersion(counts, means)
    return (measured * dof + usual * _TRUSTED) / (dof + _TRUSTED)


def _total(x: np.ndarray) -> np.ndarray:
    return x.sum(axis=1, keepdims=True)


def choose(
    layout: Layout, sources: sparse.csr_array | None, tally: Tally, earned: Container[str]
) -> dict[str, sparse.csr_array]:
    """The groupings by name, widest first. The chip and its sites must earn their place.

    Otherwise they would take a little of every narrow drift, which all the others must then undo.
    Those that have `earned` it stay, for the tally no longer shows what they explain.
    """
    middle = layout.edges if sources is None else sources
    chosen = ({} if middle is None else {"middle": middle}) | layout.own
    chip = sparse.csr_array(np.ones((1, len(layout.classes))))
    for name, wide in (("sites", layout.sites if sources is None else None), (CHIP, chip)):
        narrow = next(iter(chosen.values()))
        if wide is not None and (name in earned or _is_shared(wide, narrow, tally)):
            chosen = {name: wide} | chosen
    return chosen


def _is_shared(wide: sparse.csr_array, narrow: sparse.csr_array, tally: Tally) -> bool:
    """Whether, at some time scale, wide groups hold far more drift than if units drifted apart."""
    mean = tally.mean.sum(axis=1, dtype=float)
    both = shares(wide), shares(narrow)
    few, many = ((w.power(2) @ mean**2 / (w @ mean + TINY)).sum() for w in both)
    chance = min(few / many, 1)
    (power, error), (whole, _) = (_power(weights, tally) for weights in both)
    least = np.maximum(whole * (chance + _SHARED * (1 - chance)), _CERTAIN * error)
    return bool((power > least).any())


def _power(weights: sparse.csr_array, tally: Tally) -> tuple[np.ndarray, np.ndarray]:
    """The excess chi-squared that each finer cut of time adds, and its standard deviation."""
    seen, mean = weights @ tally.seen, weights @ tally.mean + TINY32
    mean *= (seen.sum(axis=1) / mean.sum(axis=1))[:, None]
    noise, bins = dispersion(seen, mean)[0], seen.shape[1]
    parts, squares = np.unique(np.minimum([1, *_SCALES], bins)), []
    for n in parts:
        k, m = (np.add.reduceat(x, np.arange(n) * bins // n, axis=1) for x in (seen, mean))
        squares.append(((k - m) ** 2 / (m + TINY32)).sum())
    dof = np.diff(parts)
    return np.diff(squares) - dof * noise.sum(), np.sqrt(2 * dof * (noise @ noise))
