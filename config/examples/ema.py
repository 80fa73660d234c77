"""An exponential moving average of the parity counts: the estimator of own_method.yaml."""

import numpy as np
from scipy.signal import lfilter


def estimate(data, *, memory=1000):
    """Each bin's rates and standard errors, from earlier bins weighted by exp(-age / memory)."""
    keep = np.exp(-(data.edges[1] - data.edges[0]) / memory)
    odd = lfilter([1], [1, -keep], data.odd, axis=0)
    samples = lfilter([1], [1, -keep], data.samples)
    variance = lfilter([1], [1, -(keep**2)], data.variance * data.samples[:, None], axis=0)
    return data.invert(odd, samples), np.sqrt(variance) / np.maximum(samples, 1)[:, None]
