"""Detections that share no mechanism with any other, where the model has no such thing."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.checks.paired import BLOCKS, PairedSample
from driftdem.structure.project import bases

_CLEAR = 0.3  # <z> of a detector and of its partners: nearer zero, the sum is mostly noise
_DRIFT = 3  # times the variance of <z> over time: twice what drift adds to such a rate
_CHUNK_WORDS = 1 << 21


class Isolated(NamedTuple):
    """Attenuations for each site of a sample, over its detectors without a boundary edge."""

    left: np.ndarray  # when all that a detector shares is taken out
    stderr: np.ndarray
    total: np.ndarray

    def beyond(self, sure: float, share: float) -> np.ndarray:
        """The sites with so many standard errors left, and this share of their total."""
        return np.flatnonzero(self.left > np.maximum(sure * self.stderr, share * self.total))


def isolated_detections(sample: PairedSample) -> Isolated:
    """Each detector's attenuation, less what it shares with its partners.

    A mechanism that flips several of the partners is subtracted as often, so this is a lower bound.
    """
    z, per_block = 1 - 2 * sample.fired.ravel(), sample.size // BLOCKS
    lacking, cell, partner = _partners(sample)
    lacking &= z > _CLEAR
    lacking[cell[z[partner] <= _CLEAR]] = False
    cell, partner = cell[lacking[cell]], partner[lacking[cell]]

    # Each block's value is taken to first order in its departure from the mean.
    z = np.maximum(z, _CLEAR)[:, None]
    ratio = (1 - 2 * sample.counts.reshape(BLOCKS, -1).T / per_block) / z
    total = 1 - ratio - np.log(z)
    squared = 1 - 4 * _ones(sample.changed) / per_block
    left = total - _DRIFT * (squared / z**2 - 2 * ratio + 1)
    step = max(_CHUNK_WORDS // sample.bits.shape[2], 1)
    for a, b in ((cell[k : k + step], partner[k : k + step]) for k in range(0, len(cell), step)):
        both = sample.changed[a] & sample.changed[b]
        excess = _ones(both) - 2 * _ones(both & (sample.bits[0, a] ^ sample.bits[0, b]))
        parity = 1 + 4 * excess / per_block / (z[a] * z[b])
        mean = np.maximum(parity.mean(axis=1, keepdims=True), 0.5)
        np.subtract.at(left, a, (np.log(mean) + parity / mean - 1) / 2)

    where, n = np.flatnonzero(lacking), len(sample.sites)
    copies = np.bincount(where % n, minlength=n).clip(1)
    pool = sparse.csr_array((1 / copies[where % n], (where % n, where)), (n, len(z)))
    left, whole = pool @ left, (pool @ total).mean(axis=1)
    counting = np.sqrt(2 * abs(whole) / copies / sample.size)  # Poisson's error, at least
    stderr = np.maximum(left.std(axis=1, ddof=1) / np.sqrt(BLOCKS), counting)
    return Isolated(left.mean(axis=1), stderr, whole)


def _partners(sample: PairedSample) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells with no mechanism of their own; and pairs that hold each of their mechanisms.

    Partners are taken in a cell's own basis where possible: there a mechanism has just one.
    """
    cells, size = sample.mechanisms, sample.detectors.size
    lacking = sample.present.ravel().copy()
    lacking[cells[(cells >= 0).sum(axis=1) == 1, 0]] = False
    of_site = np.array([*map(bases(sample.structure), sample.detectors.max(axis=0).tolist())])
    basis = of_site[cells % len(of_site)]
    codes = []
    for k in range(cells.shape[1]):
        rows = np.flatnonzero((cells[:, k] >= 0) & lacking[cells[:, k]])
        other = (cells[rows] >= 0) & (np.arange(cells.shape[1]) != k)
        best = np.argmax(other * (1 + (basis[rows] == basis[rows, k, None])), axis=1)
        codes.append(cells[rows, k] * size + cells[rows, best])
    return lacking, *np.divmod(np.unique(np.concatenate(codes)), size)


def _ones(words: np.ndarray) -> np.ndarray:
    """Set bits, as [rows, blocks]."""
    shape = len(words), BLOCKS, words.shape[1] // BLOCKS
    return np.bitwise_count(words).reshape(shape).sum(axis=2, dtype=np.int64)
