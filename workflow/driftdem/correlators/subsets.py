"""The correlators that a set of mechanisms needs, and the linear map from them to rates.

With w(S) = -ln<(-1)^parity of S>, the attenuations of all mechanisms that contain T sum to
2^(1 - |T|) * sum over S in T of (-1)^(|S| + 1) w(S). Taking off the heavier ones leaves T's own.
For one and two detectors these are the paper's Eqs. 2 and 1.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.errors import InputError
from driftdem.limits import MAX_CORRELATORS


class Closure(NamedTuple):
    subsets: np.ndarray  # every subset of every mechanism, sorted, padded with -1
    aggregate: sparse.csr_array  # [mechanisms, subsets]: from w to the sum over supersets
    supersets: sparse.csr_array  # [T, m]: how many copies of m strictly contain T


def closure(mechanisms: np.ndarray, width: int) -> Closure:
    """Set up the inversion for `mechanisms` that recur every `width` detectors."""
    weights = (mechanisms >= 0).sum(axis=1)
    if (size := int((2**weights - 1).sum())) > MAX_CORRELATORS:
        raise InputError(
            f"the model's hyperedges need {size:,} correlators; the limit is {MAX_CORRELATORS:,}"
        )
    owner, mask, key, home = map(np.concatenate, zip(*_subsets(mechanisms, width), strict=True))

    _, example, column = np.unique(key, return_index=True, return_inverse=True)
    chosen = (mask[example, None] >> np.arange(mechanisms.shape[1])) & 1 > 0
    beyond = mechanisms.max() + 1
    subsets = np.sort(np.where(chosen, mechanisms[owner[example]], beyond), axis=1)
    subsets[subsets == beyond] = -1
    order = np.lexsort(subsets.T[::-1])
    sign = np.where(np.bitwise_count(mask) % 2, 1.0, -1.0)
    aggregate = sparse.csr_array(
        (sign * 2.0 ** (1 - weights[owner]), (owner, np.argsort(order)[column])),
        shape=(len(mechanisms), len(subsets)),
    )

    whole = mask == 2 ** weights[owner] - 1
    ranked = np.flatnonzero(whole)[np.argsort(home[whole])]
    match = ranked[np.searchsorted(home[ranked], home) % len(ranked)]
    inside = (home[match] == home) & ~whole
    supersets = sparse.csr_array(
        (np.ones(inside.sum()), (owner[match[inside]], owner[inside])), shape=(len(mechanisms),) * 2
    )
    return Closure(subsets[order].astype(np.int32), aggregate, supersets)


def _subsets(mechanisms: np.ndarray, width: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Each subset's mechanism and bit mask, its hash, and its hash once moved to cycle 0."""
    weights = (mechanisms >= 0).sum(axis=1)
    for weight in np.unique(weights):
        rows = np.flatnonzero(weights == weight)
        detectors = mechanisms[rows, :weight]
        masks = np.arange(1, 2**weight)
        chosen = (masks >> np.arange(weight)[:, None]) & 1
        lag = detectors[:, chosen.argmax(axis=0)] // width
        key = home = _mix(detectors) @ chosen.astype(np.uint64)
        for cycles in range(1, lag.max() + 1):
            earlier = _mix(detectors - cycles * width) @ chosen.astype(np.uint64)
            home = np.where(lag == cycles, earlier, home)
        yield np.repeat(rows, len(masks)), np.tile(masks, len(rows)), key.ravel(), home.ravel()


def _mix(values: np.ndarray) -> np.ndarray:
    """Scrambled 64-bit words, whose sum identifies a set."""
    x = values.astype(np.uint64) + np.uint64(1)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        x *= np.uint64(factor)
        x ^= x >> np.uint64(29)
    return x
