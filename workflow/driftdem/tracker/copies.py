"""From edges to time series and back.

The copies of an edge in the cycles of a shot drift as one series, and each has its own mean rate.
"""

import numpy as np

from driftdem.compiled import kernel

_F = np.float32  # enough for a step's share of a sum, and much faster to divide
CEILING = 0.45  # at one half, events would say nothing and a rate could never come down

# Columns of an edge's running sums: its posteriors, their squares, and its counts beside those
# that its kind would have given.
_COUNTS, _SQUARES, _SEEN, _EXPECTED = range(4)
_COPY_PRIOR = 20.0  # counts for which a copy of an edge is taken to be like the others
# The fraction of observed information: 1 for an edge whose every flip is seen for certain.
_FIRST_INFORMATION = 0.8  # typical at p = 0.004; it weighs as one count
_LEAST_INFORMATION = 0.2  # bounds the step that one vague posterior can cause


def initial(edges: int) -> np.ndarray:
    """The running sums before any event."""
    return np.tile([1 / _FIRST_INFORMATION, 1, _COPY_PRIOR, _COPY_PRIOR], (edges, 1))


def relative_variance(sums: np.ndarray) -> np.ndarray:
    """The relative variance of each copy's own mean rate."""
    return 1 / sums[:, _SEEN]


@kernel(fastmath=True)
def pool(
    posteriors: np.ndarray,
    samples: int,
    p: np.ndarray,
    chip: float,
    series: np.ndarray,
    rate: np.ndarray,
    sums: np.ndarray,
) -> np.ndarray:
    """Take in a step's posteriors, summed and squared, that were inferred at probabilities `p`.

    Returns for each series, whose relative `rate` gave `p`: the counts, their mean, and the
    mean's response to the rate. Series 0 is all edges, whose priors add up to `chip`.
    """
    signal = np.empty(len(p), _F)
    for m in range(len(p)):
        q = posteriors[m, 0]
        sums[m, _COUNTS] += q
        sums[m, _SQUARES] += posteriors[m, 1] - q * p[m]
        information = _F(sums[m, _SQUARES]) / _F(sums[m, _COUNTS])
        signal[m] = min(max(information, _F(_LEAST_INFORMATION)), _F(1)) * _F(samples) * p[m]
    if len(p) >= len(rate):  # some kinds have several copies
        for m in range(len(p)):
            seen = sums[m, _SEEN]
            sums[m, _SEEN] = max(seen + posteriors[m, 0] - samples * p[m] + signal[m], 1.0)
            sums[m, _EXPECTED] += signal[m] * _F(sums[m, _EXPECTED]) / _F(seen)
    pooled = np.zeros((3, len(rate)))
    counts = mean = response = 0.0  # of a run of one series, which adds up faster in registers
    for m in range(len(p)):
        counts, mean, response = counts + posteriors[m, 0], mean + p[m], response + signal[m]
        if m + 1 == len(p) or series[m + 1] != series[m]:
            pooled[0, series[m]] += counts
            pooled[1, series[m]] += samples * mean
            pooled[2, series[m]] += response
            counts = mean = response = 0.0
    pooled[2] /= rate
    pooled[:, 0] = pooled[0].sum(), samples * chip * rate[0], samples * chip
    return pooled


@kernel(fastmath=True)
def probabilities(
    prior: np.ndarray, series: np.ndarray, rate: np.ndarray, sums: np.ndarray
) -> np.ndarray:
    """The probability of each edge, from the relative `rate` of its series."""
    p = np.empty(len(prior), _F)
    for m in range(len(p)):
        p[m] = rate[series[m]]
    for m in range(len(p)):
        p[m] = min(p[m] * _F(prior[m] * sums[m, _SEEN]) / _F(sums[m, _EXPECTED]), _F(CEILING))
    return p
