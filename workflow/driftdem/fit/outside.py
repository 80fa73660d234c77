"""A correction for errors outside the model, such as leakage. See docs/auto.md.

They make detectors fire together more often than any rates explain. The likelihood books what is
left over to the mechanisms of one detector, which can explain anything; but those are the edges to
the boundary, and a decoder that overrates them takes short cuts across the code.
"""

import numpy as np

from driftdem.drift.shrinkage import posterior
from driftdem.fit.sample import Sample
from driftdem.propagation.lanes import LANES
from driftdem.rates.table import HIGHEST
from driftdem.structure.algebra import TINY, attenuation, probability
from driftdem.structure.arrays import shared_pairs

_CERTAIN = 5.0  # standard errors by which the pairs must exceed the model's
_MATERIAL = 0.02  # and the least relative excess
_FURTHEST = 1.25  # beyond the rest, that a unit rises: more is a missing mechanism, not a level
_KEPT = 0.1  # of a one-detector mechanism, whatever the others take from it
_FAINTEST = 0.05  # a correlator nearer to zero than this has lost its rate
_MOST_WORDS, _BLOCK_WORDS = 1 << 27, 1 << 21  # of pairs times batches: in all, and at once
_MOST_PAIRS = 1 << 22  # in the mechanisms of a tile; beyond that the correction is left out


def rebalanced(sample: Sample, level: np.ndarray) -> np.ndarray:
    """Levels raised towards the pair correlations, as far as one-detector mechanisms can pay."""
    t, unit = sample.tiles, sample.tiles.unit
    sizes = (t.mechanisms.detectors >= 0).sum(axis=1)
    lone = sizes == 1
    if (
        lone.all()
        or not lone.any()
        or len(sample.words) < 2
        or sizes @ (sizes - 1) > 2 * _MOST_PAIRS
    ):
        return level
    a = attenuation(level)[t.column]
    pairs, holds = shared_pairs(t.flips, t.tiling.size)
    measured, variance = _correlations(sample, pairs)
    modelled = np.where(variance > 0, holds.T @ a, 0)
    excess = measured.sum() - modelled.sum()
    if excess <= max(_CERTAIN * np.sqrt(variance.sum()), _MATERIAL * modelled.sum()):
        return level

    # Each unit rises as its pairs do, or as all pairs do where its own say little.
    overall = measured.sum() / modelled.sum()
    seen, mean, noise = (
        np.bincount(unit, holds @ x) for x in (measured, overall * modelled, variance)
    )
    scale = mean / np.maximum(noise, TINY)  # to Poisson counts of the same relative error
    factor = overall * posterior(np.maximum(seen * scale, 0), mean * scale + TINY)[0]
    wanted = np.where(lone, 0, a * (np.minimum(factor, overall * _FURTHEST)[unit] - 1))
    mechanism, place = np.nonzero(t.flips >= 0)
    cost, funds = (
        np.bincount(t.flips[mechanism, place], x[mechanism], t.tiling.size)
        for x in (wanted, a * lone)
    )
    paid = (1 - _KEPT) * funds.sum() / max(cost[funds > 0].sum(), (1 - _KEPT) * funds.sum())
    left = np.maximum(funds - paid * cost, _KEPT * funds)[t.flips.max(axis=1)]
    a = t.by_column(np.where(lone, left, a + paid * wanted)) / t.by_column(np.ones(len(a)))
    return np.minimum(probability(a), HIGHEST)


def _correlations(sample: Sample, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The attenuation that each pair shares (the paper's Eq. 1), and its variance; 0 if unknown.

    The product of the two means is taken from tiles just far enough apart to share no error, so
    that drift does not pass for a correlation.
    """
    t, words = sample.tiles, sample.words[:-1]  # the last batch may have empty lanes
    words = np.ascontiguousarray(words[:: len(words) * pairs.shape[1] // _MOST_WORDS + 1].T)
    lanes = min(1 + -(-3 * t.margin // max(t.tiling.step, 1)), LANES // 2)
    others = words << np.uint32(lanes) | words >> np.uint32(LANES - lanes)
    blocks = np.array_split(pairs, pairs.shape[1] * words.shape[1] // _BLOCK_WORDS + 1, axis=1)
    n = words.shape[1] * LANES
    same, apart = (
        1 - 2 / n * np.hstack([np.bitwise_count(words[i] ^ x[j]).sum(axis=1) for i, j in blocks])
        for x in (words, others)
    )
    known = np.minimum(same, apart) > _FAINTEST
    same, apart = (np.where(known, x, 1) for x in (same, apart))
    fired = np.bitwise_count(words).sum(axis=1) / n
    shared, own = np.log(same / apart) / 2, (fired * (1 - fired))[pairs].prod(axis=0)
    return shared, known * (2 * np.maximum(shared, 0) + 8 * own / apart**2 + 4 / n) / n
