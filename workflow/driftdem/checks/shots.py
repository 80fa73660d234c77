"""The shots that the checks of order, layout and post-selection look at, read once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from driftdem.correlators.spacetime import spread
from driftdem.events.record import Events

LONGEST = 1 << 13  # bytes of a shot that `head` holds
_HEAD_SHOTS, _HEAD_BYTES = 1 << 14, (1 << 22, 1 << 23)  # wanted; the least and the most read
_SHOTS, _BITS = (1 << 10, 1 << 15), 1 << 22  # of `rows`: the fewest and the most; what is wanted
_RUNS = 16  # of consecutive shots, evenly spaced
_WHOLE = 1 << 14  # detectors: of a longer shot, half as many are taken at either end


@dataclass(frozen=True, eq=False)
class ShotSample:
    """A bounded sample of a record's shots, as packed rows."""

    as_given: Events  # detectors in the user's order
    events: Events  # and in the structure's

    @cached_property
    def head(self) -> np.ndarray:
        """The first shots of the first run, byte for byte as they were given."""
        size = min(self.as_given.row_bytes, LONGEST)
        shots = int(np.clip(_HEAD_SHOTS * size, *_HEAD_BYTES)) // size
        return self.as_given.raw(0, min(shots, len(self.as_given.parts[0])), slice(0, size))

    @cached_property
    def times(self) -> np.ndarray:
        """The number of each shot in `rows`."""
        most = int(np.clip(_BITS // self.events.num_detectors, *_SHOTS))
        return spread(self.events.shots, most, most // _RUNS)

    @property
    def is_whole(self) -> bool:
        """Whether `rows` have every detector."""
        return self.events.num_detectors <= _WHOLE

    @cached_property
    def detectors(self) -> np.ndarray:
        """The detector of each bit of `rows`."""
        size, half = self.events.num_detectors, _WHOLE // 2
        return np.arange(size) if self.is_whole else np.r_[:half, size - half : size]

    @cached_property
    def rows(self) -> np.ndarray:
        """Runs of consecutive shots from all through the record."""
        size, half = self.events.num_detectors, _WHOLE // 2
        if self.is_whole:
            return self.events.cut(self.times, 0, size)
        return np.hstack([self.events.cut(self.times, first, half) for first in (0, size - half)])

    @cached_property
    def weights(self) -> np.ndarray:
        """The detections in each of `rows` and of the record's first and last shots, in order."""
        events = self.events
        first = np.arange(min(_HEAD_BYTES[0] // events.row_bytes, _SHOTS[1], events.shots))
        shots = np.union1d(self.times, [first, events.shots - 1 - first])
        return np.bitwise_count(events.cut(shots, 0, events.num_detectors)).sum(axis=1)
