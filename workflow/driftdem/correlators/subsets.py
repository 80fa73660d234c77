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
            f"the model's hyperedges need {size:,} correlators; the limit is {MAX_CORRELATORS:,}. "
            "The default method needs none"
        )
    owner, mask, key, home = map(np.concatenate, zip(*_subsets(mechanisms, width), strict=True))

    whole = mask == (2**weights - 1).astype(np.int32)[owner]
    supersets = _supersets(owner, home, whole)
    del home  # millions of subsets: each of these arrays is large
    example, column = np.unique(key, return_index=True, return_inverse=True)[1:]
    del key
    beyond = mechanisms.max() + 1
    subsets = mechanisms.astype(np.int32)[owner[example]]
    for place in range(subsets.shape[1]):
        subsets[mask[example] >> place & 1 == 0, place] = beyond
    subsets.sort(axis=1)
    subsets[subsets == beyond] = -1
    order = np.lexsort(subsets.T[::-1])
    rank = np.argsort(order).astype(np.int32)
    values = (2.0 ** (1 - weights))[owner]
    values[np.bitwise_count(mask) % 2 == 0] *= -1
    aggregate = sparse.csr_array((values, (owner, rank[column])), (len(mechanisms), len(subsets)))
    return Closure(subsets[order], aggregate, supersets)


def _supersets(owner: np.ndarray, home: np.ndarray, whole: np.ndarray) -> sparse.csr_array:
    """From the subsets that are mechanisms themselves, in any cycle."""
    ranked = np.flatnonzero(whole)[np.argsort(home[whole])]
    match = ranked[np.searchsorted(home[ranked], home) % len(ranked)]
    inside = (home[match] == home) & ~whole
    entries = owner[match[inside]], owner[inside]
    return sparse.csr_array((np.ones(inside.sum()), entries), (len(ranked),) * 2)


def _subsets(mechanisms: np.ndarray, width: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Each subset's mechanism and bit mask, its hash, and its hash once moved to cycle 0."""
    weights = (mechanisms >= 0).sum(axis=1)
    for weight in np.unique(weights):
        rows = np.flatnonzero(weights == weight).astype(np.int32)
        detectors = mechanisms[rows, :weight]
        masks = np.arange(1, 2**weight, dtype=np.int32)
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
