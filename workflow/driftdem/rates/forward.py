"""The detection counts that rates predict, to set beside the measured ones."""

import numpy as np
from scipy import sparse

from driftdem.correlators.detections import parity_subsets
from driftdem.correlators.loops import joint_series
from driftdem.correlators.timeline import Timeline
from driftdem.rates.table import Rates, Table
from driftdem.structure.algebra import correlators
from driftdem.structure.arrays import holding, summing

_BLOCK_CELLS = 1 << 21


def flipping(
    subsets: np.ndarray, mechanisms: np.ndarray, owner: np.ndarray, classes: int
) -> sparse.csr_array:
    """[subsets, classes]: how many mechanisms of each class flip the parity of each subset."""
    size = max(mechanisms.max(), subsets.max(initial=0)) + 1
    odd = holding(subsets, size) @ holding(mechanisms, size).T
    odd.data %= 2
    return sparse.csr_array(odd @ holding(owner[:, None], classes))


def expected_fractions(rates: Rates, times: np.ndarray) -> np.ndarray:
    """The detection and coincidence fractions, as [times, series], if the rates were true.

    A series pools the cycles of a shot, and so each class stands at the mean of its copies.
    """
    if rates.axis == "rounds" and len(rates.structure.loops) > 1:
        return _over_loops(rates, times)
    timeline = Timeline(rates.structure, rates.axis)
    subsets, pool, _, copies = parity_subsets(timeline)
    if rates.activity is not None:  # older files have fewer series
        pool, copies = (x[: len(rates.activity.ends)] for x in (pool, copies))
    classes = rates.owner.max() + 1
    by_class = flipping(subsets, *timeline.around, classes)
    # The copies of a subset are flipped by the same classes: a random sum tells which they are.
    key = by_class @ np.random.default_rng(0).integers(1 << 48, size=classes)
    _, first, same = np.unique(key, return_index=True, return_inverse=True)
    by_class, pool = by_class[first], pool @ summing(same).T

    def fractions(rows: np.ndarray) -> np.ndarray:
        z = correlators(by_class, 1 - 2 * rates.pooled(rows).p.T.astype(float))
        return (pool @ (1 - z) / 2).T

    rows, which = np.unique(rates.row(times), return_inverse=True)
    blocks = min(len(rows) * max(classes, len(first)) // _BLOCK_CELLS + 1, len(rows))
    return np.vstack([*map(fractions, np.array_split(rows, blocks))])[which] / copies


def _over_loops(rates: Rates, times: np.ndarray) -> np.ndarray:
    """Loop by loop, with 0 for the series that a time's loop lacks."""
    ends, series = joint_series(rates.structure)
    expected = np.zeros((len(times), len(ends)))
    for part, own in series.items():
        if len(inside := np.flatnonzero((times >= part.start) & (times < part.stop))):
            p = rates.at(rates.row(times[inside]))[:, part.columns]
            steps = np.arange(len(p) + 1)
            alone = Rates(part.structure, "rounds", steps, Table(p, p), p[:0])
            expected[np.ix_(inside, own)] = expected_fractions(alone, steps[:-1])
    return expected
