"""The hazard of a shot at one level of noise, and its derivatives, to a set precision.

The hazard is h = -c ln(1 - P / c), where P is the failure rate and c that of a blind guess. It is P
while that is small, and adds over the parts of a shot. Estimates are held as jackknife replicates:
row 0 is the estimate, and each other row is the same without one batch of the simulation.
"""

from numbers import Real
from typing import NamedTuple

import numpy as np

from driftdem.decoding.matchable import check_matchable
from driftdem.errors import InputError
from driftdem.logical.block import Levels
from driftdem.logical.layout import Layout
from driftdem.logical.splitting import BATCHES, Simulation
from driftdem.progress import progress
from driftdem.rates.table import Rates, require_rates
from driftdem.structure.algebra import TINY, attenuation
from driftdem.structure.model import Structure
from driftdem.structure.project import require_graphlike

_GROWTH = 6  # of the work in one round: the scatter so far must be good enough to plan it
_ROUNDS = 8
# Between these relative errors, the work may be so many times its limit, to give a useful rate.
_USEFUL, _PROMISING, _RESERVE = 0.07, 0.5, 4
_SURE = 1 << 15  # shots after which a block that seems to guess is taken to do so
_OWN = 5  # a regime's own hazard may have so many times the error of the mean
_LEAST_LIMIT = 1e6  # of work for a first run, however small the effort


class Precision(NamedTuple):
    """Simulation stops at these relative standard errors, or else after so much work."""

    hazard: float
    derivative: float  # by the logarithm of all the noise
    work: float

    def at(self, effort: float) -> "Precision":
        return Precision(
            self.hazard / effort**0.5, self.derivative / effort**0.5, self.work * effort
        )


_PRECISION = {
    "matching": Precision(0.005, 0.015, 2.5e7),
    "correlated": Precision(0.007, 0.02, 5e7),
    "belief": Precision(0.015, 0.045, 1e8),
}


def precision_for(rates: Rates, decoder: str, effort: float) -> Precision:
    """How far to simulate these rates. What cannot be simulated is refused."""
    require_rates(rates)
    if not isinstance(effort, Real) or not 0 < effort < np.inf:
        raise InputError(f"the effort is {effort!r}; it must be a positive number")
    if not isinstance(decoder, str) or decoder not in _PRECISION:
        raise InputError(
            f"there is no budget for the decoder {decoder!r}: use {', '.join(_PRECISION)}"
        )
    if not rates.structure.num_observables:
        raise InputError("the model has no observable, so there is no logical error to predict")
    require_graphlike(rates.structure, "the prediction is for matching, which")
    check_matchable(rates.structure, decoder)
    return _PRECISION[decoder].at(effort)


class Forecast:
    """The simulations of one level of noise."""

    def __init__(self, layout: Layout, levels: Levels, time: int, seed: list[int]) -> None:
        s = layout.structure
        self._ceiling = ceiling(s)
        self._undetected = sum(float(attenuation(p)) / 2 for _, p in s.silent)
        self.terms = [
            (Simulation(block.noise(levels), [*seed, k]), factor)
            for k, (block, factor) in enumerate(layout.terms(levels, time))
        ]

    @property
    def start(self) -> float:
        """The most that the noise was raised by, to make failures common."""
        return max(simulation.start for simulation, _ in self.terms)

    def hazard(self) -> np.ndarray:
        """[replicates, 2 + causes]: the hazard, and its derivative by ln(each cause's noise).

        The last column is for the mechanisms that flip an observable and no detector.
        """
        total = sum(self.term(k) for k in range(len(self.terms)))
        total = np.pad(total, ((0, 0), (0, 1)))
        total[:, [0, -1]] += self._undetected
        if self.saturated():  # the derivatives are then only noise
            total[:, 1:] = 0
        return total

    def term(self, k: int) -> np.ndarray:
        """One block's part of the hazard and of its derivatives."""
        simulation, factor = self.terms[k]
        values = simulation.replicates
        # Nearer to the ceiling than this, a count cannot tell.
        part = np.minimum(values[:, :1] / self._ceiling, 1 - (simulation.shots + 1) ** -0.5)
        hazard = -self._ceiling * np.log1p(-part)
        return factor * np.hstack([hazard, values[:, 1:] / (1 - part)])

    def unseen(self) -> float:
        """A variance for the failures that may have been missed: to see none is no certainty."""
        return sum((factor * simulation.resolution) ** 2 for simulation, factor in self.terms)

    def saturated(self) -> bool:
        """Whether a block fails as often as a blind guess, as far as its count can tell."""
        return any(self._guesses(simulation) for simulation, _ in self.terms)

    def improvable(self, k: int) -> bool:
        """Whether more work on a block would tell more."""
        simulation, _ = self.terms[k]
        return not (simulation.finished or (simulation.shots > _SURE and self._guesses(simulation)))

    def _guesses(self, simulation: Simulation) -> bool:
        return simulation.rate > self._ceiling * max(1 - 3 * (simulation.shots + 1) ** -0.5, 0.5)


def ceiling(s: Structure) -> float:
    """The failure rate of a blind guess."""
    return 1 - 0.5**s.num_observables


def failure_rate(hazard: np.ndarray | float, s: Structure) -> np.ndarray:
    return -ceiling(s) * np.expm1(-np.asarray(hazard) / ceiling(s))


def variance(replicates: np.ndarray) -> np.ndarray:
    """The jackknife's variance of row 0."""
    return (BATCHES - 1) * replicates[1:].var(axis=0)


def simulate(
    forecasts: list[Forecast], durations: np.ndarray, saturation: float, precision: Precision
) -> None:
    """Run the forecasts until their mean is precise enough; see `influences` for that mean.

    Each round gives work to each simulation in proportion to its standard error times the root of
    its cost, which minimises the variance of their sum (Neyman's allocation).
    """
    terms = [(f, k) for f, forecast in enumerate(forecasts) for k in range(len(forecast.terms))]
    simulations = [forecasts[f].terms[k][0] for f, k in terms]
    for simulation in progress(simulations, "starting"):
        simulation.begin(max(precision.work / len(simulations), _LEAST_LIMIT))
    regime = np.array([f for f, _ in terms])
    for _ in progress(range(_ROUNDS), "simulating"):
        each = (forecasts[f].term(k) for f, k in terms)
        # [replicates, 2, simulations]: the hazard, and its derivative by all the noise
        parts = np.array([[x[:, 0], x[:, 1:].sum(axis=1)] for x in each]).transpose(2, 1, 0)
        errors = np.sqrt(variance(parts))
        unseen = [forecasts[f].terms[k][1] * forecasts[f].terms[k][0].resolution for f, k in terms]
        errors[0] = np.hypot(errors[0], unseen)
        hazards = np.maximum(np.bincount(regime, np.maximum(parts[0, 0], errors[0])), TINY)
        weights = influences(hazards, durations, saturation)
        mean = max(weights @ hazards, TINY)
        # Failures grow at least as fast as the noise, unless the decoder only guesses.
        growth = max(weights[regime] @ parts[0, 1], mean)
        loss = (
            (weights[regime] * errors[0] / mean / precision.hazard) ** 2
            + (weights[regime] * errors[1] / growth / precision.derivative) ** 2
            + (errors[0] / hazards[regime] / (_OWN * precision.hazard)) ** 2 / len(forecasts)
        ) / 2
        loss = np.where([forecasts[f].improvable(k) for f, k in terms], loss, 0)
        spent = np.array([simulation.work for simulation in simulations])
        error, allowed = np.linalg.norm(weights[regime] * errors[0]) / mean, precision.work
        if error < _PROMISING:
            allowed = np.clip(spent.sum() * (error / _USEFUL) ** 2, allowed, _RESERVE * allowed)
        if loss.sum() <= 1 or spent.sum() > 0.9 * allowed:
            return
        need = np.sqrt(loss * spent)
        total = min(1.1 * need.sum() ** 2, _GROWTH * spent.sum(), allowed)
        more = np.maximum(total * need / need.sum() - spent, 0)
        more *= min((allowed - spent.sum()) / max(more.sum(), TINY), 1)
        for simulation, work in zip(simulations, more, strict=True):
            simulation.extend(work)


def influences(hazards: np.ndarray, durations: np.ndarray, saturation: float) -> np.ndarray:
    """The derivative of `mean_hazard` by each regime's hazard, along the last axis."""
    weights = durations * np.exp(-(hazards - hazards.min(axis=-1, keepdims=True)) / saturation)
    return weights / weights.sum(axis=-1, keepdims=True)


def mean_hazard(hazards: np.ndarray, durations: np.ndarray, saturation: float) -> np.ndarray:
    """The hazard of the whole record, from its regimes' along the last axis.

    Over shots it is that of the mean failure rate, and `saturation` is the ceiling of that rate.
    Over rounds hazards themselves add, and `saturation` is infinite.
    """
    if saturation == np.inf:
        return hazards @ durations
    least = hazards.min(axis=-1)
    excess = np.expm1(-(hazards - least[..., None]) / saturation) @ durations
    return least - saturation * np.log1p(excess)
