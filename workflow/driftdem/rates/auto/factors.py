"""The series' part of the maximisation step: one relative rate over time for each group of units."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from driftdem.rates.auto.layout import Layout, shares
from driftdem.rates.auto.sample import Tally
from driftdem.rates.auto.step import Stride
from driftdem.rates.shapes.mixture import Shapes
from driftdem.rates.shapes.series import FLOOR, Series, dispersion

_TRUSTED = 30  # degrees of freedom at which a measured variance is half believed
_DRIFTS = 0.05  # range of a series above which a second shape is sought in what the first leaves
_SHARED = 0.4  # of the drift's power, that a wide group must hold to get a series
_CERTAIN = 4.0  # standard deviations by which that power must exceed the noise
_SCALES = (16, 128, 1024)  # parts of the record in which that power is measured


@dataclass(eq=False)
class TwoShapes:
    """A shape, and a second for what no one family can do: a burst on top of a line, say."""

    first: Shapes = field(default_factory=Shapes)
    second: Shapes = field(default_factory=Shapes)
    rest: np.ndarray = field(default_factory=lambda: np.ones(()))  # the second's last fit

    def fit(
        self, counts: np.ndarray, exposure: np.ndarray, background: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of x, where counts are Poisson about exposure * (x + background)."""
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

    @classmethod
    def still(cls, groups: sparse.csr_array, bins: int) -> "Factor":
        x = np.ones((groups.shape[0], bins), np.float32)
        return cls(shares(groups), x, 0 * x)

    def by_unit(self) -> np.ndarray:
        return 1 + self.weights.T @ (self.x - 1)

    def update(self, tally: Tally) -> Tally:
        """Take a step, and return the tally without what these groups can explain."""
        factor, x = self.by_unit(), self.x
        exposure = self.weights @ (tally.mean / factor) + np.float32(1e-30)
        blame = self.weights @ (tally.seen / factor)  # times x, the errors put down to the group
        blame += exposure * (1 - _total(blame * x) / _total(exposure * x))  # the levels' business
        # A count that holds errors of others is like a count over a background.
        alone = self.weights.power(2) @ (tally.sharp * tally.mean.sum(axis=1))
        least = alone / (self.weights @ tally.mean.sum(axis=1) + 1e-30)
        sharp = np.clip(_blended(blame * x, exposure * x, least), least / 2 + 1e-3, 1)
        background = 1 / sharp - 1
        total = x + background[:, None]
        counts = np.maximum(exposure * total + (blame - exposure) * x / sharp[:, None], 0)
        # Errors come in clumps on hardware, so the counts may vary more than Poisson's.
        noise = np.maximum(_blended(counts, exposure * total, 1), 0.5)[:, None]
        target, variance = self.shapes.fit(counts / noise, exposure / noise, background)
        self.x = np.maximum(x + self.stride(target - x, sharp[:, None]), FLOOR).astype(np.float32)
        self.variance = (variance * (2 - sharp[:, None])).astype(np.float32)
        explained = self.weights.T @ (sharp[:, None] * (target - x)).astype(np.float32)
        return tally._replace(seen=np.maximum(tally.seen - tally.mean * explained / factor, 0))


def choose(layout: Layout, sources: sparse.csr_array | None, tally: Tally) -> list[Factor]:
    """The factors to fit, widest first. The chip and its sites must earn their place.

    Otherwise they would take a little of every narrow drift, which all the others must then undo.
    """
    middle = layout.edges if sources is None else sources
    groupings = [*([] if middle is None else [middle]), *layout.own]
    chip = sparse.csr_array(np.ones((1, len(layout.classes))))
    for wide in (layout.sites if sources is None else None, chip):
        if wide is not None and _is_shared(wide, groupings[0], tally):
            groupings.insert(0, wide)
    return [Factor.still(groups, tally.seen.shape[1]) for groups in groupings]


def _is_shared(wide: sparse.csr_array, narrow: sparse.csr_array, tally: Tally) -> bool:
    """Whether, at some time scale, wide groups hold far more drift than if units drifted apart."""
    mean = tally.mean.sum(axis=1, dtype=float)
    both = shares(wide), shares(narrow)
    few, many = ((w.power(2) @ mean**2 / (w @ mean + 1e-300)).sum() for w in both)
    chance = min(few / many, 1)
    (power, error), (whole, _) = (_power(weights, tally) for weights in both)
    least = np.maximum(whole * (chance + _SHARED * (1 - chance)), _CERTAIN * error)
    return bool((power > least).any())


def _power(weights: sparse.csr_array, tally: Tally) -> tuple[np.ndarray, np.ndarray]:
    """The excess chi-squared that each finer cut of time adds, and its standard deviation."""
    seen, mean = weights @ tally.seen, weights @ tally.mean + np.float32(1e-30)
    mean *= _total(seen) / _total(mean)
    noise, bins = dispersion(seen, mean)[0], seen.shape[1]
    parts, squares = np.unique(np.minimum([1, *_SCALES], bins)), []
    for n in parts:
        k, m = (np.add.reduceat(x, np.arange(n) * bins // n, axis=1) for x in (seen, mean))
        squares.append(((k - m) ** 2 / (m + 1e-30)).sum())
    dof = np.diff(parts)
    return np.diff(squares) - dof * noise.sum(), np.sqrt(2 * dof * (noise @ noise))


def _blended(counts: np.ndarray, means: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
    """Variance over mean for each row: as measured, or `usual` as far as it cannot be."""
    measured, dof = dispersion(counts, means)
    return (measured * dof + usual * _TRUSTED) / (dof + _TRUSTED)


def _total(x: np.ndarray) -> np.ndarray:
    return x.sum(axis=1, keepdims=True)
