"""How long each step of the fit is, and when the steps end. See "The update" in docs/auto.md."""

from dataclasses import dataclass, field

import numpy as np

_OVERSHOOT = 1.5  # times the step of plain expectation-maximisation; from 2 on it would diverge
SLIGHT = 0.02  # a relative change that matters to no decoder
_SETTLED = 0.15  # of a standard error: a step this short changes no conclusion
_COARSE = 0.12  # relative error at which more data help more than more steps
_PATIENCE = 3  # steps without a new shortest: the shapes are then trading places, and no more


@dataclass(eq=False)
class Momentum:
    """Polyak's heavy ball: a part of Newton's step, plus a part of the last step."""

    last: np.ndarray = field(default_factory=lambda: np.zeros(()))

    @staticmethod
    def length(information: np.ndarray) -> np.ndarray:
        """Newton's step is 1 / information times the plain one. Parameters that are confused with
        one another would all take it at once, so each takes only this part of it."""
        return np.minimum(_OVERSHOOT * information, 1)

    def __call__(self, newton: np.ndarray, information: np.ndarray) -> np.ndarray:
        length = self.length(information)
        self.last = length * newton + (1 - np.sqrt(length)) ** 2 * self.last
        return self.last


@dataclass(eq=False)
class Steps:
    """The relative sizes of the steps so far: for a typical rate, and for the one that moved most.

    They end when the next would gain little. On a `part` of the record the bar is lower, since a
    larger sample can follow; and lower still on a `rough` one, where one surely does.
    """

    part: bool
    rough: bool
    typical: list[float] = field(default_factory=list)
    largest: list[float] = field(default_factory=lambda: [np.inf])

    def add(self, typical: float, largest: float) -> None:
        self.typical.append(typical)
        self.largest.append(largest)

    def suffice(self, error: float) -> bool:
        """`error` is the relative standard error of a typical rate."""
        last, count = self.typical[-1], len(self.typical)
        settled = last < _SETTLED * error or count - np.argmin(self.typical) > _PATIENCE + 1
        if self.part:
            starved = count >= _PATIENCE and error > _COARSE
            return bool(settled or starved or last < SLIGHT * (1 + self.rough))
        # A faulty gate hardly shows in the typical step, while it wins its drift back from its
        # neighbours. So the largest step must also be slight, or have stopped shrinking.
        return bool(settled and not SLIGHT < self.largest[-1] < self.largest[-2])
