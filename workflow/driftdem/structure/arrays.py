"""Lists of lists as arrays: rows padded with -1, and ranges laid end to end."""

from collections.abc import Iterable
from itertools import combinations, zip_longest

import numpy as np
from scipy import sparse


def padded(rows: Iterable[tuple[int, ...]]) -> np.ndarray:
    """Rows of unequal length as one array, padded with -1."""
    return np.array(list(zip_longest(*rows, fillvalue=-1)), dtype=np.int64, ndmin=2).T.copy()


def ranges(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every number of every range [start, stop): the range that it is in, and the number."""
    place = np.repeat(np.arange(len(start)), stop - start)
    return place, np.arange(len(place)) + (stop - np.cumsum(stop - start))[place]


def within(rows: np.ndarray, first: int, last: int) -> np.ndarray:
    """The numbers in [first, last), counted from `first`, with -1 for the others."""
    return np.where((rows >= first) & (rows < last), rows - first, -1)


def holding(rows: np.ndarray, size: int) -> sparse.csr_array:
    """[rows, size]: how often each padded row holds each number."""
    row, column = np.nonzero(rows >= 0)
    return sparse.csr_array((np.ones(len(row), int), (row, rows[row, column])), (len(rows), size))


def shared_pairs(rows: np.ndarray, size: int) -> tuple[np.ndarray, sparse.csr_array]:
    """The pairs that share a padded row, as [2, pairs] with the lower first; and [rows, pairs]."""
    places = np.array([*combinations(range(rows.shape[1]), 2)], int).reshape(-1, 2)
    first, second = (rows[:, k] for k in places.T)
    real = (first >= 0) & (second >= 0)
    low, high = np.sort([first[real], second[real]], axis=0)
    keys, pair = np.unique(low.astype(np.int64) * size + high, return_inverse=True)
    starts = np.append(0, np.cumsum(real.sum(axis=1)))
    holds = sparse.csr_array((np.ones(len(pair)), pair, starts), (len(rows), len(keys)))
    return np.array(np.divmod(keys, size)), holds


def summing(groups: np.ndarray) -> sparse.csr_array:
    """The [groups, items] matrix that adds up the items of each group."""
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
