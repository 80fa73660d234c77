"""The bias of belief propagation, measured on a twin of the sample that is drawn from the model."""

from typing import NamedTuple

import numpy as np

from driftdem.drift.shrinkage import posterior
from driftdem.fit.sample import Sample, Tally

_CHEAP = 1 << 27  # links times tiles: a twin this small is drawn several times over
_MOST_COPIES = 4  # beyond which the twin's noise is lost in the record's
_LEAST_NOISE = 0.02  # variance of a posterior count about its errors, for each error


class Bias(NamedTuple):
    """By unit: the factor by which posterior counts are off, and its relative variance."""

    factor: np.ndarray
    spread: np.ndarray

    def removed(self, tally: Tally, unit: np.ndarray) -> Tally:
        seen = tally.seen / self.factor.astype(np.float32)[:, None]
        return tally._replace(seen=seen, seen_total=tally.seen_total / self.factor[unit])


def measure_bias(sample: Sample, level: np.ndarray, drift: np.ndarray, seed: int) -> Bias:
    """The errors that were drawn are known, so their own fluctuation is taken out."""
    tiles = sample.tiles
    copies = int(np.clip(_CHEAP // (len(sample) * len(tiles.graph.checks)), 1, _MOST_COPIES))
    twin, drawn = sample.twin(level, drift, copies, seed)
    tally = twin.infer(level, drift)
    seen, mean = (np.bincount(tiles.layout.unit, x) for x in (tally.seen_total, tally.mean_total))
    seen = np.maximum(seen - tally.sharp * (drawn - mean), 0)
    noise = np.maximum(tally.sharp * (1 - tally.sharp), _LEAST_NOISE)
    common = (seen.sum() + 1) / (mean.sum() + 1)
    factor, variance, _ = posterior(seen / noise, common * mean / noise)
    return Bias(common * factor, variance / factor**2)
