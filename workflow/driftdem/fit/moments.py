"""Correlators of the whole record, where a sample is all that belief propagation can afford.

On a code with no matching graph a pass is dear and says little of each of its many mechanisms.
"""

from typing import NamedTuple

import numpy as np

from driftdem.correlators.counts import closure_of, count
from driftdem.correlators.timeline import Timeline
from driftdem.errors import InputError
from driftdem.events.record import Events
from driftdem.windows.estimates import Windows

_BINS = 12  # enough for a variance, and few enough for millions of correlators


class Moments(NamedTuple):
    """An estimate of each column, which may be negative, from so many `samples`."""

    p: np.ndarray
    variance: np.ndarray
    samples: int

    def exposure(self, level: np.ndarray) -> np.ndarray:
        """The trials of a Poisson count that would have the same error."""
        return level / np.maximum(self.variance, level / self.samples)


def measure_moments(timeline: Timeline, events: Events) -> Moments | None:
    """None if the model needs more correlators than can be counted."""
    try:
        bin = -(-timeline.length(events.shots) // _BINS)
        windows = Windows(count(timeline.structure, events, timeline.axis, bin), pool=False)
    except InputError:
        return None
    p, stderr = windows.whole()
    closure_of.cache_clear()  # it is as large as all the rest of the fit
    variance = np.bincount(timeline.owner, stderr**2) / np.bincount(timeline.owner)
    return Moments(p, variance[timeline.owner], int(windows.samples.sum()))
