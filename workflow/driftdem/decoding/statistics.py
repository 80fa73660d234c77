"""Logical failures, with an interval."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from driftdem.errors import InputError

Z95 = 1.959963984540054


class Failures(NamedTuple):
    """`errors` of `shots` failed; `low` and `high` bound the `rate` with 95% confidence."""

    errors: int
    shots: int
    rate: float
    low: float
    high: float


def wilson(errors: ArrayLike, shots: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's 95% interval for a binomial rate."""
    k, n = np.asarray(errors, float), np.asarray(shots, float)
    centre = (k + Z95**2 / 2) / (n + Z95**2)
    half = Z95 * np.sqrt(k * (n - k) / n + Z95**2 / 4) / (n + Z95**2)
    return np.where(k > 0, centre - half, 0.0), np.where(k < n, centre + half, 1.0)


def failures(predicted: np.ndarray, actual: np.ndarray) -> Failures:
    """Count the shots in which any observable was predicted wrongly."""
    predicted, actual = (np.asarray(x, bool).reshape(len(x), -1) for x in (predicted, actual))
    if predicted.shape != actual.shape:
        raise InputError(
            f"the true flips have shape {actual.shape} (shots, observables), "
            f"the predictions {predicted.shape}"
        )
    errors, shots = int((predicted != actual).any(axis=1).sum()), len(actual)
    low, high = wilson(errors, shots)
    return Failures(errors, shots, errors / shots, float(low), float(high))
