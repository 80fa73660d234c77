"""Classes of mechanism by their place in the decoding graph."""

import re
from typing import Literal

import numpy as np

from driftdem.correlators.timeline import Timeline
from driftdem.errors import InputError
from driftdem.rates.table import Rates, columns_of
from driftdem.structure.model import Detectors, Structure

Kind = Literal["all", "bulk", "time", "space", "diagonal", "boundary", "hyperedge"]

_CELLS = 2**23  # of a table in memory: 64 MB, where a whole one may have 10^9

NAMES = {
    "all": "all mechanisms",
    "bulk": "bulk edges",
    "time": "time-like edges",
    "space": "space-like edges",
    "diagonal": "diagonal edges",
    "boundary": "boundary edges",
    "hyperedge": "hyperedges",
}


def has_edge(timeline: Timeline, edge: str, *, may_grow: bool) -> bool:
    """Whether rates on this timeline will have the kind of edge, or the mechanism of that label.

    If the search for missing mechanisms `may_grow` the model, any set of detectors may join it.
    """
    s = timeline.structure
    if may_grow:
        return edge in NAMES or bool(re.fullmatch(r"D\d+( D\d+)*", edge))
    if edge in NAMES:
        classes = s.classes[: timeline.owner.max() + 1]
        return any(edge in ("all", *_kinds(s, c.detectors)) for c in classes)
    if timeline.axis == "rounds":
        return edge in s.labels[: s.bulk]
    return edge in s.labels_of(s.mechanisms.detectors)


def matching(rates: Rates, edge: str) -> np.ndarray:
    """The columns of one kind of edge, or of one label such as `D0 D2`. There may be none."""
    if edge not in NAMES:
        column = by_label(rates).get(edge)
        return np.array([] if column is None else [column], dtype=int)
    s = rates.structure
    classes = s.classes[: rates.owner.max() + 1]
    wanted = np.array([edge in ("all", *_kinds(s, c.detectors)) for c in classes])
    return np.flatnonzero(wanted[rates.owner])


def by_label(rates: Rates) -> dict[str, int]:
    """The column of each label. Over shots, models pool differently, so every copy counts."""
    s = rates.structure
    if rates.axis == "rounds":
        return {label: c for c, label in enumerate(rates.labels[: len(rates.owner)])}
    found = columns_of(s, rates.apart).tolist()
    return dict(zip(s.labels_of(s.mechanisms.detectors), found, strict=True))


def copies(rates: Rates, columns: np.ndarray) -> np.ndarray:
    """How many mechanisms each column stands for at one time."""
    if rates.axis == "rounds":
        return np.ones(len(columns), int)
    return np.bincount(columns_of(rates.structure, rates.apart))[columns]


def columns(rates: Rates, edge: str) -> np.ndarray:
    """Like `matching`, but there is at least one."""
    found = matching(rates, edge)
    if not len(found):
        raise InputError(
            f"the model has no edge {edge!r}: name a kind ({', '.join(NAMES)}) that it has, or a "
            f"class such as {rates.labels[0]!r}"
        )
    return found


def in_parts(rates: Rates, count: int) -> list[np.ndarray]:
    """The numbers below `count`, in parts small enough to ask `rates` for as many rows."""
    parts = min(-(-count * len(rates.owner) // _CELLS), count)
    return np.array_split(np.arange(count), parts)


def _kinds(structure: Structure, detectors: Detectors) -> tuple[str, ...]:
    if len(detectors) != 2:
        return ("boundary",) if len(detectors) == 1 else ("hyperedge",)
    first, second = detectors
    if structure.cycle_of(first) == structure.cycle_of(second):
        return "bulk", "space"
    same_site = structure.bulk and (second - first) % structure.loop.width == 0
    return "bulk", "time" if same_site else "diagonal"
