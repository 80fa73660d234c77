"""The activity that rates predict, to set beside the measured one."""

import numpy as np
from scipy import sparse

from driftdem.correlators.activity import probes
from driftdem.correlators.frames import Frames
from driftdem.rates.table import Rates
from driftdem.structure.algebra import attenuation, probability


def expected_fractions(rates: Rates, times: np.ndarray) -> np.ndarray:
    """The detection and coincidence fractions, as [times, series], if the rates were true."""
    frames = Frames(rates.structure, rates.axis)
    subsets, pool, _, copies = probes(frames)
    if rates.axis == "shots":
        owner, _, mechanisms = rates.columns.mechanisms
    else:  # the frame's own mechanisms and those that reach in from either side
        lags = np.arange(-frames.reach, frames.reach + 1)[:, None, None]
        moved = frames.mechanisms + lags * frames.width
        mechanisms = np.where(frames.mechanisms < 0, -1, moved).reshape(-1, moved.shape[2])
        owner = np.tile(np.arange(rates.structure.bulk), len(lags))
    size = max(mechanisms.max(), subsets.max()) + 1
    odd = _incidence(subsets, size) @ _incidence(mechanisms, size).T
    odd.data %= 2
    rows, which = np.unique(rates.row(times), return_inverse=True)
    by_class = odd @ _incidence(owner[:, None], rates.p.shape[1])
    p = rates.p[rows].T
    parity = probability(by_class @ attenuation(p))
    parity = np.where(by_class @ (p > 0.5) % 2, 1 - parity, parity)
    return (pool @ parity).T[which] / copies


def _incidence(rows: np.ndarray, size: int) -> sparse.csr_array:
    row, column = np.nonzero(rows >= 0)
    return sparse.csr_array((np.ones(len(row), int), (row, rows[row, column])), (len(rows), size))
