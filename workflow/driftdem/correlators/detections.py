"""Detections at each site and coincidences along each edge, over time: the drift tests' input."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.correlators.timeline import Timeline
from driftdem.events.record import Events
from driftdem.structure.sites import Sites

_BINS = {4096: 1 << 19, 256: 1 << 24}  # so many bins are worth a table of so many cells
_FEWEST_BINS = 32  # rounding may halve them, and the tests need 16


@dataclass(frozen=True, eq=False)
class DetectionCounts:
    """One series for each site, in order, then one for each edge."""

    edges: np.ndarray  # [bins + 1]
    samples: np.ndarray  # [bins]: frames in the bin
    counts: np.ndarray  # [bins, series]
    ends: np.ndarray  # [series, 2]: the two sites of an edge; (site, -1) for a site
    copies: np.ndarray  # [series]: how many detectors, or pairs, of a frame add to it
    # [bins, series]: what the prior expects, where loops differ; else it goes as `samples`
    exposure: np.ndarray | None = None

    def arrays(self) -> dict[str, np.ndarray]:
        """The fields, named for a file."""
        return {
            f"activity.{name}": array for name, array in vars(self).items() if array is not None
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "DetectionCounts | None":
        names = [f"activity.{name}" for name in cls.__dataclass_fields__]
        return (
            cls(*(arrays[name] for name in names if name in arrays)) if names[0] in arrays else None
        )


class ParitySubsets(NamedTuple):
    subsets: np.ndarray  # single detectors and pairs of a frame
    pool: sparse.csr_array  # [series, subsets]: from odd parities to counts
    ends: np.ndarray
    copies: np.ndarray


def parity_subsets(frames: Timeline) -> ParitySubsets:
    sites, origin = Sites(frames.structure), frames.origin
    pairs, shapes = _pairs(frames, sites)
    size = shapes.max(initial=0) + 1
    shapes, series = np.unique(shapes @ [size, 1], return_inverse=True)
    ends = np.column_stack(np.divmod(shapes, size)) % len(sites)
    ends = np.vstack([np.column_stack([np.arange(len(sites)), np.full(len(sites), -1)]), ends])

    # A subset's code sorts it after its own prefix.
    own, base = np.arange(frames.width), pairs.max(initial=frames.width) + 2
    parts = [own * base, pairs[:, 0] * base, pairs[:, 1] * base, pairs @ [base, 1] + 1]
    codes, columns = np.unique(np.concatenate(parts), return_inverse=True)
    subsets = np.column_stack(np.divmod(codes, base))[:, : 1 + bool(len(pairs))]
    subsets[:, 1:] -= 1

    # Both of a pair fire (odd(i) + odd(j) - odd(i, j)) / 2 times.
    counted = np.append(sites.of(own + origin), len(sites) + series)
    rows = np.append(counted, np.tile(len(sites) + series, 2))
    values = np.repeat([1.0, 0.5, 0.5, -0.5], [*map(len, parts)])
    pool = sparse.csr_array((values, (rows, columns)), shape=(len(ends), len(codes)))
    return ParitySubsets(
        subsets.astype(np.int32), pool, ends, np.bincount(counted, minlength=len(ends))
    )


def _pairs(frames: Timeline, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
    """The edges of a frame, and the shape of each, which decides its series."""
    s, owner = frames.structure, frames.owner
    sizes = (s.detectors >= 0).sum(axis=1)
    final = np.zeros(len(sizes), bool)
    if s.circuit and s.bulk and frames.axis == "shots":
        # The last readout errs once a shot, so it would drown in the series of all cycles.
        final = (s.copies == 1) & (s.cycle_of(s.detectors[:, 0]) == s.cycles - 1) & (sizes <= 2)

    def both_ends(detectors: np.ndarray) -> np.ndarray:
        """A lone detector is paired with itself."""
        return np.column_stack([detectors[:, 0], detectors[:, :2].max(axis=1)])

    first = both_ends(s.detectors)
    shapes = np.where(final[:, None], s.cycles * len(sites) + sites.of(first), sites.shapes(first))
    chosen = ((sizes == 2) | final)[owner]
    return both_ends(frames.mechanisms[chosen]), shapes[owner[chosen]]


def detection_bins(length: int, series: int) -> np.ndarray:
    """Bins whose size is a power of two, and as many as keep the table small."""
    bins = max(_FEWEST_BINS, *(min(most, cells // series) for most, cells in _BINS.items()))
    return np.append(np.arange(0, length, 1 << (-(-length // bins) - 1).bit_length()), length)


def count_detections(frames: Timeline, events: Events) -> DetectionCounts:
    from driftdem.correlators.parities import parities  # Numba, which reading rates need not load

    subsets, pool, ends, copies = parity_subsets(frames)
    edges = detection_bins(frames.length(events.shots), len(ends))
    counts = np.zeros((len(edges) - 1, len(ends)), np.int64)
    for where, odd in parities(frames, events, subsets, edges):
        counts[where] += (pool @ odd.T).T.astype(np.int64)
    return DetectionCounts(edges, frames.samples(events.shots, edges), counts, ends, copies)
