"""Rates from the probabilities of a frame's mechanisms."""

from typing import Any

import numpy as np

from driftdem.correlators.activity import Activity
from driftdem.correlators.counts import count_ends
from driftdem.correlators.frames import Frames
from driftdem.events.record import Events
from driftdem.rates.checks import above_half
from driftdem.rates.table import Rates
from driftdem.rates.windows import end_rates


def assemble(
    frames: Frames,
    events: Events,
    edges: np.ndarray,
    p: np.ndarray,
    variance: np.ndarray,
    activity: Activity,
    info: dict[str, Any],
) -> Rates:
    """`p` and `variance` are [bins, mechanisms]. Over shots, each mechanism becomes a class."""
    s = frames.structure
    if frames.axis == "shots":
        s, _ = s.split(np.ones(len(s.classes), bool))
    p = np.ascontiguousarray(np.where(above_half(s, frames.axis, activity), 1 - p, p), np.float32)
    ends = np.zeros((0, 2))
    if frames.axis == "rounds":
        ends = end_rates(s, p, count_ends(frames, events))
    info = {**info, "axis": frames.axis, "shots": events.shots, "clipped": 0}
    stderr = np.sqrt(np.ascontiguousarray(variance, np.float32))
    return Rates(s, frames.axis, edges, p, stderr, ends, info, activity)
