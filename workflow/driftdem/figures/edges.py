"""Classes of mechanism by their place in the decoding graph."""

from typing import Literal

import numpy as np

from driftdem.errors import InputError
from driftdem.rates.table import Rates
from driftdem.structure.model import Detectors, Structure

Kind = Literal["all", "bulk", "time", "space", "diagonal", "boundary", "hyperedge"]

NAMES = {
    "all": "all mechanisms",
    "bulk": "bulk edges",
    "time": "time-like edges",
    "space": "space-like edges",
    "diagonal": "diagonal edges",
    "boundary": "boundary edges",
    "hyperedge": "hyperedges",
}


def matching(rates: Rates, edge: str) -> np.ndarray:
    """The columns of one kind of edge, or of one label such as `D0 D2`. There may be none."""
    structure, count = rates.structure, rates.p.shape[1]
    names = (
        ("all", label, *_kinds(structure, c.detectors))
        for c, label in zip(structure.classes[:count], structure.labels, strict=False)
    )
    return np.flatnonzero([edge in known for known in names])


def columns(rates: Rates, edge: str) -> np.ndarray:
    """Like `matching`, but there is at least one."""
    found = matching(rates, edge)
    if not len(found):
        raise InputError(
            f"the model has no edge {edge!r}: name a kind ({', '.join(NAMES)}) that it has, or a "
            f"class such as {rates.structure.labels[0]!r}"
        )
    return found


def _kinds(structure: Structure, detectors: Detectors) -> tuple[str, ...]:
    if len(detectors) != 2:
        return ("boundary",) if len(detectors) == 1 else ("hyperedge",)
    first, second = detectors
    if structure.cycle_of(first) == structure.cycle_of(second):
        return "bulk", "space"
    return "bulk", "diagonal" if (second - first) % structure.width else "time"
