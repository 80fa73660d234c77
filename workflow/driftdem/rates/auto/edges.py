"""The rates of the carrying edges, by expectation-maximisation.

An edge's rate is its level times factors that drift: the chip's, its sites' and its own. Each pass
infers which edges fired under the present rates, and refits the level and each factor to that.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from driftdem.correlators.frames import Chunk
from driftdem.events.record import Events
from driftdem.progress import progress
from driftdem.rates.auto.calibration import measure_bias
from driftdem.rates.auto.factors import Factor, Tally, choose, refit
from driftdem.rates.levels import shrink
from driftdem.rates.moments import summing
from driftdem.rates.tracker.carriers import HIGHEST, Carriers
from driftdem.rates.tracker.graph import propagate
from driftdem.threads import threaded

_CHUNK_CELLS = 1 << 25
_FEW = 100  # edges in a shot, up to which the copies of one in each cycle may drift apart
_FEWEST_PASSES, _MOST_PASSES = 8, 40
_CALIBRATIONS = (2, 5, 15)
_SETTLED = 0.15  # root-mean-square change in two passes, in standard errors


class Estimate(NamedTuple):
    """Probabilities and their variances, as [edges or mechanisms, bins]."""

    p: np.ndarray
    variance: np.ndarray


def fit_edges(carriers: Carriers, events: Events, edges: np.ndarray) -> Estimate:
    """Fit in the bins that `edges` bound; with one bin, the model is static."""
    samples = carriers.frames.samples(events.shots, edges)
    level = prior = carriers.prior
    kinds = carriers.kinds
    series = kinds if len(kinds) > _FEW else np.arange(len(kinds))
    pool = summing(series)
    factors: list[Factor] = []
    drift, moving = np.ones((pool.shape[0], len(samples))), np.zeros((pool.shape[0], 1))
    bias, doubt = np.ones(1), np.zeros(len(prior))
    p = earlier = level[:, None] * drift[series]
    for step in progress(range(_MOST_PASSES), "fitting"):
        seen, sharp = _expectation(carriers, events, edges, p)
        mean = p * samples
        total = mean.sum(axis=1)
        if step in _CALIBRATIONS:
            bias, doubt = measure_bias(carriers, p, samples, sharp)
        seen /= bias

        # Newton's step is 1 / sharp times the plain one, less for what all edges have in common.
        common = (seen.sum() + 1) / (total.sum() + 1)
        effective = seen.sum(axis=1) - (1 - sharp) * total * common
        factor, spread = shrink(effective, sharp * total * prior / level, kinds)
        ratio = np.maximum(prior * factor / level / common, 0.2) ** np.minimum(1.5 * sharp, 1)
        level = np.minimum(level * common * ratio, HIGHEST)

        if len(samples) > 1 and step % 2:  # shapes cost more than levels
            tally = Tally(
                seen=pool @ seen,
                predicted=pool @ (mean * (common * (1 + sharp * (ratio - 1)))[:, None]),
                mean=pool @ (mean * (common * ratio)[:, None]),
                sharp=pool @ (sharp * total) / (pool @ total),
            )
            factors = (
                refit(factors, tally)
                if factors
                else choose(carriers.sites, (summing(kinds) @ pool.T).sign(), tally)
            )
            drift = reduce(np.multiply, (f.spread(f.x) for f in factors))
            moving = reduce(np.add, (f.spread(f.variance / f.x**2) for f in factors))
        p = np.minimum(level[:, None] * drift[series], HIGHEST)
        if step % 2:
            # An edge that is easily confused also inherits errors from its neighbours' levels.
            variance = p**2 * (
                moving[series] + ((spread + doubt / sharp**2) * (2 - sharp))[:, None]
            )
            if step + 1 >= _FEWEST_PASSES and np.mean((p - earlier) ** 2 / variance) < _SETTLED**2:
                break
            earlier = p
    return Estimate(p, variance)


def _expectation(
    carriers: Carriers, events: Events, edges: np.ndarray, p: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Posterior counts, [edges, bins], and the part of its own errors that each edge receives."""

    def infer(chunk: Chunk) -> tuple[slice, np.ndarray, np.ndarray]:
        bins, cuts = chunk.bins(edges)
        rows = np.ascontiguousarray(p.T[bins], np.float32)
        found = np.zeros(rows.shape), np.zeros(len(p))
        propagate(*chunk[:3], carriers.signs, cuts, carriers.ends, rows, *found)
        return bins, *found

    total, squares = np.zeros(p.shape[::-1]), np.zeros(len(p))
    chunks = carriers.frames.chunks(events, max(_CHUNK_CELLS // len(p), 1024))
    for bins, counts, squared in threaded(infer, chunks):
        total[bins] += counts
        squares += squared
    sums = total.sum(axis=0)
    mean = sums / carriers.frames.samples(events.shots, edges).sum()
    sharp = (squares - mean * sums + 1) / (sums * (1 - mean) + 1.25)
    return total.T, np.clip(sharp, 0.05, 1)
