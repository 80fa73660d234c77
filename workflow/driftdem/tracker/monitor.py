"""A watch for broken readouts, which the tracker's rates cannot follow.

Its rates stay below one half, and take a stuck readout for a quiet one. So detections are also
counted directly, in blocks of shots or cycles.
"""

import numpy as np

from driftdem.correlators.odd import count_odd
from driftdem.correlators.timeline import Chunk
from driftdem.errors import Concern, DataWarning
from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.arrays import holding
from driftdem.structure.names import place, some
from driftdem.tracker.edges import TrackedEdges

_BLOCK = 512  # samples of each detector: a detection fraction is then known to 0.022
_RANDOM = 0.42  # a dead readout's fraction, less 3.6 of those errors
_QUIET = 0.3  # a detector that the model has firing more often is not watched for that
_MISSED = 40  # detections that a silent detector owes, at its own past rate, before it is stuck
_SIGNS = (
    "fire about half of the time or more{}: a readout may be dead or inverted",
    "have stopped firing{}: a readout may be stuck",
)


class Monitor:
    """Counts for each detector of a shot, or of a cycle, in arrays of constant size."""

    def __init__(self, edges: TrackedEdges, shots: int) -> None:
        self._timeline, width = edges.timeline, edges.timeline.width
        self._length, self._inverted = -(-_BLOCK // shots), edges.signs < 0
        self._samples = self._length * shots
        flips = holding(np.where(edges.ends < 0, -1, edges.ends % width), width)
        self._expected = probability(flips.T @ attenuation(edges.prior))
        self._times = np.zeros(1, np.int64)  # watched so far
        # Detections in the unfinished block and in all others; and the last block that had any.
        self._counts = np.zeros((3, width), np.int64)
        # For each of `_SIGNS`: the last block that showed it, and the first; 0 for none.
        self._blocks = np.zeros((2, len(_SIGNS), width), np.int64)

    def arrays(self) -> dict[str, np.ndarray]:
        """The state, by the names that it has in a file."""
        return {"watched": self._times, "detections": self._counts, "flagged": self._blocks}

    def take(self, chunk: Chunk) -> None:
        """Count the next shots or cycles."""
        (done, part), size = divmod(int(self._times[0]), self._length), chunk.stop - chunk.start
        cuts = np.r_[0, np.arange(self._length - part, size, self._length), size]
        counts = np.zeros((len(cuts) - 1, len(self._expected)), np.int32)
        detectors = np.arange(len(self._expected), dtype=np.int32)[:, None]
        count_odd(chunk.data, chunk.offset, chunk.stride, (cuts, detectors, counts))
        counts[0] += self._counts[0]
        whole = (part + size) // self._length
        self._times += size
        self._counts[0] = counts[whole:].sum(axis=0)
        if whole:
            fired = counts[:whole]
            self._judge(np.where(self._inverted, self._samples - fired, fired), done)

    def warnings(self, *, ever: bool) -> list[DataWarning]:
        """Of the signs in the last whole block or, with `ever`, in any."""
        timeline, found = self._timeline, []
        now = max(self._times[0] // self._length, 1)
        for sign, last, first in zip(_SIGNS, *self._blocks, strict=True):
            flagged = np.flatnonzero(last if ever else last == now)
            if not len(flagged):
                continue
            places = some(place(timeline.structure, timeline.origin + d) for d in flagged.tolist())
            unit = "shot" if timeline.axis == "shots" else "cycle"
            when = f" (seen by {unit} {first[flagged].min() * self._length:,})" if ever else ""
            message = (
                f"the detectors at {places} {sign.format(when)}. The tracker cannot follow that, "
                "so its rates and their errors are wrong there: use estimate without --causal"
            )
            found.append(DataWarning(message, Concern.DETECTOR))
        return found

    def _judge(self, fired: np.ndarray, done: int) -> None:
        """Take in whole blocks, as [blocks, detectors], which follow `done` others."""
        block = done + 1 + np.arange(len(fired))[:, None]
        total = self._counts[1] + np.cumsum(fired, axis=0)
        latest = np.maximum(np.maximum.accumulate(block * (fired > 0)), self._counts[2])
        # One that has never fired owes its part, under the prior, of all detections so far.
        by_prior = total.sum(axis=1, keepdims=True) * (self._expected / self._expected.sum())
        missed = np.where(latest, (block - latest) * total / np.maximum(latest, 1), by_prior)
        random = (fired > _RANDOM * self._samples) & (self._expected < _QUIET)
        last, first = self._blocks
        for k, shown in enumerate((random, missed > _MISSED)):
            new = shown.any(axis=0) & (first[k] == 0)
            first[k, new] = done + 1 + shown.argmax(axis=0)[new]
            last[k] = np.maximum(last[k], (block * shown).max(axis=0))
        self._counts[1:] = total[-1], latest[-1]
