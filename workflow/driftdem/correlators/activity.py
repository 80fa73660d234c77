"""Detections at each site and coincidences along each edge, over time: the drift tests' input."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.correlators.frames import Frames
from driftdem.events.record import Events
from driftdem.structure.model import padded
from driftdem.structure.sites import Sites

_MOST_BINS = 4096
_MOST_CELLS = 1 << 18


@dataclass(frozen=True, eq=False)
class Activity:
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
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Activity | None":
        names = [f"activity.{name}" for name in cls.__dataclass_fields__]
        return (
            cls(*(arrays[name] for name in names if name in arrays)) if names[0] in arrays else None
        )


class Probes(NamedTuple):
    subsets: np.ndarray  # single detectors and pairs of a frame
    pool: sparse.csr_array  # [series, subsets]: from odd parities to counts
    ends: np.ndarray
    copies: np.ndarray


def probes(frames: Frames) -> Probes:
    s, sites = frames.structure, Sites(frames.structure)
    rounds = frames.axis == "rounds"
    origin = frames.origin
    pairs: dict[tuple[int, ...], tuple[tuple[int, int], ...]] = {}
    owners = np.flatnonzero((s.detectors[: s.bulk if rounds else None] >= 0).sum(axis=1) == 2)
    for c, codes in zip(owners, sites.shapes(s.detectors[owners, :2]).tolist(), strict=True):
        (i, j), stride = s.classes[c].detectors, int(s.strides[c])
        for shift in [-origin] if rounds else [k * stride for k in range(s.copies[c])]:
            pairs[i + shift, j + shift] = tuple(divmod(code, len(sites)) for code in codes)
    if s.circuit and s.bulk and not rounds:
        # The last readout errs once a shot, so it would drown in the series of all cycles.
        final = (s.copies == 1) & (s.cycle_of(s.detectors[:, 0]) == s.cycles - 1)
        for ds in (s.classes[c].detectors for c in np.flatnonzero(final)):
            if len(ds) <= 2:  # a lone detector is paired with itself
                pairs[ds[0], ds[-1]] = tuple((s.cycles, int(sites.of(d))) for d in (ds[0], ds[-1]))
    singles = {*range(frames.width), *(d for pair in pairs for d in pair)}
    subsets = sorted([*((d,) for d in singles), *pairs])
    column = {subset: k for k, subset in enumerate(subsets)}
    series = {shape: len(sites) + k for k, shape in enumerate(sorted(set(pairs.values())))}

    entries = [(sites.of(d + origin), column[d,], 1.0) for d in range(frames.width)]
    for pair, shape in pairs.items():  # both fire: (odd(i) + odd(j) - odd(i, j)) / 2
        entries += [(series[shape], column[d,], 0.5) for d in pair]
        entries.append((series[shape], column[pair], -0.5))
    rows, columns, values = map(np.array, zip(*entries, strict=True))
    ends = [(site, -1) for site in range(len(sites))] + [(a[1], b[1]) for a, b in series]
    pool = sparse.csr_array((values, (rows, columns)), shape=(len(ends), len(subsets)))
    copies = np.bincount(rows[abs(values - 0.5) > 0], minlength=len(ends))
    return Probes(padded(subsets).astype(np.int32), pool, np.array(ends), copies)


def activity_edges(length: int, series: int) -> np.ndarray:
    """Bins whose size is a power of two, and as many as keep the table small."""
    bins = min(max(_MOST_CELLS // series, 256), _MOST_BINS)
    return np.append(np.arange(0, length, 1 << (-(-length // bins) - 1).bit_length()), length)


def measure_activity(frames: Frames, events: Events) -> Activity:
    from driftdem.correlators.parities import parities  # Numba, which reading rates need not load

    subsets, pool, ends, copies = probes(frames)
    edges = activity_edges(frames.length(events.shots), len(ends))
    counts = np.zeros((len(edges) - 1, len(ends)), np.int64)
    for where, odd in parities(frames, events, subsets, edges):
        counts[where] += (pool @ odd.T).T.astype(np.int64)
    return Activity(edges, frames.samples(events.shots, edges), counts, ends, copies)
