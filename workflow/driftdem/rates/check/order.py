"""Signs that the rows of a record are not its shots, or are not in their order in time."""

import math

import numpy as np

from driftdem.correlators.tiles import spread
from driftdem.events.record import Events
from driftdem.structure.model import Structure

_SIGNIFICANT = 6  # standard errors
_FAR = 16  # shots: too close for drift to part them, too far for most groups to hold them both
_RUNS = 16
_SORTED_BITS = 1 << 21
_END = 256  # detectors at either end of a shot, where the keys of a sort lie
_CHANGES = 64  # between far shots, to compare with
_SORTED = 0.2  # changes between neighbours over those between far shots: 1, or 1/16 if sorted
_GROUPED = 1.25  # the same ratio, for shots that are equal
_FOLDED_BYTES = 1 << 21  # for all lengths together
_STREAM_SHOTS = 256  # at least, for the fold at each length to have rows enough
_LONGEST = 256  # bytes in a shot, beyond which its two ends are too small a part to be seen
_CLUMPING = 3  # allowance on chi-squared, since one error fires several detectors


def sorted_shots(events: Events) -> str | None:
    """Drift changes how often a detector fires, but hardly how alike neighbouring shots are."""
    size = min(events.num_detectors, 2 * _END)
    run = min(_SORTED_BITS // max(size, 64) // _RUNS, events.shots)
    if run <= _FAR:
        return None
    shots = spread(events.shots, run * _RUNS, run)
    starts = [0] if size < 2 * _END else [0, events.num_detectors - _END]
    rows = np.hstack([events.cut(shots, first, size // len(starts)) for first in starts])
    weight = np.bitwise_count(rows).sum(axis=1)
    here = np.flatnonzero(shots[_FAR:] - shots[:-_FAR] == _FAR)

    def compared(lag: int) -> tuple[np.ndarray, int]:
        """How often each detector and the weight change, and how often a shot recurs."""
        change = rows[here] ^ rows[here + lag]
        counts = np.unpackbits(change, axis=1).sum(axis=0, dtype=np.int32)
        equal = ~change.any(axis=1) & (weight[here] > 0)
        return np.append(counts, (weight[here] != weight[here + lag]).sum()), int(equal.sum())

    (near, repeats), (far, chance) = compared(1), compared(_FAR)
    ratio = np.where(far >= _CHANGES, near / np.maximum(far, 1), 1).min()
    if ratio < _SORTED:
        sign = f"a detector or their number changes {ratio:.2f} times as often"
    elif repeats > max(_GROUPED * chance, chance + _SIGNIFICANT * np.sqrt(repeats + chance)):
        sign = f"equal shots are {repeats / max(chance, 1):.1f} times as common"
    else:
        return None
    return (
        f"the shots look sorted or grouped, as when they come from counts: {sign} between "
        f"neighbours as {_FAR} shots apart. Their order in time is lost, so no drift is fitted"
    )


def other_length(structure: Structure, events: Events) -> str | None:
    """A b8 file does not say where a shot ends, but its bits repeat their means with each shot."""
    own, loop = events.row_bytes, structure.loop
    if own > _LONGEST or events.shots < _STREAM_SHOTS:
        return None
    extra = range(-loop.repeats - 2, 3 * loop.repeats + 4)
    rounds = {-(-(events.num_detectors + k * loop.width) // 8): k for k in extra}
    lengths = [n for n in (rounds if loop.width else range(1, 4 * own + 1)) if 0 < n <= _LONGEST]
    rows = events.block(0, max(_FOLDED_BYTES // (len(lengths) + 1) // own, _STREAM_SHOTS))
    bits = np.unpackbits(rows, bitorder="little")
    if not 0 < (mean := np.count_nonzero(bits) / len(bits)) < 1:
        return None

    def pattern(n: int) -> float:
        """Chi-squared of the means of the bits of `n` bytes, less what chance gives."""
        words = bits.view(np.uint64)[: len(bits) // (8 * n) * n].reshape(-1, n)
        sums = np.add.reduceat(words, np.arange(0, len(words), 255))  # eight counts in each word
        means = sums.view(np.uint8).sum(axis=0) / len(words)
        return float(len(bits) * means.var() / (mean * (1 - mean)) - 8 * n)

    def noise(n: int) -> float:
        return _SIGNIFICANT * _CLUMPING * np.sqrt(2 * 8 * n)

    gain = {n: pattern(n) for n in {*lengths, own}}
    # The shortest length that explains all that any does is the true one.
    best = min(n for n in gain if all(gain[m] - gain[n] < noise(max(m, n)) for m in gain))
    if best == own:
        return None
    # A row may also hold several shots; but a cycle repeats within every row, and means nothing.
    cycle = math.lcm(loop.width, 8) // 8
    several = cycle and own % best == 0 and gain[best] - pattern(cycle) > 1.5 * noise(own)
    if not several and gain[best] - gain[own] < noise(max(best, own)):
        return None
    cause = "a circuit of another size"
    if loop.width:
        k = rounds[best]
        cause = f"a run with {abs(k)} {'more' if k > 0 else 'fewer'} round{'s' * (abs(k) > 1)}"
    return (
        f"the events repeat every {best} bytes, but a shot of the model takes {own}: are they from "
        f"{cause}{', or from experiments that take turns' * (best % own == 0)}?"
    )
