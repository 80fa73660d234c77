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
    """A series for each site, in order; for each edge; and for each site's outermost detectors.

    Files of earlier releases lack the last of these.
    """

    edges: np.ndarray  # [bins + 1]
    samples: np.ndarray  # [bins]: rounds or shots in the bin
    counts: np.ndarray  # [bins, series]
    ends: np.ndarray  # [series, 2]: the two sites of an edge; (site, -1) for a site
    copies: np.ndarray  # [series]: how many detectors, or pairs, of a sample add to it
    # [bins, series]: what the prior expects, where loops differ; else it goes as `samples`
    exposure: np.ndarray | None = None

    @property
    def chances(self) -> np.ndarray:
        """How often each series could have fired. It may be missing from some loops."""
        present = 1 if self.exposure is None else self.exposure > 0
        return np.maximum((self.samples[:, None] * present).sum(axis=0) * self.copies, 1)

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


class Coincidences(NamedTuple):
    """What is counted in one round or shot. A single detector is paired with itself."""

    pairs: np.ndarray  # [terms, 2]: two detectors that fire together
    series: np.ndarray  # [terms]: the series that this adds to
    ends: np.ndarray  # [series, 2], as in `DetectionCounts`


def coincidences(timeline: Timeline) -> Coincidences:
    sites = Sites(timeline.structure)
    detectors = np.arange(timeline.width)
    site = sites.of(detectors + timeline.origin)
    edges, shapes = _edges(timeline, sites)
    size = shapes.max(initial=0) + 1
    shapes, edge_series = np.unique(shapes @ [size, 1], return_inverse=True)
    outer = detectors[:0]
    if timeline.axis == "shots":
        outer = np.setdiff1d(_outermost(site), edges[edges[:, 0] == edges[:, 1], 0])
        outer = outer[np.argsort(site[outer], kind="stable")]
    ends = [
        np.column_stack([np.arange(len(sites)), np.full(len(sites), -1)]),
        np.column_stack(np.divmod(shapes, size)) % len(sites),
        np.column_stack([site[outer], site[outer]]),
    ]
    return Coincidences(
        np.vstack([np.column_stack([detectors] * 2), edges, np.column_stack([outer] * 2)]),
        np.r_[site, len(sites) + edge_series, len(sites) + len(shapes) + np.arange(len(outer))],
        np.vstack(ends),
    )


def _edges(timeline: Timeline, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
    """The mechanisms of two detectors, and the shape of each, which decides its series."""
    s, owner = timeline.structure, timeline.owner
    sizes = (s.detectors >= 0).sum(axis=1)
    final = np.zeros(len(sizes), bool)
    if s.circuit and s.bulk and timeline.axis == "shots":
        # The last readout errs once a shot, so it would drown in the series of all cycles.
        final = (s.copies == 1) & (s.cycle_of(s.detectors[:, 0]) == s.cycles - 1) & (sizes <= 2)

    def both_ends(detectors: np.ndarray) -> np.ndarray:
        return np.column_stack([detectors[:, 0], detectors[:, :2].max(axis=1)])

    first = both_ends(s.detectors)
    shapes = np.where(final[:, None], s.cycles * len(sites) + sites.of(first), sites.shapes(first))
    chosen = ((sizes == 2) | final)[owner]
    return both_ends(timeline.mechanisms[chosen]), shapes[owner[chosen]]


def _outermost(site: np.ndarray) -> np.ndarray:
    """The first two detectors and the last one of each site, as far as that leaves another.

    They alone show an inverted readout, since every other detector compares two of its results.
    An ancilla that is never reset has two such detectors at the start.
    """
    order, count = np.argsort(site, kind="stable"), np.bincount(site)
    first = np.cumsum(count) - count
    return order[np.r_[first[count > 2], first[count > 3] + 1, (first + count - 1)[count > 1]]]


class ParitySubsets(NamedTuple):
    """`Coincidences` as parities, which are what the bit kernels count."""

    subsets: np.ndarray  # single detectors and pairs, padded with -1
    pool: sparse.csr_array  # [series, subsets]: from odd parities to counts
    ends: np.ndarray
    copies: np.ndarray


def parity_subsets(timeline: Timeline) -> ParitySubsets:
    pairs, series, ends = coincidences(timeline)
    subsets, pool = as_parities(pairs, series, np.ones(len(pairs)))
    width = 1 + (subsets[:, 1] >= 0).any()
    return ParitySubsets(subsets[:, :width].astype(np.int32), pool, ends, np.bincount(series))


def as_parities(
    pairs: np.ndarray, series: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array]:
    """Subsets, and the [series, subsets] matrix that turns their odd parities into coincidences.

    Both of a pair fire (odd(i) + odd(j) - odd(i, j)) / 2 times.
    """
    # A subset's code sorts it after its own prefix.
    base, (i, j) = pairs.max() + 2, pairs.T
    two = i != j
    parts = [i * base, j * base, (i * base + j + 1)[two]]
    codes, columns = np.unique(np.concatenate(parts), return_inverse=True)
    values, rows = np.r_[weights, weights, -weights[two]] / 2, np.r_[series, series, series[two]]
    return np.column_stack(np.divmod(codes, base)) - [0, 1], sparse.csr_array(
        (values, (rows, columns))
    )


def detection_bins(length: int, series: int) -> np.ndarray:
    """Bins whose size is a power of two, and as many as keep the table small."""
    bins = max(_FEWEST_BINS, *(min(most, cells // series) for most, cells in _BINS.items()))
    return np.append(np.arange(0, length, 1 << (-(-length // bins) - 1).bit_length()), length)


def count_detections(timeline: Timeline, events: Events) -> DetectionCounts:
    from driftdem.correlators.parities import parities  # Numba, which reading rates need not load

    subsets, pool, ends, copies = parity_subsets(timeline)
    edges = detection_bins(timeline.length(events.shots), len(ends))
    counts = np.zeros((len(edges) - 1, len(ends)), np.int64)
    for where, odd in parities(timeline, events, subsets, edges):
        counts[where] += (pool @ odd.T).T.astype(np.int64)
    return DetectionCounts(edges, timeline.samples(events.shots, edges), counts, ends, copies)
