"""A bounded sample of a record, as pairs of spacetime windows that are adjacent in time."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from driftdem.correlators.spacetime import SpacetimeWindows, reach_of, spread
from driftdem.correlators.timeline import Timeline
from driftdem.events.record import Events
from driftdem.structure.model import Structure
from driftdem.structure.sites import Sites

BLOCKS = 32  # spans of time, whose scatter gives the standard errors
RUNS = 4 * BLOCKS  # places in the record from which windows are taken
_FEWEST = 4 * BLOCKS  # windows
_MANY_SHOTS = 2048  # so many can be taken whole; fewer are cut up, to have windows enough


class Effort(NamedTuple):
    """Bounds on a sample, and so on what it costs."""

    cells: int  # in a window: cycles times sites
    sites: int
    lags: int  # two detectors are compared if fewer cycles lie between them
    bits: int  # in all windows
    windows: int


@dataclass(frozen=True, eq=False)
class PairedSample:
    """The sampled events. A *cell* numbers a detector of a window: cycle * len(sites) + site."""

    windows: SpacetimeWindows
    taken: np.ndarray  # [blocks, pairs, 2]: the numbers of the sampled windows
    sites: np.ndarray  # as `Sites` numbers them
    detectors: np.ndarray  # [cycles, sites]: in the first window; -1 where there is none
    lags: int
    bits: np.ndarray  # [2, cells, words]: a bit for each pair, and whole words for each block

    @classmethod
    def of(cls, timeline: Timeline, events: Events, effort: Effort) -> "PairedSample | None":
        windows = _windows(timeline, events.shots, effort)
        if len(windows) < _FEWEST:
            return None
        sites, detectors = _grid(windows, effort)
        most = min(effort.windows, max(effort.bits // windows.size, 128 * BLOCKS))
        taken = spread(len(windows), most, most // RUNS // 2 * 2)
        taken = taken[: len(taken) // (2 * BLOCKS) * 2 * BLOCKS].reshape(BLOCKS, -1, 2)
        cells, words = detectors.ravel(), -(-taken.shape[1] // 64)
        bits = np.zeros((2, len(cells), BLOCKS, 2 * words), np.uint32)
        from driftdem.correlators.bits import transpose  # Numba is slow to import

        for block, pairs in enumerate(taken):
            rows = windows.rows(events, pairs.ravel())
            for side in range(2):
                halves = transpose(rows[side::2], windows.size)[
                    :, np.maximum(cells - windows.first, 0)
                ]
                bits[side, :, block, : len(halves)] = halves.T
        bits[:, cells < 0] = 0
        packed = bits.reshape(2, len(cells), BLOCKS * 2 * words).view(np.uint64)
        return cls(windows, taken, sites, detectors, min(effort.lags, len(detectors)), packed)

    @property
    def structure(self) -> Structure:
        return self.windows.structure

    @property
    def size(self) -> int:
        """The number of sampled windows."""
        return self.taken.size

    def of_sites(self, kept: np.ndarray) -> "PairedSample":
        """The same sample with only the marked sites."""
        bits = self.bits[:, np.tile(kept, len(self.detectors))]
        sites, detectors = self.sites[kept], self.detectors[:, kept]
        return replace(self, sites=sites, detectors=detectors, bits=np.ascontiguousarray(bits))

    @property
    def present(self) -> np.ndarray:
        return self.detectors >= 0

    @property
    def one_history(self) -> bool:
        """Whether the windows of a pair follow each other within one shot."""
        return self.windows.shots == 1

    @cached_property
    def counts(self) -> np.ndarray:
        """Detections, as [blocks, cycles, sites]."""
        ones = np.bitwise_count(self.bits).reshape(2, *self.detectors.shape, BLOCKS, -1)
        return np.moveaxis(ones.sum(axis=(0, -1), dtype=np.int64), -1, 0)

    @cached_property
    def fired(self) -> np.ndarray:
        """The detection fraction, as [cycles, sites]."""
        return self.counts.sum(axis=0) / self.size

    @cached_property
    def changed(self) -> np.ndarray:
        """Where a detector fired in just one window of a pair."""
        return self.bits[0] ^ self.bits[1]

    @cached_property
    def mechanisms(self) -> np.ndarray:
        """The cells of each of a window's mechanisms, in falling order and padded with -1."""
        cell = np.full(self.windows.size + 1, -1)
        cell[self.detectors[self.present] - self.windows.first] = np.flatnonzero(self.present)
        return -np.sort(-cell[self.windows.mechanisms.detectors], axis=1)

    def by_site(self, values: np.ndarray) -> np.ndarray:
        """The mean over each site's detectors of values that end in [cycles, sites]."""
        return values.sum(axis=-2) / np.maximum(self.present.sum(axis=0), 1)


def sites_over_time(s: Structure, detectors: np.ndarray) -> np.ndarray:
    """The site of each detector. With no loop, a site is all but the last coordinate."""
    if s.loops or not s.coordinates:
        return Sites(s).of(detectors)
    numbers: dict[Hashable, int] = {}
    places = (s.coordinates_of(d)[:-1] or d for d in detectors.tolist())
    return np.array([numbers.setdefault(place, len(numbers)) for place in places])


def _windows(timeline: Timeline, shots: int, effort: Effort) -> SpacetimeWindows:
    s = timeline.structure
    cycles = (
        2 * effort.lags + 4
    )  # the far end of a window must not pass for a neighbour of the next
    if timeline.axis == "shots":
        room = effort.cells // max(s.loop.width, 1) // 2
        cycles = max(room if shots >= _MANY_SHOTS else min(room, cycles), effort.lags + 2)
        usable = s.loop.repeats - reach_of(s)
        cycles = max(usable // max(usable // cycles, 1), cycles)  # windows cover nearly all of it
    return SpacetimeWindows.of(timeline, shots, cycles)


def _grid(windows: SpacetimeWindows, effort: Effort) -> tuple[np.ndarray, np.ndarray]:
    """The window's sites, and its detector for each cycle and site, as far as the effort goes."""
    s = windows.structure
    most = max(effort.cells, effort.sites * (effort.lags + 2))
    detectors = np.arange(windows.first, min(windows.last, windows.first + 4 * most))
    site, cycle = Sites(s).of(detectors), s.cycle_of(detectors) - s.cycle_of(detectors[0])
    sites = np.unique(site)[: effort.sites]
    kept = (site <= sites[-1]) & (cycle < most // len(sites))
    sites, site = np.unique(site[kept], return_inverse=True)
    grid = np.full((cycle[kept].max() + 1, len(sites)), -1)
    grid[cycle[kept], site] = detectors[kept]
    return sites, grid
