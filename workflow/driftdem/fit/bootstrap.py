"""The bias of belief propagation, from a parametric bootstrap: a sample drawn from the model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from driftdem.compiled import kernel
from driftdem.drift.shrinkage import posterior
from driftdem.fit.sample import Sample, Tally
from driftdem.propagation.lanes import LANES
from driftdem.rates.table import HIGHEST

_CHEAP = 1 << 27  # links times windows: a sample this small is drawn several times over
_MOST_COPIES = 4  # beyond which the bootstrap's noise is lost in the record's
_LEAST_NOISE = 0.02  # variance of a posterior count about its errors, for each error
_CERTAIN = 0.9999  # the highest probability that is drawn, since a hazard must be finite


class Bias(NamedTuple):
    """By unit: the factor by which posterior counts are off, and its relative variance."""

    factor: np.ndarray
    spread: np.ndarray

    def removed(self, tally: Tally, unit: np.ndarray) -> Tally:
        seen = tally.seen / self.factor.astype(np.float32)[:, None]
        return tally._replace(seen=seen, seen_total=tally.seen_total / self.factor[unit])


def measure_bias(sample: Sample, level: np.ndarray, drift: np.ndarray, seed: int) -> Bias:
    """The errors that were drawn are known, so their own fluctuation is taken out."""
    windows = sample.windows
    copies = int(np.clip(_CHEAP // (len(sample) * len(windows.graph.checks)), 1, _MOST_COPIES))
    bins = np.repeat(sample.bins, copies, axis=0)
    flips, unit, size = windows.flips, windows.unit, windows.spacetime.size
    words, fired = draw(flips, size, bins, level[windows.column], unit, drift.T, seed, HIGHEST)
    if sample.faults.size:
        hit = sample.faults.max(axis=0)[unit] > 0
        ones = np.ones(hit.sum())
        words ^= draw(flips[hit], size, bins, ones, unit[hit], sample.faults, ~seed)[0]
    tally = replace(sample, words=words, bins=bins).infer(level, drift)
    drawn, seen, mean = (
        np.bincount(windows.layout.unit, x)
        for x in (windows.by_column(fired), tally.seen_total, tally.mean_total)
    )
    seen = np.maximum(seen - tally.information * (drawn - mean), 0)
    noise = np.maximum(tally.information * (1 - tally.information), _LEAST_NOISE)
    common = (seen.sum() + 1) / (mean.sum() + 1)
    factor, variance, _ = posterior(seen / noise, common * mean / noise)
    return Bias(common * factor, variance / factor**2)


def draw(
    flips: np.ndarray,
    size: int,
    bins: np.ndarray,
    level: np.ndarray,
    unit: np.ndarray,
    drift: np.ndarray,
    seed: int,
    highest: float = _CERTAIN,
) -> tuple[np.ndarray, np.ndarray]:
    """Fire mechanism m with probability level[m] * drift[bin, unit[m]], in each lane of each batch.

    Returns the events, as a word for each batch and each of `size` detectors, and how often each
    mechanism fired. The cost follows the errors and not the mechanisms.
    """
    words, fired = np.zeros((len(bins), size), np.uint32), np.zeros(len(level), np.int64)
    changes = np.append(True, (bins[1:] != bins[:-1]).any(axis=1))
    rates = level.astype(np.float32), unit, np.ascontiguousarray(drift), highest
    top = np.zeros(drift.shape[1], np.float32)
    _draw(flips, bins, changes, *rates, seed % 2**32, top, words, fired)
    return words, fired


@kernel
def _draw(
    flips: np.ndarray,
    bins: np.ndarray,
    changes: np.ndarray,
    level: np.ndarray,
    unit: np.ndarray,
    drift: np.ndarray,
    highest: float,
    seed: int,
    top: np.ndarray,
    words: np.ndarray,
    fired: np.ndarray,
) -> None:
    """An exponential clock proposes lanes at a rate that none exceeds; the excess is rejected."""
    np.random.seed(seed)
    clock = np.random.exponential()
    for b in range(len(bins)):
        for lane in range(LANES if changes[b] else 0):
            if lane == 0 or bins[b, lane] > bins[b, lane - 1]:
                for u in range(len(top)):
                    if lane == 0 or drift[bins[b, lane], u] > top[u]:
                        top[u] = drift[bins[b, lane], u]
        for m in range(len(level)):
            bound = min(level[m] * top[unit[m]], highest)
            # The first form is cheaper, and no less than the second up to one half.
            hazard = bound * (1 + bound) if bound < 0.5 else -np.log1p(-bound)
            lane = 0
            while clock < hazard * (LANES - lane):
                lane = min(lane + np.int64(clock / hazard), LANES - 1)  # type: ignore[assignment]
                p = min(level[m] * drift[bins[b, lane], unit[m]], highest)
                if bins[b, lane] >= 0 and np.random.random() * -np.expm1(-hazard) < p:
                    fired[m] += 1
                    for k in range(flips.shape[1]):
                        if flips[m, k] >= 0:
                            words[b, flips[m, k]] ^= np.uint32(1 << lane)
                lane += 1
                clock = np.random.exponential()
            clock -= hazard * (LANES - lane)
