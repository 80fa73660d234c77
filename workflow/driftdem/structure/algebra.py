"""Probabilities of independent flips. Their attenuations, -ln|1 - 2p|, add."""

import numpy as np
from numpy.typing import ArrayLike


def attenuation(p: ArrayLike) -> np.ndarray:
    p = np.asarray(p)
    return -np.log1p(-np.minimum(2 * np.minimum(p, 1 - p), 1 - 1e-15))


def probability(a: ArrayLike) -> np.ndarray:
    """The probability below one half that has attenuation `a`."""
    return -np.expm1(-np.asarray(a)) / 2


def either(p: float, q: float) -> float:
    """The probability that exactly one of two independent flips happens."""
    return p + q - 2 * p * q
