from itertools import product

import numpy as np
import pytest

from driftdem.tracker.chains import Chains, as_words, explain

# A ladder of six detectors, with a diagonal and a boundary at either end.
ENDS = np.array(
    [[0, -1], [1, -1], [0, 1], [0, 2], [1, 3], [0, 3], [2, 3], [2, 4], [3, 5], [4, 5], [4, -1]]
)
P = np.random.default_rng(0).uniform(0.001, 0.004, len(ENDS)).astype(np.float32)


def posteriors(fired, p=P, ends=ENDS):
    """With the spare bits of the byte set, as a file may have them."""
    shot = np.array([[0xC0 + sum(1 << d for d in fired)]], np.uint8)
    return explain(as_words(shot, 6), *Chains.of(ends, 6), p)


@pytest.mark.parametrize("fired", [(), (0,), (2,), (0, 3), (1, 2), (2, 5), (0, 1, 4)])
def test_posteriors_are_near_those_of_brute_force(fired):
    errors = np.array(list(product((0, 1), repeat=len(ENDS))))
    flips = (ENDS[:, :, None] == np.arange(6)).sum(axis=1)
    errors = errors[(errors @ flips % 2 == np.isin(np.arange(6), fired)).all(axis=1)]
    weights = np.where(errors, P, 1 - P).prod(axis=1)
    exact = weights @ errors / weights.sum()
    assert posteriors(fired) == pytest.approx(np.column_stack([exact, exact**2]), abs=0.02)


def test_noisy_rates_and_long_chains_are_left_to_the_whole_graph():
    assert posteriors((0,), np.where(np.arange(len(P)) == 3, 0.1, P).astype(np.float32)) is None
    assert posteriors((5,), P[:-1], ENDS[:-1]) is None  # three edges from the boundary
