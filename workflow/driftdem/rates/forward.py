"""The activity that rates predict, to set beside the measured one."""

import numpy as np

from driftdem.correlators.detections import parity_subsets
from driftdem.correlators.loops import joint_series
from driftdem.correlators.timeline import Timeline
from driftdem.rates.table import Rates, Table
from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.arrays import holding, summing

_BLOCK_CELLS = 1 << 21


def expected_fractions(rates: Rates, times: np.ndarray) -> np.ndarray:
    """The detection and coincidence fractions, as [times, series], if the rates were true.

    A series pools the cycles of a shot, and so each class stands at the mean of its copies.
    """
    if rates.axis == "rounds" and len(rates.structure.loops) > 1:
        return _over_stretches(rates, times)
    frames = Timeline(rates.structure, rates.axis)
    subsets, pool, _, copies = parity_subsets(frames)
    mechanisms, owner = frames.around
    size = max(mechanisms.max(), subsets.max()) + 1
    odd = holding(subsets, size) @ holding(mechanisms, size).T
    odd.data %= 2
    classes = rates.owner.max() + 1
    by_class = odd @ holding(owner[:, None], classes)
    # The copies of a subset are flipped by the same classes: a random sum tells which they are.
    key = by_class @ np.random.default_rng(0).integers(1 << 48, size=classes)
    _, first, same = np.unique(key, return_index=True, return_inverse=True)
    by_class, pool = by_class[first], pool @ summing(same).T

    def fractions(rows: np.ndarray) -> np.ndarray:
        p = rates.pooled(rows).p.T.astype(float)
        parity = probability(by_class @ attenuation(p))
        if p.max() > 0.5:
            parity = np.where(by_class @ (p > 0.5) % 2, 1 - parity, parity)
        return (pool @ parity).T

    rows, which = np.unique(rates.row(times), return_inverse=True)
    blocks = min(len(rows) * max(classes, len(first)) // _BLOCK_CELLS + 1, len(rows))
    return np.vstack([*map(fractions, np.array_split(rows, blocks))])[which] / copies


def _over_stretches(rates: Rates, times: np.ndarray) -> np.ndarray:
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
