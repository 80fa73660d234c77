"""How far to go along Newton's step, when every parameter takes its own at once."""

from dataclasses import dataclass, field

import numpy as np

_OVERSHOOT = 1.5  # times the step of plain expectation-maximisation; from 2 on it would diverge


@dataclass(eq=False)
class Stride:
    """Polyak's heavy ball, which remembers the last step. See "The update" in docs/auto.md."""

    last: np.ndarray = field(default_factory=lambda: np.zeros(()))

    @staticmethod
    def length(sharp: np.ndarray) -> np.ndarray:
        """Newton's step is 1 / sharp times the plain one, and the confused would all take it."""
        return np.minimum(_OVERSHOOT * sharp, 1)

    def __call__(self, newton: np.ndarray, sharp: np.ndarray) -> np.ndarray:
        length = self.length(sharp)
        self.last = length * newton + (1 - np.sqrt(length)) ** 2 * self.last
        return self.last
