"""How much each tagged part of a circuit's noise adds to each class of mechanism."""

import re
from collections.abc import Iterator

import numpy as np
import stim
from scipy import sparse

from driftdem.structure.algebra import attenuation
from driftdem.structure.arrays import padded
from driftdem.structure.loops import Cut, shortened
from driftdem.structure.model import Detectors, Structure
from driftdem.structure.project import bases

_ERROR = re.compile(r"^error\[(\d+)\]\(([^)]*)\) (D\d+(?: D\d+)*)", re.MULTILINE)
_PASSES = (6, 12, 120)  # to keep of a long block; a cycle may be several passes long


def loadings_of(circuit: stim.Circuit, tags: int, structure: Structure) -> sparse.csr_array:
    """The mean attenuation of a copy, as [tags, classes], where channels are tagged 0, 1, 2 ...

    Stim keeps errors with different tags apart.
    """
    short, cuts = _short(circuit, structure)
    dem = short.detector_error_model(flatten_loops=True, approximate_disjoint_errors=True)
    errors = _ERROR.findall(str(dem.flattened()))
    known: dict[str, int] = {}
    columns = [known.setdefault(targets, len(known)) for _, _, targets in errors]
    rows = [int(tag) for tag, _, _ in errors]
    values = attenuation([float(p) for _, p, _ in errors])
    by_symptom = sparse.csr_array((values, (rows, columns)), shape=(tags, len(known)))
    symptoms = [tuple(map(int, targets[1:].split(" D"))) for targets in known]
    return sparse.csr_array(by_symptom @ _classes_of(symptoms, cuts, structure))


def _short(circuit: stim.Circuit, s: Structure) -> tuple[stim.Circuit, list[Cut]]:
    """The circuit with whole cycles cut out of its loops; the cuts' places are in the short one."""
    for passes in _PASSES if s.loops and not s.order else ():
        short, cuts = shortened(circuit, passes)
        removed, fits = 0, True
        for cut in cuts:
            loop = s.loops[s.loop_of(at := cut.at + removed)]
            margin = max(cut.width, loop.width)
            fits &= loop.origin + margin <= at <= loop.end - margin - cut.detectors
            fits &= cut.detectors % loop.width == 0
            removed += cut.detectors
        if fits:
            return short, cuts
    return circuit, []


def _classes_of(symptoms: list[Detectors], cuts: list[Cut], s: Structure) -> sparse.csr_array:
    """[symptoms, classes]: for what share of a class's copies each symptom stands."""
    detectors = padded(symptoms).reshape(len(symptoms), -1)
    used, short = detectors >= 0, detectors.copy()
    weights, removed, lowest = np.ones(len(symptoms)), 0, short[:, :1]
    for cut in cuts:
        loop = s.loops[s.loop_of(cut.at + removed)]
        # The passes on either side of a cut stand in for those that were cut out.
        width = max(cut.width, loop.width)
        weights[abs(lowest[:, 0] + 0.5 - cut.at) < width] += cut.detectors / width / 2
        # An error of the loop moves whole. An earlier one may have detectors on both sides of it.
        moves = np.where(lowest + removed < loop.origin, short, lowest) >= cut.at
        detectors += cut.detectors * (used & moves)
        removed += cut.detectors
    if s.order:
        detectors = np.where(used, np.argsort(s.order)[detectors], -1)
    found = np.array(list(_matches(detectors.tolist(), s)), dtype=np.int64).reshape(-1, 2)
    rows, owners = found.T
    shape = len(symptoms), len(s.classes)
    return sparse.csr_array((weights[rows] / s.copies[owners], (rows, owners)), shape=shape)


def _matches(symptoms: list[list[int]], s: Structure) -> Iterator[tuple[int, int]]:
    """Each symptom with its class or, in a structure of edges only, with that of each basis."""
    numbers = {c.detectors: k for k, c in enumerate(s.classes)}
    copies, basis = s.copies.tolist(), None

    def owner(detectors: list[int]) -> int | None:
        for loop in s.loops:
            if loop.origin <= detectors[0] < loop.end:
                copy = (detectors[0] - loop.origin) // loop.width
                k = numbers.get(tuple(d - copy * loop.width for d in detectors))
                if k is not None and copy < copies[k]:
                    return k
        return numbers.get(tuple(detectors))

    for row, symptom in enumerate(symptoms):
        detectors = sorted(d for d in symptom if d >= 0)
        owners = [owner(detectors)]
        if owners == [None]:
            basis = basis or bases(s)
            parts = set(map(basis, detectors))
            owners = [owner([d for d in detectors if basis(d) == part]) for part in parts]
        yield from ((row, k) for k in owners if k is not None)
