"""Which errors belong to which qubit, from the circuit's sources of noise."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.sources.sources import find_sources
from driftdem.structure.algebra import TINY
from driftdem.structure.arrays import holding
from driftdem.structure.model import Structure
from driftdem.structure.sites import Sites

_OWN = 0.3  # of a class's rate from several gates of one qubit: as many as three may share it


class Qubits(NamedTuple):
    """Without a circuit there are no `numbers`, and each site stands in for a qubit."""

    numbers: list[int]
    own: sparse.csr_array  # [qubits, classes]: its share in errors that it can make alone
    near: (
        np.ndarray
    )  # [qubits, sites]: those that its own errors flip; for an ancilla, its measurement
    far: np.ndarray  # those that any error of its gates flips
    ancilla: np.ndarray  # [qubits]: measured in every cycle
    reset: np.ndarray  # and reset


def qubits_of(s: Structure) -> Qubits:
    sites = Sites(s)
    flipped = holding(sites.flipped, len(sites))
    shape = flipped.shape
    if (sources := find_sources(s)) is None:
        linked = (flipped.T @ flipped).toarray() > 0
        near, no = np.eye(len(sites), dtype=bool), np.zeros(len(sites), bool)
        return Qubits([], sparse.csr_array(shape[::-1]), near, linked, no, no)

    entries = [(q, k, len(o.qubits) == 1) for k, o in enumerate(sources.members) for q in o.qubits]
    qubit, member, alone = np.array(entries, int).reshape(-1, 3).T
    numbers, qubit = np.unique(qubit, return_inverse=True)
    shape = len(numbers), len(sources.members)
    single, gates = (
        sparse.csr_array((1.0 * on, (qubit, member)), shape) for on in (alone, 1 - alone)
    )
    loadings = sources.shares @ sources.loadings
    share = ((single + gates) @ loadings).multiply(1 / np.maximum(loadings.sum(axis=0), TINY))
    # What several of a qubit's gates can all do is an error of that qubit.
    common = (gates @ (loadings > 0) > 1).multiply(share > _OWN)
    own = sparse.csr_array(share.multiply((single @ loadings + common) > 0))

    def repeated(*names: str) -> np.ndarray:
        chosen = np.array([operation.name.startswith(names) for operation in sources.members])
        return (single.multiply(chosen) @ loadings.multiply(s.copies > 1) @ flipped).toarray() > 0

    near, far = ((x @ flipped).toarray() > 0 for x in (own, share))
    ancilla = (read := repeated("M")).sum(axis=1) > 0
    near[ancilla] = read[ancilla]
    return Qubits(numbers.tolist(), own, near, far, ancilla, repeated("R", "MR").sum(axis=1) > 0)
