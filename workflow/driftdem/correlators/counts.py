"""Count a record once; every window is then a difference of prefix sums."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from driftdem.correlators.detections import DetectionCounts, detection_bins, parity_subsets
from driftdem.correlators.parities import blank_counts, count_parities, joint_parities
from driftdem.correlators.spacetime import reach_of
from driftdem.correlators.subsets import Closure, closure
from driftdem.correlators.timeline import Timeline
from driftdem.errors import InputError
from driftdem.events.rearrange import selected
from driftdem.events.record import Events, as_events
from driftdem.limits import MAX_COUNTS
from driftdem.structure.model import Structure

_END_BATCHES = 64


@dataclass(frozen=True, eq=False)
class Counts:
    """odd[b, s]: the time steps of bin b in which subset s of the structure's closure is odd."""

    structure: Structure
    axis: str
    bin: int
    shots: int
    samples: np.ndarray
    odd: np.ndarray
    activity: DetectionCounts | None = None
    ends: "Counts | None" = None  # rounds axis: the first and last cycles, in batches of shots

    @property
    def edges(self) -> np.ndarray:
        return Timeline(self.structure, self.axis).edges(self.shots, self.bin)


@lru_cache(maxsize=2)
def closure_of(timeline: Timeline) -> Closure:
    return closure(timeline.mechanisms, timeline.width)


def count(structure: Structure, events: Events | np.ndarray, axis: str, bin: int) -> Counts:
    """Count every correlator that `structure` needs, in bins of `bin` cycles or shots."""
    events = as_events(events, structure.num_detectors)
    timeline = Timeline(structure, axis)
    subsets = closure_of(timeline).subsets
    if bin < 1:
        raise InputError(f"a bin of {bin} holds no time")
    if (cells := -(-timeline.length(events.shots) // bin) * len(subsets)) > MAX_COUNTS:
        raise InputError(
            f"{len(subsets):,} correlators in bins of {bin} make {cells:,} counts; the limit is "
            f"{MAX_COUNTS:,}. Use a longer window, or pairs only"
        )
    edges = timeline.edges(events.shots, bin)
    samples = timeline.samples(events.shots, edges)
    odd, detections = _with_detections(timeline, events, subsets, edges)
    ends = count_ends(structure, events) if axis == "rounds" else None
    return Counts(structure, axis, bin, events.shots, samples, odd, detections, ends)


def _with_detections(
    timeline: Timeline, events: Events, subsets: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, DetectionCounts]:
    """The parity counts and the detection counts, from one pass over the record."""
    pairs, pool, ends, copies = parity_subsets(timeline)
    fine = detection_bins(timeline.length(events.shots), len(ends))
    odd = blank_counts(timeline.samples(events.shots, edges), subsets)
    counts = np.zeros((len(fine) - 1, len(ends)), np.int64)
    for own, seen in joint_parities(timeline, events, (subsets, edges), (pairs, fine)):
        odd[own[0]] += own[1]
        counts[seen[0]] += (pool @ seen[1].T).T.astype(np.int64)
    return odd, DetectionCounts(fine, timeline.samples(events.shots, fine), counts, ends, copies)


def ends_of(structure: Structure, events: Events) -> tuple[Structure, Events] | None:
    """The record with the middle of its loops cut out, if it has shots enough to measure the rest.

    What lies outside the loops occurs only once a shot.
    """
    if events.shots < _END_BATCHES:
        return None
    short, detectors = shortest(structure)
    return short, selected(events, detectors)


def shortest(structure: Structure) -> tuple[Structure, np.ndarray]:
    """With just enough of each loop to keep its two ends apart; and the detectors that are left."""
    return structure.shortened(2 * reach_of(structure) + 4)


def count_ends(structure: Structure, events: Events) -> Counts | None:
    if (ends := ends_of(structure, events)) is None:
        return None
    short, joined = ends
    across = Timeline(short, "shots")
    edges = np.arange(_END_BATCHES + 1) * events.shots // _END_BATCHES
    odd = count_parities(across, joined, closure_of(across).subsets, edges)
    return Counts(short, "shots", 1, events.shots, np.diff(edges), odd)
