"""One rate for each class, from the whole record."""

import numpy as np

from driftdem.correlators.counts import Counts
from driftdem.rates.table import Rates
from driftdem.windows.estimates import Windows


def static(counts: Counts) -> Rates:
    windows = Windows(counts)
    p, stderr = windows.whole()
    return windows.finish(np.array([0, counts.edges[-1]]), p[None], stderr[None], "static")
