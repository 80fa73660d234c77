"""How often each subset of a frame's detectors has odd parity, in bins of time."""

from collections.abc import Iterator

import numpy as np

from driftdem.correlators.frames import Chunk, Frames
from driftdem.correlators.kernel import count_odd
from driftdem.events.record import Events
from driftdem.progress import progress
from driftdem.threads import threaded

_CHUNK_CELLS = 1 << 22


def parities(
    frames: Frames, events: Events, subsets: np.ndarray, edges: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    """For each chunk of the record, the bins that it covers and its counts in them."""
    most = max(_CHUNK_CELLS // len(subsets), 1) * int(edges[1] - edges[0])

    def counted(chunk: Chunk) -> tuple[slice, np.ndarray]:
        bins, inside = chunk.bins(edges)
        odd = np.zeros((len(inside) - 1, len(subsets)), np.int32)
        count_odd(chunk.data, chunk.offset, chunk.stride, inside, subsets, odd)
        return bins, odd

    yield from threaded(counted, progress(frames.chunks(events, most), "counting"))


def count_parities(
    frames: Frames, events: Events, subsets: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """Counts of odd parity, as [bins, subsets]."""
    small = frames.samples(events.shots, edges).max() < 2**31
    odd = np.zeros((len(edges) - 1, len(subsets)), np.int32 if small else np.int64)
    for bins, part in parities(frames, events, subsets, edges):
        odd[bins] += part
    return odd
