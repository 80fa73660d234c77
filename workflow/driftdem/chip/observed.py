"""What rates say of each class over the whole record: its attenuation, and how well it is known."""

from typing import NamedTuple

import numpy as np

from driftdem.rates.factored import Factored
from driftdem.rates.table import HIGHEST, Rates
from driftdem.structure.algebra import TINY, attenuation
from driftdem.structure.snapshot import Snapshot

_ACCIDENTS = 2.0  # least variance of a rate over that of its count: other errors mimic it
_SAMPLED_ROWS = 32


class Observed(NamedTuple):
    """All by class."""

    p: np.ndarray
    seen: np.ndarray  # the attenuation
    stated: np.ndarray  # its variance, as the estimator gave it
    counted: np.ndarray  # the chances that the class had to occur in the record

    def variance(self, level: np.ndarray) -> np.ndarray:
        """If the attenuations were at `level`. Weights from `seen` would favour the low ones."""
        level = np.minimum(level, attenuation(HIGHEST)) + 1 / self.counted
        counting = _ACCIDENTS * np.expm1(2 * level) / self.counted
        return np.maximum(self.stated * level / np.maximum(self.seen, level), counting)


def observe(rates: Rates) -> Observed:
    p = class_means(rates.snapshot())
    seen = bounded_attenuation(p)
    shots = rates.info.get("shots", 1) * rates.info.get("sampled", 1)
    counted = np.maximum(shots * rates.structure.copies, 1)
    return Observed(p, seen, (seen * _relative_errors(rates)) ** 2, counted)


def bounded_attenuation(p: np.ndarray) -> np.ndarray:
    """A record cannot tell how near a rate is to one half, where its attenuation diverges."""
    return attenuation(np.minimum(np.minimum(p, 1 - p), HIGHEST))


def attenuation_errors(p: np.ndarray, stderr: np.ndarray) -> np.ndarray:
    return 2 * stderr / np.maximum(abs(1 - 2 * p), 1 - 2 * HIGHEST)


def class_means(snapshot: Snapshot) -> np.ndarray:
    """The probability of each class, averaged over its copies."""
    bulk = (shares_of_rows(snapshot) * snapshot.bulk).sum(axis=0)
    return np.append(bulk, snapshot.ends)


def shares_of_rows(snapshot: Snapshot) -> np.ndarray:
    """[rows, bulk classes]: the share of a class's copies for which each row holds."""
    s = snapshot.structure
    ends = np.append(0, np.cumsum([loop.repeats for loop in s.loops]))
    loop = s.loop_of(s.detectors[: s.bulk, 0])
    cycles = np.append(0, np.cumsum(snapshot.runs))[:, None]
    return np.diff(np.clip(cycles, ends[loop], ends[loop + 1]), axis=0) / s.copies[: s.bulk]


def sampled_rows(rows: np.ndarray, most: int = _SAMPLED_ROWS) -> np.ndarray:
    return rows[np.unique(np.linspace(0, len(rows) - 1, most).astype(int))]


def _relative_errors(rates: Rates) -> np.ndarray:
    """Of each class's attenuation, averaged over the record."""
    p, stderr = (x.astype(float) for x in rates.pooled(sampled_rows(np.arange(rates.bins))))
    p, stderr = p.mean(axis=0), np.sqrt((stderr**2).mean(axis=0))
    if isinstance(rates.table, Factored):  # its series average to 1, so only the levels count
        spread = np.bincount(rates.owner, rates.table.spread) / np.bincount(rates.owner)
        stderr = np.minimum(p, 1 - p) * np.sqrt(spread)
    elif isinstance(window := rates.info.get("window"), int):
        stderr *= np.sqrt(min(window / rates.edges[-1], 1))
    p, stderr = np.append(p, rates.ends[:, 0]), np.append(stderr, rates.ends[:, 1])
    return attenuation_errors(p, stderr) / np.maximum(bounded_attenuation(p), TINY)
