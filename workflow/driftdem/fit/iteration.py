"""The rates while they are fitted, and the steps of expectation-maximisation on one sample."""

from dataclasses import dataclass, field

import numpy as np

from driftdem.fit.bootstrap import measure_bias
from driftdem.fit.layout import Layout
from driftdem.fit.levels import Levels
from driftdem.fit.sample import Sample, Tally
from driftdem.fit.series import CHIP, Factor, choose, product
from driftdem.fit.steps import SLIGHT, Steps

_STEPS = (2, 24)  # on one sample: the fewest allowed, and the most
_SAMPLE_WORK = 1 << 33  # links times windows times steps, which sets the number between those
_RUNNING = 4.0  # standard errors by which a level that is far off still moves in a step
_STALE = 0.1  # relative movement of the rates after which the bias is measured again


@dataclass(eq=False)
class Fitting:
    """The rate of a column in a bin is levels.p[column] * drift[its unit, bin]."""

    levels: Levels
    drift: np.ndarray
    drifts: bool  # if not, only faults change from bin to bin
    factors: dict[str, Factor] = field(default_factory=dict)  # the widest first
    bootstraps: int = 0  # drawn so far, each with its own seed
    unsettled: int = 0  # the units whose level was still far from its place at the last step

    @classmethod
    def of(cls, layout: Layout, bins: int, *, drifts: bool) -> "Fitting":
        return cls(Levels.of(layout), np.ones((len(layout.classes), bins), np.float32), drifts)

    def fit(self, sample: Sample, *, rough: bool) -> None:
        """Step until the rates settle. A `rough` sample is too thin for narrow series."""
        layout, bins = self.levels.layout, self.drift.shape[1]
        part = len(sample) < len(sample.windows.spacetime)
        work = len(sample) * len(sample.windows.graph.checks)
        moved, steps = np.inf, Steps(part, rough)
        for step in range(np.clip(_SAMPLE_WORK // work, *_STEPS)):
            level, drift = self.levels.p, self.drift
            if moved > max(_STALE, self.error()):
                bias, moved = measure_bias(sample, level, drift, self.bootstraps), 0.0
                self.bootstraps += 1
            tally = bias.removed(sample.infer(level, drift), layout.unit)
            self.levels.update(tally, bias.spread)
            if self.drifts and not step and 1 < bins < 2 * len(sample):
                chosen = choose(layout, self.levels.sources(), tally, self.factors)
                self.factors = {
                    name: self.factors.get(name) or Factor.still(groups, bins)
                    for name, groups in chosen.items()
                    if name == CHIP or not rough
                }
            complete = self._update_factors(tally)
            squares = ((self.drift - drift) ** 2).mean(axis=1)[layout.unit]
            if part and not rough and self._only_chip():  # its series is fitted again at the end
                squares *= 0
            change = self._typical(np.log(self.levels.p / level) ** 2 + squares)
            steps.add(change, float(np.sqrt(squares.max())))
            moved += change
            self.unsettled = self._unsettled(level)
            if complete and steps.suffice(self.error()) and not self.unsettled:
                return

    def error(self) -> float:
        """The relative standard error of a typical rate, but for what the chip's series adds."""
        variance, unit = self.levels.spread, self.levels.layout.unit
        for f in (f for name, f in self.factors.items() if name != CHIP):
            variance = (
                variance + (f.weights.power(2).T @ (f.variance.mean(axis=1) * f.moving))[unit]
            )
        return self._typical(variance)

    def _update_factors(self, tally: Tally) -> bool:
        """Whether all have begun. Each waits for the wider ones to take what is theirs."""
        ready = True
        for factor in self.factors.values():
            if factor.change is None and not ready:
                break
            still = not factor.moving.any()
            tally = factor.update(tally)
            ready &= (factor.change or 0) < _STALE and not (still and factor.moving.any())
        self.drift = product(self.factors.values(), self.drift.shape)
        return all(factor.change is not None for factor in self.factors.values())

    def _unsettled(self, last: np.ndarray) -> int:
        """How many units have moved from their `last` levels both far and beyond their errors."""
        unit, p = self.levels.layout.unit, self.levels.p
        change = abs(np.log(np.bincount(unit, p) / np.bincount(unit, last)))
        error = np.sqrt(np.bincount(unit, self.levels.spread) / np.bincount(unit))
        return int((change > np.maximum(_STALE, _RUNNING * error)).sum())

    def _only_chip(self) -> bool:
        return all(name == CHIP or (f.change or 0) < SLIGHT for name, f in self.factors.items())

    def _typical(self, squares: np.ndarray) -> float:
        return float(np.sqrt(np.average(squares, weights=self.levels.p)))
