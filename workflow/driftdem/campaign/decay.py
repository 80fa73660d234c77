"""Logical error per round, from runs of several lengths; see docs/campaign.md, "Method".

A shot of r rounds fails with probability P = c (1 - exp(-y)), where y = a + b r and c is the
failure rate of a blind guess. The offset a is due to preparation and readout, and the error per
round is c (1 - exp(-b)).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from driftdem.decoding.statistics import Z95

_ITERATIONS = 40
_LEAST_FAILURES = 0.5  # that a run is expected to have, so that none gets an infinite weight
_MOST_SCATTER = 1.0  # relative, of the physical noise between runs
_RESOLVED = 2.0  # standard errors above zero, for an estimate to have a logarithm


class Interval(NamedTuple):
    """An estimate with its 95% bounds."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Decay:
    """The fitted line, and what each run's exponent y contributes to it."""

    offset: float
    slope: float
    ceiling: float
    rounds: np.ndarray
    residuals: np.ndarray  # of y
    variances: np.ndarray  # of y, from the finite number of shots
    growth: np.ndarray  # dy / d ln(physical noise)
    influence: np.ndarray  # d slope / dy

    @property
    def per_round(self) -> float:
        return float(-self.ceiling * np.expm1(-self.slope))

    @property
    def gradient(self) -> np.ndarray:
        """The derivative of the error per round by each run's y."""
        return (self.ceiling - self.per_round) * self.influence

    def chi_squared(self, scatter: float) -> float:
        """Of the best line, if the physical noise differs between runs by this fraction."""
        errors = np.sqrt(self.variances + (scatter * self.growth) ** 2)
        design, scaled = _design(self.rounds) / errors[:, None], self.residuals / errors
        return float(np.sum((scaled - design @ np.linalg.lstsq(design, scaled)[0]) ** 2))


def fit_decay(
    rounds: Sequence[int],
    rates: Sequence[float],
    shots: Sequence[float],
    *,
    distance: int | None,
    ceiling: float = 0.5,
) -> Decay | None:
    """The binomial maximum-likelihood line, by Fisher scoring. It needs two round counts.

    None if the failure rates are so near to the `ceiling` that no decay can be seen.
    """
    r, seen, n = (np.asarray(x, float) for x in (rounds, rates, shots))
    clear = ceiling - seen > _RESOLVED * np.sqrt(ceiling * (1 - ceiling) / n)
    if len(set(r[clear])) < 2:
        return None
    design = _design(r)
    # The first line goes through the origin, and through the runs that are below the ceiling.
    y = r * (n * -np.log1p(-np.where(clear, seen, 0) / ceiling)).sum() / (n * r)[clear].sum()
    for _ in range(_ITERATIONS):
        left = ceiling * np.exp(-y.clip(0, 30))  # c - P, which is also dP / dy
        expected = np.maximum(ceiling - left, _LEAST_FAILURES / n)
        variances = expected * (1 - expected) / n / left**2
        working = y.clip(0) + (seen - ceiling + left) / left
        solver = np.linalg.pinv(design / np.sqrt(variances)[:, None]) / np.sqrt(variances)
        offset, slope = solver @ working
        y += (offset + slope * r - y) / 2  # half steps, since whole ones can oscillate
    # Far below threshold, y goes as the physical noise to the power of (d + 1) / 2.
    growth = y.clip(0) * ((distance or 3) + 1) / 2
    return Decay(offset, slope, ceiling, r, working - y, variances, growth, solver[1])


def _design(rounds: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(rounds)), rounds])


class Scatter(NamedTuple):
    """By what fraction the physical noise differs between runs, and from how many it is known."""

    size: float
    freedom: int
    dispersion: float  # chi-squared per degree of freedom, without scatter

    @classmethod
    def of(cls, decays: Sequence[Decay]) -> "Scatter":
        """Paule and Mandel's estimate: the scatter at which chi-squared has its expected value."""
        freedom = sum(len(decay.rounds) - 2 for decay in decays)
        if not freedom:
            return cls(0.0, 0, 1.0)

        def excess(size: float) -> float:
            return sum(decay.chi_squared(size) for decay in decays) / freedom - 1

        if excess(0) <= 0:
            size = 0.0
        elif excess(_MOST_SCATTER) >= 0:
            size = _MOST_SCATTER
        else:
            size = brentq(excess, 0, _MOST_SCATTER)
        return cls(size, freedom, excess(0) + 1)

    def errors(self, terms: Sequence[tuple[float, Decay]]) -> tuple[float, float]:
        """The standard error and the 95% margin of a weighted sum of errors per round.

        The margin is Hartung and Knapp's, but never less than shot noise alone would give.
        """
        shot_noise = sum(w**2 * decay.gradient**2 @ decay.variances for w, decay in terms)
        between = sum(w**2 * decay.gradient**2 @ decay.growth**2 for w, decay in terms)
        stderr = np.sqrt(shot_noise + self.size**2 * between)
        quantile = stdtrit(self.freedom, 0.975) if self.freedom else Z95
        margin = quantile * stderr * np.sqrt(min(self.dispersion, 1))
        return float(stderr), float(max(margin, Z95 * np.sqrt(shot_noise)))


Mean = Sequence[tuple[float, Decay]]  # weights that add to 1


def per_round(mean: Mean, scatter: Scatter) -> Interval:
    """The mean error per round. Its interval is symmetric in the logarithm where that exists."""
    value, ceiling = _value(mean), mean[0][1].ceiling
    _, margin = scatter.errors(mean)
    if value <= margin:
        return Interval(max(value, 0.0), 0.0, min(max(value, 0.0) + 2 * margin, ceiling))
    factor = float(np.exp(margin / value))
    return Interval(value, value / factor, min(value * factor, ceiling))


def suppression(smaller: Mean, larger: Mean, step: int, scatter: Scatter) -> Interval | None:
    """Λ: the factor by which the error per round falls when the distance grows by two.

    The distances differ by `step`. None if either error per round cannot be told from zero.
    """
    if any(_value(x) <= _RESOLVED * scatter.errors(x)[0] for x in (smaller, larger)):
        return None
    relative = [(w / _value(x), decay) for x in (smaller, larger) for w, decay in x]
    factor, ratio = np.exp(scatter.errors(relative)[1]), _value(smaller) / _value(larger)
    return Interval(*(float(x ** (2 / step)) for x in (ratio, ratio / factor, ratio * factor)))


def _value(mean: Mean) -> float:
    return sum(w * decay.per_round for w, decay in mean)
