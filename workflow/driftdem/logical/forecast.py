"""A whole shot's failure rate and its derivatives, from simulations of one or more blocks."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.logical.block import Block, NoisyBlock
from driftdem.logical.splitting import Families, Splitter
from driftdem.rates.table import Rates
from driftdem.structure.algebra import attenuation

SHORT, LONG = 8, 32  # cycles that a long loop is cut to; failures are linear in length by SHORT
_WHOLE = SHORT + LONG  # a loop no longer than its two cuts is simulated as it is
_CORE = 4  # errors that make a usual failure; a shot's others are noise in the derivatives

RATE, TOTAL, GROUPS = 0, 1, slice(2, None)


class Measured(NamedTuple):
    """A RATE; its derivative by the logarithm of all the noise, TOTAL; and by that of GROUPS."""

    values: np.ndarray
    variances: np.ndarray
    covariances: np.ndarray  # with TOTAL
    by_class: np.ndarray  # the derivative for each class
    start: float  # the most that noise was raised by, to make failures common

    def mapped(self, rate: float, slope: float) -> "Measured":
        """Of a function of the rate, which has this value and slope there."""
        values = np.append(rate, slope * self.values[1:])
        errors = slope**2 * self.variances, slope**2 * self.covariances
        return Measured(values, *errors, slope * self.by_class, self.start)

    def times(self, factor: float) -> "Measured":
        return self.mapped(factor * self.values[RATE], factor)

    @staticmethod
    def sum(parts: "list[Measured]") -> "Measured":
        """Of independent estimates."""
        *fields, starts = zip(*parts, strict=True)
        values, variances, covariances, by_class = (np.sum(x, axis=0) for x in fields)
        return Measured(values, variances, covariances, by_class, max(starts))


class Forecaster:
    """Failures per shot on the shots axis, and the hazard per cycle on the rounds axis.

    The hazard of a shot is the sum of its parts' hazards, and is its failure rate while small.
    """

    def __init__(self, rates: Rates) -> None:
        s = self._structure = rates.structure
        self._axis = rates.axis
        self.ceiling = 1 - 0.5**s.num_observables  # the failure rate of a blind guess
        self._cut = [k for k, loop in enumerate(s.loops) if loop.repeats > _WHOLE]
        self.whole = not self._cut
        uneven = rates.snapshot() if self.whole or rates.axis == "shots" else None
        uneven = uneven if uneven is not None and len(uneven.runs) > 1 else None
        short = [SHORT if k in self._cut else loop.repeats for k, loop in enumerate(s.loops)]
        longer = [[*short[:k], LONG, *short[k + 1 :]] for k in self._cut]
        self._blocks = [Block(s, repeats, uneven) for repeats in (short, *longer)]

    def shot_rate(self, hazard: np.ndarray | float) -> np.ndarray:
        return -self.ceiling * np.expm1(-hazard / self.ceiling)

    def at(
        self, noise: np.ndarray, groups: sparse.csr_array, time: int, work: float, most: float
    ) -> Measured:
        """`noise` has each class's attenuation at `time`, and `groups` is [classes, groups].

        The last group takes the mechanisms that flip no detector.
        """
        s, factors = self._structure, self._factors(time)
        sizes = abs(factors) * [block.structure.cycles for block in self._blocks]
        # The difference of two blocks has the errors of both.
        most *= max(sizes.sum() / s.cycles, 1) ** 2
        parts = []
        for k in np.flatnonzero(factors).tolist():
            trial, part = self._blocks[k].noise(noise), sizes[k] / sizes.sum()
            splitter = Splitter(trial.means, trial.fail, [time, k])
            crowding = max(trial.means.sum() / _CORE, 1)
            families = splitter.families(work * part, most * part * crowding)
            parts.append((k, self._hazard(_measured(families, trial, groups), families.shots)))
        hazard = Measured.sum([part.times(factors[k]) for k, part in parts])
        if hazard.values[RATE] < 0:  # the longer block failed less: all that is known is a bound
            hazard = parts[-1][1]
            hazard.variances[RATE] += hazard.values[RATE] ** 2
        hazard.values[[RATE, TOTAL, -1]] += sum(float(attenuation(p)) / 2 for _, p in s.silent)
        if self._axis == "rounds":
            return hazard.times(1 / s.cycles)
        rate = float(self.shot_rate(hazard.values[RATE]))
        return hazard.mapped(rate, 1 - rate / self.ceiling)

    def _factors(self, time: int) -> np.ndarray:
        """The hazard of a shot, as a sum of those of the blocks."""
        s = self._structure
        missing = np.array([s.loops[k].repeats - SHORT for k in self._cut])
        loop = np.searchsorted(s.first_cycles[1:], time, side="right")
        if self._axis == "rounds" and loop in self._cut:  # only this loop runs at this time
            missing = missing.sum() * (np.array(self._cut) == loop)
        longer = missing / (LONG - SHORT)
        return np.append(1 - longer.sum(), longer)

    def _hazard(self, estimate: Measured, shots: int) -> Measured:
        # Nearer to the ceiling than this, a count cannot tell.
        part = min(estimate.values[RATE] / self.ceiling, 1 - shots**-0.5)
        return estimate.mapped(-self.ceiling * np.log1p(-part), 1 / (1 - part))


def _measured(families: Families, noise: NoisyBlock, groups: sparse.csr_array) -> Measured:
    """A derivative is the mean of the failures' errors, less those that any shot would have."""
    start, shots, unit, weights, errors = families
    makeup = noise.makeup @ groups
    # Each family's value is its row of `counts`, less its weight times `usual`.
    total = errors.sum(axis=1)
    counts = sparse.hstack([np.column_stack([weights, total]), errors @ makeup], format="csr")
    usual = np.concatenate([[0, noise.means.sum()], noise.means @ makeup])
    total = total - weights * usual[TOTAL]
    sums = counts.sum(axis=0) - weights.sum() * usual
    squares = (
        counts.power(2).sum(axis=0) - (2 * weights @ counts - weights @ weights * usual) * usual
    )
    variances = np.maximum(squares - sums**2 / shots, 0)
    variances[RATE] += unit**2 * bool(noise.means.any())  # no failure is not no doubt
    covariances = total @ counts - total @ weights * usual - sums * sums[TOTAL] / shots
    by_class = (errors.sum(axis=0) - weights.sum() * noise.means) @ noise.makeup
    return Measured(sums, variances, covariances, by_class, start).times(1 / shots)
