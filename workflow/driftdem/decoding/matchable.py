"""Whether matching suits a code. A colour code's errors may split into edges, but not well."""

import warnings

import numpy as np

from driftdem.decoding.matching import packed, plain
from driftdem.dem.graph import OTHER_DECODERS, Graph
from driftdem.errors import DataWarning
from driftdem.structure.mechanisms import combined
from driftdem.structure.model import Structure
from driftdem.structure.project import SHORT, bases, require_graphlike
from driftdem.structure.snapshot import Snapshot

_TOLERATED = 0.1  # a surface code has none but at its logical gates; the least colour code has 1/7
_TRIED = 1000  # hyperedges that are decoded, one at a time


def check_matchable(structure: Structure, decoder: str) -> None:
    """Refuse a code whose errors do not split into edges, and warn if they split badly."""
    require_graphlike(structure, f"the {decoder} decoder", f": {OTHER_DECODERS}")
    odd, rate = _within_one_basis(structure), structure.prior * structure.copies
    if rate[odd].sum() > _TOLERATED * rate.sum() and _misread(structure, odd):
        warnings.warn(
            f"{rate[odd].sum() / rate.sum():.0%} of the errors flip three or more detectors of one "
            "basis, as in a colour code, and matching gets some of them wrong even alone. The "
            f"{decoder} decoder may fail several times too often: {OTHER_DECODERS}",
            DataWarning,
            stacklevel=3,
        )


def _within_one_basis(structure: Structure) -> np.ndarray:
    """The classes that are more than one edge in some basis."""
    heavy = np.flatnonzero((structure.detectors >= 0).sum(axis=1) > 2)
    if not len(heavy):
        return heavy
    basis = bases(structure)
    sides = (list(map(basis, structure.classes[c].detectors)) for c in heavy.tolist())
    return heavy[[max(map(row.count, row)) > 2 for row in sides]]


def _misread(structure: Structure, classes: np.ndarray) -> bool:
    """Whether matching predicts the wrong observables for a single error of one of these."""
    s, _ = structure.shortened(SHORT)
    classes = classes[:: -(-len(classes) // _TRIED)]
    events = np.zeros((len(classes), s.num_detectors + 1), bool)
    events[np.arange(len(classes))[:, None], s.detectors[classes]] = True
    flips = plain(Graph(s))(Snapshot.constant(s, s.prior))(packed(events[:, :-1]))
    return any(
        int.from_bytes(row.tobytes(), "little")
        != combined(s.classes[c].instructions[0].components).observables
        for c, row in zip(classes.tolist(), flips, strict=True)
    )
