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
    if edge not in NAMES:
        column = by_label(rates).get(edge)
        return np.array([] if column is None else [column], dtype=int)
    classes = rates.columns.classes[: rates.p.shape[1]]
    return np.flatnonzero([edge in ("all", *_kinds(rates.columns, c.detectors)) for c in classes])


def by_label(rates: Rates) -> dict[str, int]:
    """The column of each label. Over shots, models pool differently, so every copy counts."""
    if rates.axis == "rounds":
        return {label: c for c, label in enumerate(rates.columns.labels[: rates.p.shape[1]])}
    owner, _, detectors = rates.columns.mechanisms
    labels = (" ".join(f"D{d}" for d in row if d >= 0) for row in detectors.tolist())
    return dict(zip(labels, owner.tolist(), strict=True))


def copies(rates: Rates, columns: np.ndarray) -> np.ndarray:
    """How many mechanisms each column stands for at one time."""
    pooled = rates.axis == "shots"
    return np.array([rates.columns.classes[c].repeats if pooled else 1 for c in columns])


def columns(rates: Rates, edge: str) -> np.ndarray:
    """Like `matching`, but there is at least one."""
    found = matching(rates, edge)
    if not len(found):
        raise InputError(
            f"the model has no edge {edge!r}: name a kind ({', '.join(NAMES)}) that it has, or a "
            f"class such as {rates.columns.labels[0]!r}"
        )
    return found


def _kinds(structure: Structure, detectors: Detectors) -> tuple[str, ...]:
    if len(detectors) != 2:
        return ("boundary",) if len(detectors) == 1 else ("hyperedge",)
    first, second = detectors
    if structure.cycle_of(first) == structure.cycle_of(second):
        return "bulk", "space"
    return "bulk", "diagonal" if (second - first) % structure.loop.width else "time"
