from itertools import product

import numpy as np
import pytest

from driftdem.correlators.timeline import Chunk
from driftdem.tracker.graph import propagate


@pytest.mark.parametrize("syndrome", range(4))
def test_posteriors_on_a_tree_equal_brute_force(syndrome):
    edges, p = np.array([[0, -1], [0, 1], [1, -1]]), np.array([0.1, 0.2, 0.03])
    errors = np.array(
        [e for e in product((0, 1), repeat=3) if (e[0] ^ e[1]) + 2 * (e[1] ^ e[2]) == syndrome]
    )
    weights = np.where(errors, p, 1 - p).prod(axis=1)
    chunk = Chunk.of(np.array([[syndrome]], np.uint8), 0, 8, 0, 1)
    total, squares = propagate(*chunk[:3], 1, np.ones(2, np.float32), edges, p.astype(np.float32)).T
    assert total == pytest.approx(weights @ errors / weights.sum(), rel=1e-3)
    assert squares == pytest.approx(total**2, rel=1e-3)
