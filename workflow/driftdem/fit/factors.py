"""The series' part of the maximisation step: a relative rate over time for each group."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from driftdem.drift.mixture import Shapes
from driftdem.drift.series import FLOOR, Series, dispersion
from driftdem.fit.layout import shares
from driftdem.fit.sample import Tally
from driftdem.fit.step import Stride
from driftdem.structure.algebra import TINY32

CHIP = "chip"  # the name of the factor whose one group is everything
_TRUSTED = 30  # degrees of freedom at which a measured variance is half believed
_STEEPEST = 4  # the most that a series rises or falls in a step, past which Newton misleads
_DULLEST = 1e-3  # sharpness: it bounds the background of a group that is all confusion
_CALMEST = 0.5  # variance over mean: copies that exclude one another go no lower
_DRIFTS = 0.05  # range of a series, above which it counts as moving


@dataclass(eq=False)
class TwoShapes:
    """A shape, and a second for what no one family can do: a burst on top of a line, say."""

    first: Shapes = field(default_factory=Shapes)
    second: Shapes = field(default_factory=Shapes)
    rest: np.ndarray = field(default_factory=lambda: np.ones(()))  # the second's last fit

    def fit(
        self, counts: np.ndarray, exposure: np.ndarray, background: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of x, given Poisson counts about exposure * (x + background)."""
        x, variance = self.first.fit(list(map(Series, counts, exposure * self.rest, background)))
        self.rest = np.ones_like(x)
        if len(active := np.flatnonzero(np.ptp(x, axis=1) > _DRIFTS)):
            total = x[active] + background[active, None]
            series = map(Series, counts[active], exposure[active] * total, 0 * background)
            self.rest[active], unsure = self.second.fit(list(series))
            x[active] = np.maximum(x[active] + total * (self.rest[active] - 1), FLOOR)
            variance[active] += unsure * total**2
        return x, variance


@dataclass(eq=False)
class Factor:
    """A series x[group, bin] for each group. A unit takes the weighted mean of its groups'."""

    weights: sparse.csr_array  # [groups, units]
    x: np.ndarray
    variance: np.ndarray
    shapes: TwoShapes = field(default_factory=TwoShapes)
    stride: Stride = field(default_factory=Stride)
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
        alone = self.weights.power(2) @ (tally.sharp * tally.mean.sum(axis=1))
        least = alone / (self.weights @ tally.mean.sum(axis=1) + TINY32)
        sharp = np.clip(_blended(blame * x, exposure * x, least), least / 2 + _DULLEST, 1)
        background = 1 / sharp - 1
        total = x + background[:, None]
        counts = np.maximum(exposure * total + (blame - exposure) * x / sharp[:, None], 0)
        # Errors come in clumps on hardware, so the counts may vary more than Poisson's.
        noise = np.maximum(_blended(counts, exposure * total, 1), _CALMEST)[:, None]
        target, variance = self.shapes.fit(counts / noise, exposure / noise, background)
        moved = np.clip(x + self.stride(target - x, sharp[:, None]), x / _STEEPEST, x * _STEEPEST)
        self.x = np.maximum(moved, FLOOR).astype(np.float32)
        self.change = float(np.sqrt(np.average((self.x - x) ** 2, weights=exposure)))
        self.variance = (variance * (2 - sharp[:, None])).astype(np.float32)
        explained = self.weights.T @ (sharp[:, None] * (target - x)).astype(np.float32)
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
