"""Rates as a stim detector error model."""

import numpy as np
import stim

from driftdem.rates.table import Rates, Snapshot
from driftdem.structure.model import Piece, Point, Structure, moved
from driftdem.structure.variants import variant_table


def to_dem(rates: Rates, shot: int | None = None) -> stim.DetectorErrorModel:
    """The model, with the input's detectors, observables, coordinates and decompositions.

    On the shots axis it is that of `shot`, or the time average if none is named.
    """
    return DemWriter(rates.structure).dem(rates.snapshot(shot))


class DemWriter:
    """The text of a structure's DEM with blanks for probabilities, to be filled many times."""

    def __init__(self, structure: Structure) -> None:
        s = self._structure = structure
        self._table = table = variant_table(s)
        start = s.detectors[table.owner, 0]
        bulk = table.owner < s.bulk
        # The last cycles are written after the loop, which has shifted the detectors.
        shift = s.width * s.repeats if s.bulk else 0
        late = ~bulk & (start >= s.origin + shift) & (shift > 0)
        self._rows = [np.flatnonzero(rows) for rows in (~bulk & ~late, bulk, late)]
        self._blanks = [
            "".join(f"error(%.12g) {_targets(table.pieces[v], by)}\n" for v in rows)
            for rows, by in zip(self._rows, (0, 0, shift), strict=True)
        ]

        preamble = [f"error({p!r}) {_targets((Piece((), mask),), 0)}\n" for mask, p in s.silent]
        preamble += [f"logical_observable L{k}\n" for k in range(s.num_observables)]
        if s.step and s.bulk:
            second = s.origin + s.width
            points = s.coordinates
            preamble += [_declare(d, points[d]) for d in range(s.origin)]
            self._blanks[1] += "".join(_declare(d, points[d]) for d in range(s.origin, second))
            self._blanks[2] += "".join(
                _declare(d - s.width, moved(points[d], s.step, -1))
                for d in range(second, len(points))
            )
        elif s.coordinates:
            preamble += [_declare(d, s.coordinates_of(d)) for d in range(s.num_detectors)]
        else:
            preamble.append(_declare(s.num_detectors - 1, ()))
        self._blanks[0] = "".join(preamble) + self._blanks[0]
        self._blanks[1] += f"shift_detectors{_arguments(s.step)} {s.width}\n"

    def dem(self, snapshot: Snapshot) -> stim.DetectorErrorModel:
        def filled(part: int, p: np.ndarray) -> str:
            return self._blanks[part] % tuple(p[self._rows[part]].tolist())

        rows = (np.concatenate([bulk, snapshot.ends]) for bulk in snapshot.bulk)
        cycles = []
        for run, row in zip(snapshot.runs, rows, strict=True):
            p = self._table.probabilities(row)
            if self._structure.bulk:
                cycles.append(filled(1, p) if run == 1 else f"repeat {run} {{\n{filled(1, p)}}}\n")
        return stim.DetectorErrorModel("".join([filled(0, p), *cycles, filled(2, p)]))


def _targets(pieces: tuple[Piece, ...], shift: int) -> str:
    return " ^ ".join(
        " ".join(
            [f"D{d - shift}" for d in detectors]
            + [f"L{k}" for k in range(mask.bit_length()) if mask >> k & 1]
        )
        for detectors, mask in pieces
    )


def _arguments(point: Point) -> str:
    return f"({', '.join(map(repr, point))})" if point else ""


def _declare(detector: int, point: Point) -> str:
    return f"detector{_arguments(point)} D{detector}\n"
