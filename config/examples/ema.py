"""An exponential moving average of the parity counts: the estimator of own_method.yaml."""

import numpy as np
from scipy.signal import lfilter


def estimate(data, *, memory=1000):
    """The rates in each time bin, from all earlier bins weighted by exp(-age / memory)."""
    keep = np.exp(-(data.edges[1] - data.edges[0]) / memory)
    odd = lfilter([1], [1, -keep], data.odd, axis=0)
    samples = lfilter([1], [1, -keep], data.samples)
    return data.invert(odd, samples)
