"""Between edges and series: a kind of edge drifts as one, and each copy has a level of its own."""

import numpy as np

from driftdem.compiled import kernel

CEILING = 0.45  # at one half, events would say nothing and a rate could never come down

# Columns of an edge's running sums: its posteriors, their squares, and its counts beside those
# that its kind would have given.
_COUNTS, _SQUARES, _SEEN, _EXPECTED = range(4)
_COPY_PRIOR = 20.0  # counts for which a copy of an edge is taken to be like the others
_FIRST_SHARPNESS = 0.8  # typical at p = 0.004; it weighs as one count
_LEAST_SHARPNESS = 0.2  # bounds the step that one vague posterior can cause


def initial(edges: int) -> np.ndarray:
    return np.tile([1 / _FIRST_SHARPNESS, 1, _COPY_PRIOR, _COPY_PRIOR], (edges, 1))


def relative_variance(sums: np.ndarray) -> np.ndarray:
    """Of each copy's level."""
    return 1 / sums[:, _SEEN]


@kernel(fastmath=True)
def pool(
    posteriors: np.ndarray,
    frames: int,
    p: np.ndarray,
    series: np.ndarray,
    rate: np.ndarray,
    sums: np.ndarray,
) -> np.ndarray:
    """Take in a step's posteriors, summed and squared, that were inferred at probabilities `p`.

    Returns for each series, whose relative `rate` gave `p`: the counts, their mean, and the
    mean's response to the rate. Series 0, the chip, gets only its counts.
    """
    signal = np.empty(len(p))
    for m in range(len(p)):
        q = posteriors[0, m]
        sums[m, _COUNTS] += q
        sums[m, _SQUARES] += posteriors[1, m] - q * p[m]
        sharpness = min(max(sums[m, _SQUARES] / sums[m, _COUNTS], _LEAST_SHARPNESS), 1.0)
        signal[m] = sharpness * frames * p[m]
    if len(p) >= len(rate):  # some kinds have several copies
        for m in range(len(p)):
            seen = sums[m, _SEEN]
            sums[m, _SEEN] = max(seen + posteriors[0, m] - frames * p[m] + signal[m], 1.0)
            sums[m, _EXPECTED] *= 1 + signal[m] / seen
    pooled = np.zeros((3, len(rate)))
    for m in range(len(p)):
        pooled[0, series[m]] += posteriors[0, m]
        pooled[1, series[m]] += frames * p[m]
        pooled[2, series[m]] += signal[m]
    pooled[2] /= rate
    pooled[0, 0] = pooled[0].sum()
    return pooled


@kernel(fastmath=True)
def spread(prior: np.ndarray, series: np.ndarray, rate: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """The probability of each edge, from the relative `rate` of its series."""
    p = np.empty(len(prior), np.float32)
    for m in range(len(p)):
        p[m] = rate[series[m]]
    for m in range(len(p)):
        p[m] = min(p[m] * prior[m] * sums[m, _SEEN] / sums[m, _EXPECTED], CEILING)
    return p
