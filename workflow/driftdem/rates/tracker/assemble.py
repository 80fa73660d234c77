"""Rates from the probabilities of a frame's mechanisms."""

from typing import Any

import numpy as np

from driftdem.correlators.activity import Activity
from driftdem.correlators.counts import Counts
from driftdem.rates.table import Rates, Table
from driftdem.rates.tracker.carriers import Carriers, Estimate
from driftdem.rates.windows import end_rates


def assemble(
    carriers: Carriers,
    edges: np.ndarray,
    found: Estimate,
    info: dict[str, Any],
    activity: Activity | None = None,
    ends: Counts | None = None,
) -> Rates:
    """Over shots, each mechanism becomes a column of its own."""
    frames, s = carriers.frames, carriers.frames.structure
    apart = s.copies > 1 if frames.axis == "shots" else None
    p, variance = (np.ascontiguousarray(x.T, np.float32) for x in found)
    p[:, carriers.high] = 1 - p[:, carriers.high]
    once = end_rates(s, p, ends) if frames.axis == "rounds" else np.zeros((0, 2))
    info = {"method": "auto", "axis": frames.axis, "clipped": 0, **info}
    return Rates(s, frames.axis, edges, Table(p, np.sqrt(variance)), once, info, activity, apart)


def moving_rows(found: Estimate, errors: float) -> np.ndarray:
    """The bins at which some rate has moved by so many standard errors since the last such bin.

    Over shots only these are worth a new decoding graph.
    """
    rows = [0]
    p, stderr = np.ascontiguousarray(found.p.T), np.sqrt(found.variance.T, order="C")
    for b in range(1, len(p)):
        if (abs(p[b] - p[rows[-1]]) > errors * np.minimum(stderr[b], stderr[rows[-1]])).any():
            rows.append(b)
    return np.array(rows)
