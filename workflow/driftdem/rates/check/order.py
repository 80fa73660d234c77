"""Signs that the rows of a record are not its shots, or are not in their order in time."""

import math

import numpy as np

from driftdem.correlators.kernel import transpose
from driftdem.correlators.tiles import spread
from driftdem.events.record import Events
from driftdem.rates.check.sample import sites_over_time
from driftdem.structure.model import Structure

_SIGNIFICANT = 6  # standard errors
_FAR = 16  # shots: too close for drift to part them, too far for most groups to hold them both
_RUNS = 16
_SHOTS, _FEWEST_SHOTS, _BITS = 1 << 15, 1 << 10, 1 << 21  # of the sample
_WHOLE = 1 << 14  # detectors: a longer shot is not taken whole
_END = 256  # detectors at either end of a shot, where the keys of a sort lie
_CHANGES = 40  # between far shots, to compare with
_SORTED = 0.4  # changes between neighbours over those between far shots: drift leaves 1/2 or more
_GROUPED = 1.25  # the same ratio, for how often two shots of one weight are equal
_FOLDED_BYTES = 1 << 23  # for all lengths together
_STREAM_SHOTS = 256  # at least, for the fold at each length to have rows enough
_LONGEST = 256  # bytes in a shot, beyond which its two ends are too small a part to be seen
_CLUMPING = 1.5  # allowance on chi-squared, since one error fires several detectors


def sorted_shots(structure: Structure, events: Events) -> str | None:
    """Drift changes how often a detector fires, but hardly how alike neighbouring shots are."""
    most = max(min(_BITS // events.num_detectors, _SHOTS), _FEWEST_SHOTS)
    shots = spread(events.shots, most, most // _RUNS)
    here = np.flatnonzero(shots[_FAR:] - shots[:-_FAR] == _FAR)
    rows = _keys(structure, events, shots)
    weight = np.bitwise_count(rows).sum(axis=1)

    def compared(lag: int) -> tuple[np.ndarray, int, int]:
        """Changes of each bit, of all and of the weight; shots of one weight; equal shots."""
        change, alike = rows[here] ^ rows[here + lag], weight[here] == weight[here + lag]
        counts = np.unpackbits(change, axis=1).sum(axis=0, dtype=np.int32)
        changes = np.append(counts, [counts.sum(), len(here) - alike.sum()])
        alike &= weight[here] > 0
        return changes, max(int(alike.sum()), 1), int((alike & ~change.any(axis=1)).sum())

    (near, n, repeats), (far, m, chance) = compared(1), compared(_FAR)
    ratio = np.where(far >= _CHANGES, near / np.maximum(far, 1), 1).min()
    share = (repeats + chance) / (n + m)
    noise = _SIGNIFICANT * np.sqrt(share * (1 - share) * (1 / n + 1 / m))
    if ratio < _SORTED:
        sign = f"some of their bits change {ratio:.2f} times as often between neighbours as"
    elif repeats / n > max(_GROUPED * chance / m, chance / m + noise):
        sign = f"{repeats:,} sampled shots equal their neighbour, against {chance:,}"
    else:
        return None
    return (
        f"the shots look sorted or grouped, as when they come from counts: {sign} {_FAR} shots "
        "apart. Their order in time is lost, so no drift is fitted"
    )


def _keys(s: Structure, events: Events, shots: np.ndarray) -> np.ndarray:
    """Packed bits that a sort of the measurements may have put in order.

    They are the detectors at either end, and each site's parity over the whole shot: that is its
    stabilizer in the final measurement of the data qubits.
    """
    size = min(events.num_detectors, _END)
    keys = [events.cut(shots, first, size) for first in {0, events.num_detectors - size}]
    if events.num_detectors <= _WHOLE:
        site = sites_over_time(s, np.arange(s.num_detectors))
        order = np.argsort(site, kind="stable")
        words = transpose(events.cut(shots, 0, s.num_detectors), s.num_detectors)[:, order]
        starts = np.flatnonzero(np.diff(site[order], prepend=-1))
        parity = np.bitwise_xor.reduceat(words, starts, axis=1)[:, : 2 * _END].T.copy()
        bits = np.unpackbits(parity.view(np.uint8), axis=1, count=len(shots), bitorder="little")
        keys.append(np.packbits(bits.T, axis=1))
    return np.hstack(keys)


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
