"""Rates from the probabilities of a frame's mechanisms."""

from typing import Any

import numpy as np

from driftdem.rates.table import Rates, Table, guess_ends
from driftdem.rates.tracker.carriers import Carriers, Estimate


def assemble(carriers: Carriers, bounds: np.ndarray, found: Estimate, **info: Any) -> Rates:
    """Row i holds between `bounds` i and i + 1. Over shots, each mechanism is a column."""
    s, axis = carriers.frames.structure, carriers.frames.axis
    apart = s.copies > 1 if axis == "shots" else None
    p, variance = (np.ascontiguousarray(x.T, np.float32) for x in found)
    p[:, carriers.high] = 1 - p[:, carriers.high]
    ends = guess_ends(s, p) if axis == "rounds" else np.zeros((0, 2))
    info = {"method": "auto", "axis": axis, "clipped": 0, "causal": True, **info}
    return Rates(s, axis, bounds, Table(p, np.sqrt(variance)), ends, info, apart=apart)
