"""Detections at each site and coincidences along each edge, over time: the drift tests' input."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.correlators.timeline import Timeline
from driftdem.events.record import Events
from driftdem.structure.arrays import holding, padded
from driftdem.structure.model import Structure
from driftdem.structure.sites import Sites

_BINS = {4096: 1 << 19, 256: 1 << 24}  # so many bins are worth a table of so many cells
_LONGEST_CHAIN = 32  # rounds, beyond which the parity of a site's detectors is random anyway
_FEWEST_BINS = 32  # rounding may halve them, and the tests need 16


@dataclass(frozen=True, eq=False)
class DetectionCounts:
    """A series for each site, in order, and for each edge. On the shots axis there follow each
    site's outermost detectors, its distant pairs and its chain, which earlier releases lack."""

    edges: np.ndarray  # [bins + 1]: the bounds of the bins of time, not edges of a graph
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
    outer, distant = detectors[:0], edges[:0]
    if timeline.axis == "shots":
        outer = np.setdiff1d(_outermost(site), edges[edges[:, 0] == edges[:, 1], 0])
        outer = outer[np.argsort(site[outer], kind="stable")]
        distant = _distant(timeline.structure, site)
    lagged, distant_series = np.unique(site[distant[:, 0]], return_inverse=True)
    kinds = [  # the pairs, their series among those of the kind, and the series' sites
        (
            _twice(detectors),
            site,
            np.column_stack([np.arange(len(sites)), np.full(len(sites), -1)]),
        ),
        (edges, edge_series, np.column_stack(np.divmod(shapes, size)) % len(sites)),
        (_twice(outer), np.arange(len(outer)), _twice(site[outer])),
        (distant, distant_series, _twice(lagged)),
    ]
    pairs, series, ends = zip(*kinds, strict=True)
    firsts = np.cumsum([0, *map(len, ends)])
    return Coincidences(
        np.vstack(pairs), np.concatenate([*map(np.add, series, firsts)]), np.vstack(ends)
    )


def _twice(values: np.ndarray) -> np.ndarray:
    return np.column_stack([values, values])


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


def _distant(s: Structure, site: np.ndarray) -> np.ndarray:
    """Pairs of one site's detectors that are a round further apart than any mechanism reaches.

    No Pauli error correlates them, and leakage does. So they keep it from passing for a fault.
    """
    bulk = s.detectors[: s.bulk]
    lag = 1 + int((s.cycle_of(bulk.max(axis=1)) - s.cycle_of(bulk[:, 0])).max(initial=1))
    order = np.argsort(site, kind="stable")
    pairs = np.column_stack([order[:-lag], order[lag:]])
    return pairs[site[pairs[:, 0]] == site[pairs[:, 1]]]


def chains(timeline: Timeline) -> list[tuple[int, ...]]:
    """All detectors of a shot, for each site with an edge to the boundary.

    A random readout and a random qubit on the boundary both make such a site fire half the time.
    Only the parity of all its detectors tells them apart, since readout errors cancel in it.
    """
    s, sites = timeline.structure, Sites(timeline.structure)
    if timeline.axis == "rounds" or not s.bulk or s.num_detectors > _LONGEST_CHAIN * len(sites):
        return []
    alone = sites.flipped[: s.bulk][(s.detectors[: s.bulk] >= 0).sum(axis=1) == 1, 0]
    site = sites.of(np.arange(s.num_detectors))
    return [tuple(np.flatnonzero(site == k).tolist()) for k in np.unique(alone)]


class ParitySubsets(NamedTuple):
    """All series as parities, which are what the bit kernels count."""

    subsets: np.ndarray  # of detectors, padded with -1; each comes after its own prefix
    pool: sparse.csr_array  # [series, subsets]: from odd parities to counts
    ends: np.ndarray
    copies: np.ndarray


def parity_subsets(timeline: Timeline) -> ParitySubsets:
    """Both of a pair fire (odd(i) + odd(j) - odd(i, j)) / 2 times."""
    pairs, series, ends = coincidences(timeline)
    base, (i, j) = pairs.max() + 2, pairs.T
    two = i != j
    codes, columns = np.unique(
        np.r_[i * base, j * base, (i * base + j + 1)[two]], return_inverse=True
    )
    short = np.column_stack(np.divmod(codes, base)) - [0, 1]
    values = np.repeat([0.5, -0.5], [2 * len(i), two.sum()])
    pool, copies = (
        sparse.csr_array((values, (np.r_[series, series, series[two]], columns))),
        np.bincount(series),
    )
    if not (long := chains(timeline)):
        return ParitySubsets(short[:, : 1 + two.any()].astype(np.int32), pool, ends, copies)

    prefixes = padded([(0, 0), *(chain[: k + 1] for chain in long for k in range(len(chain)))])[1:]
    subsets = np.vstack(
        [np.pad(short, [(0, 0), (0, prefixes.shape[1] - 2)], constant_values=-1), prefixes]
    )
    whole = np.cumsum([len(chain) for chain in long]) - 1
    site = Sites(timeline.structure).of(np.array([chain[0] for chain in long]))
    return ParitySubsets(
        subsets.astype(np.int32),
        sparse.block_diag([pool, holding(whole[:, None], len(prefixes))], format="csr"),
        np.vstack([ends, np.column_stack([site, site])]),
        np.append(copies, np.ones(len(long), int)),
    )


def detection_bins(length: int, series: int) -> np.ndarray:
    """Bins whose size is a power of two, and as many as keep the table small."""
    bins = max(_FEWEST_BINS, *(min(most, cells // series) for most, cells in _BINS.items()))
    return np.append(np.arange(0, length, 1 << (-(-length // bins) - 1).bit_length()), length)


def count_detections(timeline: Timeline, events: Events) -> DetectionCounts:
    """The detections at each site and the coincidences along each edge, in bins of time."""
    from driftdem.correlators.parities import parities  # Numba, which reading rates need not load

    subsets, pool, ends, copies = parity_subsets(timeline)
    edges = detection_bins(timeline.length(events.shots), len(ends))
    counts = np.zeros((len(edges) - 1, len(ends)), np.int64)
    for where, odd in parities(timeline, events, subsets, edges):
        counts[where] += (pool @ odd.T).T.astype(np.int64)
    return DetectionCounts(edges, timeline.samples(events.shots, edges), counts, ends, copies)
