"""Probabilities of independent flips. Their attenuations, -ln|1 - 2p|, add."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

TINY = 1e-300  # stands for zero in a denominator or a logarithm
TINY32 = 1e-30  # the same in single precision
FAINTEST_PRIOR = 1e-7  # so that a mechanism of probability 0 can still be learned


def attenuation(p: ArrayLike) -> np.ndarray:
    p = np.asarray(p)
    return -np.log1p(-np.minimum(2 * np.minimum(p, 1 - p), 1 - 1e-15))


def probability(a: ArrayLike) -> np.ndarray:
    """The probability below one half that has attenuation `a`."""
    return -np.expm1(-np.asarray(a)) / 2


def correlators(exponents: Any, z: np.ndarray) -> np.ndarray:
    """The mean of (-1)^parity for each subset of detectors: the forward model of a DEM.

    It is the product of z = 1 - 2p over the mechanisms that flip the parity. `exponents`, dense or
    sparse, counts those as [subsets, mechanisms], and `z` is [mechanisms, ...].
    """
    size = np.exp(exponents @ np.log(np.maximum(abs(z), TINY32)))
    return size * (1 - 2 * (exponents @ (z < 0).astype(int) % 2)) if (z < 0).any() else size


def either(p: Any, q: Any) -> Any:
    """The probability that exactly one of two independent flips happens."""
    return p + q - 2 * p * q
