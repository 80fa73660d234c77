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
    return counted(failed_shots(predicted, actual))


def counted(failed: np.ndarray) -> Failures:
    """The failure rate of shots, from whether each one failed."""
    errors, shots = int(failed.sum()), len(failed)
    low, high = wilson(errors, shots)
    return Failures(errors, shots, errors / shots, float(low), float(high))


def failed_shots(predicted: ArrayLike, actual: ArrayLike) -> np.ndarray:
    """Whether any observable of each shot was predicted wrongly."""
    guess, truth = _flips(predicted, "the predictions"), _flips(actual, "the true flips")
    if guess.shape != truth.shape:
        raise InputError(
            f"the true flips have shape {truth.shape} (shots, observables), "
            f"the predictions {guess.shape}"
        )
    return (guess != truth).any(axis=1)


def _flips(given: ArrayLike, name: str) -> np.ndarray:
    """Booleans [shots, observables], from an array of 0s and 1s and from nothing else."""
    wanted = f"{name} must be an array of 0s and 1s, with a row for each shot"
    try:
        flips = np.asarray(given)
    except ValueError:
        raise InputError(f"{wanted}, but the rows differ in length") from None
    if not flips.ndim:
        raise InputError(f"{wanted}, not {type(given).__name__}")
    if not len(flips):
        raise InputError(f"{wanted}, but there is no shot")
    if flips.dtype.kind in "US":
        raise InputError(f"{wanted}, not text: convert it with .astype(int)")
    other = flips[(flips != 0) & (flips != 1)]
    if other.size:
        raise InputError(
            f"{wanted}, but they hold {other.flat[0]}: unpack packed bits, and turn signs "
            "of +1 and -1 into flips with x < 0"
        )
    return flips.astype(bool, copy=False).reshape(len(flips), -1)
