"""Signs that the shots of a record are not in their order in time."""

from math import lgamma

import numpy as np

from driftdem.checks.paired import sites_over_time
from driftdem.checks.shots import ShotSample
from driftdem.errors import Concern, DataWarning
from driftdem.structure.model import Structure

_SIGNIFICANT = 6  # standard errors
_FAR = 16  # shots: too close for drift to part them, too far for most groups to hold them both
_END = 256  # detectors at either end of a shot, where the keys of a sort lie
_CHANGES = 40  # between far shots, to compare with
_SORTED = 0.4  # changes between neighbours over those between far shots: drift leaves 1/2 or more
_GROUPED = 1.25  # the same ratio, for how often two shots of one weight are equal
_LIGHT = 2  # detections: what one error fires, as a rule
_OVERDUE = 4  # empty shots that the others must lead one to expect among them
_CHANCE = 1e-6  # that the empty shots would make one run in a steady record


def check_shot_order(structure: Structure, sample: ShotSample) -> DataWarning | None:
    """Whether neighbouring shots are far more alike than shots a little further apart.

    Drift changes how often a detector fires, but hardly how alike neighbouring shots are.
    """
    here = np.flatnonzero(sample.times[_FAR:] - sample.times[:-_FAR] == _FAR)
    rows = _keys(structure, sample)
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
    elif empty := _empty_run(sample):
        return _verdict(f"{empty:,} sampled shots in a row have no detection, and no others")
    else:
        return None
    return _verdict(f"{sign} for shots that lie {_FAR} apart")


def _verdict(sign: str) -> DataWarning:
    return DataWarning(
        f"the shots look sorted or grouped, as when they come from counts: {sign}. Their order in "
        "time is lost, so no drift is fitted",
        Concern.SHOT_ORDER,
    )


def _empty_run(sample: ShotSample) -> int:
    """The empty shots, if they are one run though the others say that they should be common.

    A large code repeats no other shot. With m errors in a shot, there is one empty shot for every
    m that have one error; and m is no more than the mean number of detections.
    """
    if not sample.is_whole:
        return 0
    weight = sample.weights
    empty, others = np.flatnonzero(weight == 0), weight[weight > 0]
    if not len(empty) or not len(others) or np.ptp(empty) >= len(empty):
        return 0
    orders = lgamma(len(weight) + 1) - lgamma(len(empty) + 1) - lgamma(len(others) + 2)  # to a run
    overdue = (others <= _LIGHT).sum() > _OVERDUE * others.mean()
    return len(empty) if overdue and orders > -np.log(_CHANCE) else 0


def _keys(s: Structure, sample: ShotSample) -> np.ndarray:
    """Packed bits that a sort of the measurements may have put in order.

    They are the detectors at either end, and each site's parity over the whole shot: that is its
    stabilizer in the final measurement of the data qubits.
    """
    size = len(sample.detectors)
    bits = np.unpackbits(sample.rows, axis=1, count=size, bitorder="little")
    ends = {0, max(size - _END, 0)}
    keys = [np.packbits(bits[:, first : first + _END], axis=1) for first in ends]
    if sample.is_whole:
        from driftdem.correlators.bits import transpose  # Numba is slow to import

        site = sites_over_time(s, sample.detectors)
        order = np.argsort(site, kind="stable")
        words = transpose(sample.rows, size)[:, order]
        starts = np.flatnonzero(np.diff(site[order], prepend=-1))
        parity = np.bitwise_xor.reduceat(words, starts, axis=1)[:, : 2 * _END].T.copy()
        bits = np.unpackbits(parity.view(np.uint8), axis=1, count=len(bits), bitorder="little")
        keys.append(np.packbits(bits.T, axis=1))
    return np.hstack(keys)
