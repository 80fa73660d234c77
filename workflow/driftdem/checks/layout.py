"""Signs that packed events were read in the wrong layout. docs/checks.md has the tests."""

import math
from dataclasses import dataclass, replace

import numpy as np

from driftdem.checks.shots import LONGEST, ShotSample
from driftdem.errors import Concern, DataWarning
from driftdem.events.record import Events
from driftdem.structure.algebra import TINY
from driftdem.structure.model import Structure
from driftdem.structure.names import plural

_SIGNIFICANT = 6  # standard errors
_WIDEST = 32  # times the model's shot, that a true one is sought up to
_TURNS = 4  # experiments that may take turns; a longer period over shots may well be drift
_COUNTED = 255  # rows that a byte can count
_FEWEST_ROWS = 64  # of a fold
_ORDER_BYTES, _ORDER_SHOTS = 1 << 12, 1 << 13  # the most of a shot, and shots, to test bit order
_ORDER_GAIN = 1.5  # times the coincidences, that the other bit order must show
_SHOTS_FOR_MEAN = 16  # from so many shots on, each detector's own detection fraction is used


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


def check_bit_order(structure: Structure, sample: ShotSample | Events) -> DataWarning | None:
    """Whether the bits of each byte are reversed. Events must have the user's order."""
    if isinstance(sample, Events):
        sample = ShotSample(sample, sample)
    head = sample.head[:_ORDER_SHOTS]
    if not (_padded_in_front(structure, head) or _edges_fit_reversed(structure, head)):
        return None
    return DataWarning(
        "the events fit the model better with the bits of each byte in another order: stim's is "
        'np.packbits(events, axis=1, bitorder="little"), and NumPy\'s default is the reverse',
        Concern.OTHER_EVENTS,
    )


def _padded_in_front(structure: Structure, head: np.ndarray) -> bool:
    """Whether the unused bits of a shot's last byte are the low ones, and not the high ones."""
    spare = max(8 * head.shape[1] - structure.num_detectors, 0)
    last = head[:, -1].astype(int)
    return (
        int(np.count_nonzero(last >> (8 - spare))) >= _SIGNIFICANT
        and not (last % (1 << spare)).any()
    )


def _edges_fit_reversed(structure: Structure, head: np.ndarray) -> bool:
    """Whether the two detectors of an edge fire together more often in the reversed order."""
    size = min(head.shape[1], max(_ORDER_BYTES // len(head), _ORDER_BYTES // 32))
    rows = head[: 32 * _ORDER_BYTES // size, :size]
    if not (classes := tuple(c for c in structure.classes if len(c.detectors) == 2)):
        return False
    edges = structure.as_given(replace(structure, classes=classes).between(0, 8 * size).detectors)
    edges = edges[edges.max(axis=1) < 8 * size]
    given, mirrored = (np.sort(x, axis=1) @ [8 * size, 1] for x in (edges, edges ^ 7))
    bits = np.unpackbits(rows, axis=1, bitorder="little")
    fired = bits.sum(axis=0, dtype=float)
    if len(rows) < _SHOTS_FOR_MEAN:
        fired[:] = fired.mean()
    over_shots = np.packbits(bits.T, axis=1)

    def coincidences(pairs: np.ndarray) -> tuple[float, int]:
        """Those beyond chance, and all."""
        a, b = np.divmod(pairs, 8 * size)
        both = int(np.bitwise_count(over_shots[a] & over_shots[b]).sum())
        return abs(both - fired[a] @ fired[b] / len(rows)), both

    ours, n = coincidences(np.setdiff1d(given, mirrored))
    other, m = coincidences(np.setdiff1d(mirrored, given))
    return other > max(_ORDER_GAIN * ours, ours + _SIGNIFICANT * math.sqrt(n + m))


def check_shot_length(structure: Structure, sample: ShotSample) -> DataWarning | None:
    """Whether the means of the bits repeat with another period than the model's shot.

    A b8 file does not say where a shot ends, so it can be read with the wrong number of rounds.
    """
    events = sample.as_given
    own, shots = events.row_bytes, len(events.parts[0])
    if own > LONGEST or shots < _FEWEST_ROWS:
        return None
    rows, bits = len(sample.head), np.unpackbits(sample.head, bitorder="little")
    bits.reshape(rows, -1)[:, events.num_detectors :] = 0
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
    turns = "" if best % own else ", or from experiments that take turns"
    return DataWarning(
        f"the events repeat every {plural(best, 'byte')}, but a shot of the model takes "
        f"{own}: are they from {_cause(structure, best)}{turns}?",
        Concern.SHOT_LENGTH,
    )


def _together(s: Structure) -> float:
    """How many detectors the error behind a typical detection flips."""
    weight = (s.detectors >= 0).sum(axis=1)
    return float(np.average(weight, weights=s.prior * s.copies * weight + TINY))


def _lengths(structure: Structure, own: int, size: int, most: int) -> list[int]:
    """Lengths to try, in bytes: those that divide the file and fit another number of rounds."""
    n = np.arange(1, min(LONGEST, _WIDEST * own, most) + 1)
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
    about = "about " if padding + width < 8 else ""  # several round counts fill as many bytes
    return f"a run with {about}{plural(abs(k), 'more round' if k > 0 else 'fewer round')}"
