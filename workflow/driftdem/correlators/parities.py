"""How often each subset of the detectors of a cycle or shot has odd parity, in time bins."""

from collections.abc import Iterator

import numpy as np

from driftdem.correlators.timeline import Chunk, Timeline
from driftdem.events.record import Events
from driftdem.progress import progress
from driftdem.threads import threaded

_CHUNK_CELLS = 1 << 22


def joint_parities(
    timeline: Timeline, events: Events, *wanted: tuple[np.ndarray, np.ndarray]
) -> Iterator[list[tuple[slice, np.ndarray]]]:
    """`parities` for each of several (subsets, edges), from one reading of the record."""
    from driftdem.correlators.odd import count_odd  # Numba is slow to import

    most = min(max(_CHUNK_CELLS // len(x), 1) * int(edges[1] - edges[0]) for x, edges in wanted)

    def counted(chunk: Chunk) -> list[tuple[slice, np.ndarray]]:
        found, tallies = [], []
        for subsets, edges in wanted:
            bins, inside = chunk.bins(edges)
            odd = np.zeros((len(inside) - 1, len(subsets)), np.int32)
            found.append((bins, odd))
            tallies.append((inside, subsets, odd))
        count_odd(chunk.data, chunk.offset, chunk.stride, *tallies)
        return found

    yield from threaded(counted, progress(timeline.chunks(events, most), "counting"))


def parities(
    timeline: Timeline, events: Events, subsets: np.ndarray, edges: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    """For each chunk of the record, the bins that it covers and its counts in them."""
    return (only for (only,) in joint_parities(timeline, events, (subsets, edges)))


def blank_counts(samples: np.ndarray, subsets: np.ndarray) -> np.ndarray:
    """Zeros, as [bins, subsets], that can hold so many `samples` in each bin."""
    return np.zeros((len(samples), len(subsets)), np.int32 if samples.max() < 2**31 else np.int64)


def count_parities(
    timeline: Timeline, events: Events, subsets: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """Counts of odd parity, as [bins, subsets]."""
    odd = blank_counts(timeline.samples(events.shots, edges), subsets)
    for bins, part in parities(timeline, events, subsets, edges):
        odd[bins] += part
    return odd
