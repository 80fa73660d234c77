"""When the steps on one sample end. See "The update" in docs/auto.md."""

from dataclasses import dataclass, field

import numpy as np

SLIGHT = 0.02  # a relative change that matters to no decoder
_SETTLED = 0.15  # of a standard error: a step this short changes no conclusion
_COARSE = 0.12  # relative error at which more data help more than more steps
_PATIENCE = 3  # steps without a new shortest: the shapes are then trading places, and no more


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
