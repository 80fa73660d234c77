"""Each loop of a structure as an experiment of its own, which `Timeline` can follow over rounds."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from driftdem.correlators.detections import ParitySubsets, parity_subsets
from driftdem.correlators.timeline import Timeline, has_rounds
from driftdem.events.rearrange import detector_range
from driftdem.events.record import Events
from driftdem.structure.model import Structure
from driftdem.structure.sites import Sites


@dataclass(frozen=True, eq=False)
class SingleLoop:
    """One loop's bulk classes, with detectors and cycles counted from its start."""

    structure: Structure
    origin: int  # its first detector in the whole,
    start: int  # its first cycle,
    columns: np.ndarray  # its classes
    sites: np.ndarray  # and its sites

    @property
    def stop(self) -> int:
        return self.start + self.structure.loop.repeats

    def events(self, whole: Events) -> Events:
        return detector_range(whole, self.origin, self.structure.num_detectors)

    @cached_property
    def parity_subsets(self) -> ParitySubsets:
        return parity_subsets(Timeline(self.structure, "rounds"))


@lru_cache(maxsize=2)
def single_loops(s: Structure) -> list[SingleLoop]:
    """One for each loop in which a class repeats, in order of time."""
    found, home = [], s.loop_of(s.detectors[: s.bulk, 0])
    for k in np.unique(home).tolist():
        loop, columns = s.loops[k], np.flatnonzero(home == k)
        # The last copies may reach beyond the loop.
        end = max(int(s.detectors[columns].max()) + 1 + (loop.repeats - 1) * loop.width, loop.end)
        cycle = range(loop.origin, loop.origin + loop.width)
        sites, local = np.unique(Sites(s).of(np.array(cycle)), return_inverse=True)
        listed = [*cycle, *range(loop.end, end)]
        own = Structure(
            tuple(s.classes[c].shifted(-loop.origin, loop.repeats) for c in columns),
            end - loop.origin,
            s.num_observables,
            (loop._replace(origin=0),),
            tuple(map(s.coordinates_of, listed)) if s.coordinates and loop.step else (),
            sites=tuple(np.resize(local, len(listed)).tolist()),
            part_of=(s, loop.origin),
        )
        found.append(SingleLoop(own, loop.origin, int(s.first_cycles[k]), columns, sites))
    return found


def joint_series(s: Structure) -> tuple[np.ndarray, dict[SingleLoop, np.ndarray]]:
    """The `ends` of the detection counts' series over all loops, and each loop's series.

    A site or an edge that recurs in a later loop goes on in the same series.
    """
    index = {(site, -1, 1): site for site in range(len(Sites(s)))}
    series = {}
    for part in filter(lambda part: has_rounds(part.structure), single_loops(s)):
        seen: Counter[tuple[int, int]] = Counter()  # edges between two sites differ in their lag
        own = []
        for a, b in np.append(part.sites, -1)[part.parity_subsets.ends].tolist():
            seen[a, b] += 1
            own.append(index.setdefault((a, b, seen[a, b]), len(index)))
        series[part] = np.array(own)
    return np.array(list(index))[:, :2], series
