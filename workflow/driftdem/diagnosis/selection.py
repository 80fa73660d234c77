"""The few patterns that explain a measured one, by stepwise least squares."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from driftdem.structure.algebra import TINY

_RIDGE = 1e-6  # relative: patterns that coincide get vast errors
_PER_PART = 4  # patterns, on average, in the fit that untangles parts


@dataclass(frozen=True, eq=False)
class Patterns:
    """Columns of `design`, dense or sparse. Targets are [series, parts], with white noise."""

    design: Any

    @cached_property
    def norms(self) -> np.ndarray:
        return (self.design * self.design).sum(axis=0) + TINY

    def columns(self, chosen: list[int]) -> np.ndarray:
        columns = self.design[:, chosen]
        return columns.toarray() if sparse.issparse(columns) else columns

    def fit(self, chosen: list[int], target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights of the chosen patterns, and their covariance."""
        columns = self.columns(chosen)
        covariance = np.linalg.inv(columns.T @ columns + np.diag(_RIDGE * self.norms[chosen]))
        return covariance @ (columns.T @ target), covariance

    def gains(self, chosen: list[int], target: np.ndarray) -> np.ndarray:
        """By how much each pattern would lower chi-squared, if it joined the chosen ones."""
        basis = np.linalg.qr(self.columns(chosen))[0]
        overlap = self.design.T @ basis
        along = self.design.T @ target - overlap @ (basis.T @ target)
        left = np.maximum(self.norms - (overlap**2).sum(axis=1), _RIDGE * self.norms)
        gains = (along**2).sum(axis=1) / left
        gains[chosen] = 0
        return gains

    def untangled(self, targets: np.ndarray, precision: np.ndarray, least: float) -> np.ndarray:
        """Each target as it would be measured alone, given a sparse fit of all the others.

        The errors of `targets`, [series, parts], are correlated from part to part. Pairs of a
        pattern and a part join the fit while they gain `least` in chi-squared.
        """
        along, sizes = self.design.T @ targets @ precision, precision.diagonal()
        patterns: list[int] = []
        parts: list[int] = []
        fitted = np.zeros(targets.shape)
        for _ in range(_PER_PART * len(sizes)):
            left = along - self.design.T @ fitted @ precision
            gains = left**2 / np.outer(self.norms, sizes)
            pattern, part = np.unravel_index(np.argmax(gains), gains.shape)
            if gains[pattern, part] < least:
                break
            patterns.append(int(pattern))
            parts.append(int(part))
            columns = self.columns(patterns)
            gram = columns.T @ columns * precision[np.ix_(parts, parts)]
            gram += np.diag(_RIDGE * gram.diagonal())
            weights = np.linalg.solve(gram, along[patterns, parts])
            fitted = columns * weights @ np.eye(len(sizes))[parts]
        return fitted + (targets - fitted) @ precision / sizes
