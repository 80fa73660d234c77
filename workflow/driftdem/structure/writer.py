"""A structure and its probabilities as the text of a stim detector error model."""

from collections import defaultdict

import numpy as np
import stim

from driftdem.structure.model import Component, Detectors, Point, Structure, moved
from driftdem.structure.snapshot import Snapshot, instruction_table
from driftdem.structure.stored import bits_of


class DemWriter:
    """The text of a structure's DEM with blanks for probabilities, to be filled many times.

    It has a part for the mechanisms before each loop, one for a cycle of that loop, and one for the
    rest. Detectors have their numbers in the input if `as_given`, which takes a flat text.
    """

    def __init__(self, structure: Structure, *, as_given: bool = True) -> None:
        self._mechanisms = structure.mechanisms if as_given and structure.order else None
        flat = self._mechanisms is not None
        s = self._structure = structure.split(structure.copies > 0) if flat else structure
        self._table = table = instruction_table(s)
        self._loops = s.loops if s.bulk else ()
        passed = np.searchsorted([x.end for x in self._loops], s.detectors[:, 0], side="right")
        part = (2 * passed + (s.copies > 1))[table.owner]
        merit = np.arange(len(part))
        edges = {component for components in table.components for component in components}
        if len(edges) > len({component.detectors for component in edges}):
            merit = _by_merit(table.components, s.prior[table.owner] * table.share)
        self._rows = [merit[part[merit] == k] for k in range(2 * len(self._loops) + 1)]
        shifts = np.cumsum([0, *(x.width * x.repeats for x in self._loops)]).tolist()

        def name(k: int) -> list[int] | range:
            return list(s.order) if flat else range(-shifts[k // 2], s.num_detectors)

        self._blanks = [
            "".join(f"error(%.12g) {_targets(table.components[v], names)}\n" for v in rows)
            for rows, names in zip(self._rows, map(name, range(len(self._rows))), strict=True)
        ]
        self._preamble = "".join(
            [f"error({p!r}) {_targets((Component((), mask),), [])}\n" for mask, p in s.silent]
            + [f"logical_observable L{k}\n" for k in range(s.num_observables)]
        )
        if s.coordinates and self._loops and all(loop.step for loop in self._loops):
            self._declare_by_part()
        else:
            last = s.num_detectors - 1
            detectors = range(s.num_detectors) if s.coordinates else [last]
            names = name(0) if s.coordinates else {last: last}
            self._preamble += "".join(_declared(names[d], s.coordinates_of(d)) for d in detectors)
        for k, loop in enumerate(self._loops):
            self._blanks[2 * k + 1] += f"shift_detectors{_arguments(loop.step)} {loop.width}\n"

    def dem(self, snapshot: Snapshot) -> stim.DetectorErrorModel:
        return stim.DetectorErrorModel(self.text(snapshot))

    def text(self, snapshot: Snapshot) -> str:
        if self._mechanisms is not None:
            snapshot = Snapshot.constant(self._structure, snapshot.at(self._mechanisms))

        def filled(part: int, row: int = 0) -> str:
            p = self._table.probabilities(np.append(snapshot.bulk[row], snapshot.ends))
            return self._blanks[part] % tuple(p[self._rows[part]].tolist())

        parts, bounds, done = [self._preamble, filled(0)], np.cumsum([0, *snapshot.runs]), 0
        for k, loop in enumerate(self._loops):
            runs = np.diff(np.clip(bounds, done, done + loop.repeats))
            for row in np.flatnonzero(runs).tolist():
                cycle = filled(2 * k + 1, row)
                parts.append(cycle if runs[row] == 1 else f"repeat {runs[row]} {{\n{cycle}}}\n")
            parts.append(filled(2 * k + 2))
            done += loop.repeats
        return "".join(parts)

    def _declare_by_part(self) -> None:
        """Declare each detector in its own part, less the shifts that are made by then."""
        s = self._structure
        bounds = [0, *(d for x in self._loops for d in (x.origin, x.end)), s.num_detectors]
        for part, start in enumerate(bounds[:-1]):
            before = self._loops[: part // 2]
            stop = start + self._loops[part // 2].width if part % 2 else bounds[part + 1]
            for d in range(start, stop):
                point = s.coordinates_of(d)
                for loop in before:
                    point = moved(point, loop.step, -loop.repeats)
                line = _declared(d - sum(x.width * x.repeats for x in before), point)
                if part:
                    self._blanks[part] += line
                else:
                    self._preamble += line


def _by_merit(errors: list[tuple[Component, ...]], p: np.ndarray) -> np.ndarray:
    """The lines in their order, but last where one would open an edge with its rarer observables.

    PyMatching gives an edge the observables of the first line that has it.
    """
    total: defaultdict[Component, float] = defaultdict(float)
    for components, rate in zip(errors, p.tolist(), strict=True):
        for component in components:
            total[component] += rate
    likeliest = dict(sorted(total, key=total.__getitem__))
    seen: set[Detectors] = set()
    late = []
    for components in errors:
        late.append(any(likeliest[edge] != mask and edge not in seen for edge, mask in components))
        seen.update(() if late[-1] else (edge for edge, _ in components))
    return np.argsort(late, kind="stable")


def _targets(components: tuple[Component, ...], names: list[int] | range) -> str:
    return " ^ ".join(
        " ".join([f"D{names[d]}" for d in detectors] + [f"L{k}" for k in bits_of(mask)])
        for detectors, mask in components
    )


def _arguments(point: Point) -> str:
    return f"({', '.join(map(repr, point))})" if point else ""


def _declared(detector: int, point: Point) -> str:
    return f"detector{_arguments(point)} D{detector}\n"
