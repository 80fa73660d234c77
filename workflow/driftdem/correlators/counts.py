"""Count a record once; every window is then a difference of prefix sums."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from driftdem.correlators.activity import Activity, measure_activity
from driftdem.correlators.frames import Frames
from driftdem.correlators.parities import count_parities
from driftdem.correlators.subsets import Closure, closure
from driftdem.errors import InputError
from driftdem.events.record import Events, as_events
from driftdem.limits import MAX_COUNTS
from driftdem.structure.model import Structure

_END_BATCHES = 64


@dataclass(frozen=True, eq=False)
class Counts:
    """odd[b, s]: the frames of bin b in which subset s of the structure's closure is odd."""

    structure: Structure
    axis: str
    bin: int
    shots: int
    samples: np.ndarray
    odd: np.ndarray
    activity: Activity | None = None
    ends: "Counts | None" = None  # rounds axis: the first and last cycles, in batches of shots

    @property
    def edges(self) -> np.ndarray:
        return Frames(self.structure, self.axis).edges(self.shots, self.bin)

    def __add__(self, other: "Counts") -> "Counts":
        """Pool more repeats of the same history, on the rounds axis."""
        alike = (self.structure, self.axis, self.bin) == (other.structure, other.axis, other.bin)
        if not alike or self.axis != "rounds":
            raise InputError("counts add on the rounds axis, for one structure and one bin size")
        a, b = self.activity, other.activity
        return replace(
            self._pooled(other),
            activity=a
            and b
            and replace(a, samples=a.samples + b.samples, counts=a.counts + b.counts),
            ends=self.ends._pooled(other.ends)
            if self.ends and other.ends
            else self.ends or other.ends,
        )

    def _pooled(self, other: "Counts") -> "Counts":
        samples = self.samples + other.samples
        odd = np.add(self.odd, other.odd, dtype=np.int32 if samples.max() < 2**31 else np.int64)
        return replace(self, shots=self.shots + other.shots, samples=samples, odd=odd)


@lru_cache(maxsize=2)
def closure_of(frames: Frames) -> Closure:
    return closure(frames.mechanisms, frames.width)


def count(structure: Structure, events: Events | np.ndarray, axis: str, bin: int) -> Counts:
    """Count every correlator that `structure` needs, in bins of `bin` cycles or shots."""
    events = as_events(events, structure.num_detectors)
    frames = Frames(structure, axis)
    counts = count_bins(frames, events, bin)
    return replace(
        counts, activity=measure_activity(frames, events), ends=count_ends(frames, events)
    )


def count_bins(frames: Frames, events: Events, bin: int) -> Counts:
    """The correlators alone, without the passes for the activity and the first and last cycles."""
    subsets = closure_of(frames).subsets
    if bin < 1:
        raise InputError(f"a bin of {bin} holds no time")
    if (cells := -(-frames.length(events.shots) // bin) * len(subsets)) > MAX_COUNTS:
        raise InputError(
            f"{len(subsets):,} correlators in bins of {bin} make {cells:,} counts; the limit is "
            f"{MAX_COUNTS:,}. Use a longer window, or pairs only"
        )
    edges = frames.edges(events.shots, bin)
    samples = frames.samples(events.shots, edges)
    odd = count_parities(frames, events, subsets, edges)
    return Counts(frames.structure, frames.axis, bin, events.shots, samples, odd)


def shortest(structure: Structure) -> Structure:
    """The structure with just enough bulk to keep its first and last cycles apart."""
    spare = structure.repeats - 2 * Frames(structure, "rounds").reach - 4
    return structure.with_cycles(structure.cycles - max(spare, 0))


def count_ends(frames: Frames, events: Events) -> Counts | None:
    """The first and last cycles occur once a shot, so only many shots can measure them."""
    if frames.axis != "rounds" or events.shots < _END_BATCHES:
        return None
    short = shortest(frames.structure)
    cut = short.origin + short.repeats // 2 * short.width
    resume = events.num_detectors - (short.num_detectors - cut)

    def bits(shot: int, first: int, last: int) -> np.ndarray:
        rows = events.raw(shot, shot + step, slice(first // 8, -(-last // 8)))
        return np.unpackbits(rows, axis=1, bitorder="little")[:, first % 8 :][:, : last - first]

    step = max((1 << 24) // events.row_bytes, 1)
    joined = Events.concatenate(
        Events.from_array(
            np.hstack([bits(shot, 0, cut), bits(shot, resume, events.num_detectors)]) > 0,
            short.num_detectors,
        )
        for shot in range(0, events.shots, step)
    )
    across = Frames(short, "shots")
    edges = np.arange(_END_BATCHES + 1) * events.shots // _END_BATCHES
    odd = count_parities(across, joined, closure_of(across).subsets, edges)
    return Counts(short, "shots", 1, events.shots, np.diff(edges), odd)
