"""Events drawn from the model, at a cost that follows the errors and not the mechanisms."""

import numpy as np

from driftdem.compiled import kernel
from driftdem.propagation.lanes import LANES
from driftdem.rates.table import HIGHEST


@kernel
def draw(
    flips: np.ndarray,
    bins: np.ndarray,
    level: np.ndarray,
    unit: np.ndarray,
    drift: np.ndarray,
    seed: int,
    words: np.ndarray,
    drawn: np.ndarray,
) -> None:
    """Fire mechanism m with probability level[m] * drift[bin, unit[m]], in each lane of each batch.

    An exponential clock proposes lanes at a rate that none exceeds, and the excess is rejected.
    """
    np.random.seed(seed)
    clock, top = np.random.exponential(), np.zeros(drift.shape[1], np.float32)
    for b in range(len(bins)):
        if b == 0 or (bins[b] != bins[b - 1]).any():
            top[:] = 0
            for lane in range(LANES):
                if lane == 0 or bins[b, lane] > bins[b, lane - 1]:
                    np.maximum(top, drift[bins[b, lane]], top)
        for m in range(len(level)):
            bound = min(level[m] * top[unit[m]], HIGHEST)
            hazard = bound * (1 + bound)  # at least -ln(1 - bound)
            lane = 0
            while clock < hazard * (LANES - lane):
                lane = min(lane + int(clock / hazard), LANES - 1)
                p = min(level[m] * drift[bins[b, lane], unit[m]], HIGHEST)
                if bins[b, lane] >= 0 and np.random.random() * -np.expm1(-hazard) < p:
                    drawn[m] += 1
                    for d in flips[m]:
                        if d >= 0:
                            words[b, d] ^= np.uint32(1 << lane)
                lane += 1
                clock = np.random.exponential()
            clock -= hazard * (LANES - lane)
