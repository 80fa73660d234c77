"""Signs that the rows of a record are not its shots. docs/checks.md has the test."""

import math
from dataclasses import dataclass

import numpy as np

from driftdem.errors import Concern, DataWarning
from driftdem.events.record import Events
from driftdem.structure.algebra import TINY
from driftdem.structure.model import Structure

_SIGNIFICANT = 6  # standard errors
_LONGEST = 1 << 13  # bytes in a shot, beyond which its two ends are too small a part to be seen
_WIDEST = 32  # times the model's shot, that a true one is sought up to
_FOLDED_SHOTS, _FOLDED_BYTES = 1 << 14, (1 << 22, 1 << 23)  # wanted; the least and the most read
_TURNS = 4  # experiments that may take turns; a longer period over shots may well be drift
_COUNTED = 255  # rows that a byte can count
_FEWEST_ROWS = 64  # of a fold


@dataclass(frozen=True)
class _Folded:
    """The mean of each bit, were a shot so many bytes long."""

    means: dict[int, np.ndarray]
    variance: float  # of the mean of all bits
    together: float  # bits that an error sets: at most so many terms of a chi-squared are alike

    def noise(self, n: int) -> float:
        """The most that chance adds to the pattern of `n` bytes."""
        return _SIGNIFICANT * math.sqrt(2 * 8 * n * self.together)

    def pattern(self, n: int, period: int = 0) -> float:
        """Chi-squared of what repeats every `n` bytes and every `period` bits, less chance."""
        means = self.means[n].reshape(-1, math.gcd(8 * n, period)).mean(axis=0)
        return float(means.var() / self.variance - len(means))

    def is_other(self, n: int, own: int, s: Structure) -> bool:
        """Whether `n` bytes show a pattern that the model's `own` cannot, and not the reverse."""
        if (new := self.pattern(n) - self.pattern(n, 8 * own)) < self.noise(n):
            return False
        if self.pattern(own) - self.pattern(own, 8 * n) > self.noise(own):
            return False
        if n % own or n <= _TURNS * own or not s.loops:
            return True
        # Rows that are parts of one shot differ at their ends. Drift would change all of them.
        rows = self.means[n].reshape(-1, 8 * own)[:, : s.num_detectors]
        ends = np.hstack([rows[:, : s.loop.width], rows[:, -s.loop.width :]])
        return bool(ends.var(axis=0).sum() / (8 * own * self.variance) - ends.size > new / 2)

    def is_part(self, n: int, own: int, s: Structure) -> bool:
        """Whether a row is several shots of `n` bytes: it has their ends, and none of its own."""
        ends = self.pattern(n) - self.pattern(n, s.loop.width)
        rest = self.pattern(own) - self.pattern(n)
        return len(s.loops) == 1 and rest < self.noise(own) < ends - max(rest, 0)


def check_shot_length(structure: Structure, events: Events) -> DataWarning | None:
    """A b8 file does not say where a shot ends, but its bits repeat their means with each shot."""
    own, shots = events.row_bytes, len(events.parts[0])
    if own > _LONGEST or shots < _FEWEST_ROWS:
        return None
    rows = min(int(np.clip(_FOLDED_SHOTS * own, *_FOLDED_BYTES)) // own, shots)
    bits = np.unpackbits(events.block(0, rows), bitorder="little")
    if not 0 < (mean := np.count_nonzero(bits) / len(bits)) < 1:
        return None
    lengths = _lengths(structure, own, shots * own, rows * own // _FEWEST_ROWS)
    folded = _Folded(_folds(bits, lengths), mean * (1 - mean) / len(bits), _together(structure))
    found = {
        n: folded.pattern(n)
        for n in lengths
        if n != own and (folded.is_other if own % n else folded.is_part)(n, own, structure)
    }
    if not found:
        return None
    # The shortest length that explains all that any does is the true one.
    best = min(n for n in found if all(found[m] - found[n] < folded.noise(m) / 2 for m in found))
    if any(folded.pattern(m) - found[best] > folded.noise(m) for m in lengths):
        return None  # a harmonic of some drift with a longer period
    turns = ", or from experiments that take turns" * (best % own == 0)
    return DataWarning(
        f"the events repeat every {best} byte{'s' * (best > 1)}, but a shot of the model takes "
        f"{own}: are they from {_cause(structure, best)}{turns}?",
        Concern.SHOT_LENGTH,
    )


def _together(s: Structure) -> float:
    """The detectors of the error behind a typical detection."""
    weight = (s.detectors >= 0).sum(axis=1)
    return float(np.average(weight, weights=s.prior * s.copies * weight + TINY))


def _lengths(structure: Structure, own: int, size: int, most: int) -> list[int]:
    """Those of other round counts, or else any. A file holds a whole number of its true shots."""
    n = np.arange(1, min(_LONGEST, _WIDEST * own, most) + 1)
    padding = (8 * n - structure.num_detectors) % (structure.loop.width or 1)
    return n[(size % n == 0) & ((padding < 8) | (n < own))].tolist()


def _folds(bits: np.ndarray, lengths: list[int]) -> dict[int, np.ndarray]:
    """The mean of each bit of so many bytes. A word holds eight counts."""
    folds: dict[int, np.ndarray] = {}
    for n in reversed(lengths):
        if longer := [m for m in folds if m % n == 0]:
            folds[n] = folds[longer[-1]].reshape(-1, 8 * n).mean(axis=0)
            continue
        words = bits.view(np.uint64)[: len(bits) // (8 * n) * n].reshape(-1, n)
        sums = [words[k : k + _COUNTED].sum(axis=0) for k in range(0, len(words), _COUNTED)]
        folds[n] = np.array(sums).view(np.uint8).sum(axis=0) / len(words)
    return folds


def _cause(structure: Structure, length: int) -> str:
    width = structure.loop.width
    k, padding = divmod(8 * length - structure.num_detectors, width or 1)
    if not width or padding >= 8:
        return "a circuit of another size"
    about = "about " * (padding + width < 8)  # several round counts fill as many bytes
    return f"a run with {about}{abs(k)} {'more' if k > 0 else 'fewer'} round{'s' * (abs(k) > 1)}"
