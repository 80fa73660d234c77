"""Everything that could go wrong on a chip, each as errors whose strength is one number."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.faults.response import Response
from driftdem.sources.errors import OperationErrors, is_readout, operation_errors
from driftdem.sources.paulis import FLIP, HERALD
from driftdem.structure.arrays import summing
from driftdem.structure.channels import IDLE, Operation
from driftdem.structure.model import Structure
from driftdem.structure.sites import Sites

EVERYTHING = "all"

# Prior odds, against 1 for an operation whose usual noise grows.
_ONE_PAULI = 0.3  # shared among an operation's Paulis
_WHOLE_QUBIT = 0.3
_WHOLE_KIND = 3.0
_NEW_CLASSES = 0.1  # on any of those, if it makes errors that nothing in the model does
_UNSTATED, _READOUT = 1e-3, 10.0  # in a DEM: an error without probability; an edge in time
_DIGITS = 6  # to which the exponents of two suspects must agree, for them to be alike


class Suspect(NamedTuple):
    """At strength z, each of `errors` has 1 - 2p = z^power.

    A whole operation depolarizes, or flips if it is a readout or a reset. A kind has no qubits,
    and `EVERYTHING` on one qubit is all that is done to it.
    """

    operation: Operation | None  # None without a circuit: the errors are then those of the DEM
    errors: tuple[int, ...]
    power: float
    odds: float = 1.0
    pauli: str | None = None
    once: bool = False  # whether it is applied only once a shot

    @property
    def is_many(self) -> bool:
        o = self.operation
        return o is not None and (not o.qubits or o.name == EVERYTHING)


@dataclass(frozen=True, eq=False)
class Suspects:
    """A *group* is the suspects that move the counts in just the same way."""

    response: Response
    new_classes: bool = True  # whether those are suspected that make errors which the model lacks

    @cached_property
    def errors(self) -> OperationErrors | None:
        return operation_errors(self.response.structure)

    @cached_property
    def groups(self) -> list[list[Suspect]]:
        """The one that gives a group its name comes first."""
        return [[self._all[k] for k in members] for members in self._grouped[0]]

    @cached_property
    def exponents(self) -> sparse.csc_array:
        """[subsets, groups]: the power of z by which a fault multiplies each correlator."""
        return self._grouped[1]

    @cached_property
    def log_odds(self) -> np.ndarray:
        return np.log([sum(suspect.odds for suspect in group) for group in self.groups])

    @cached_property
    def invertible(self) -> np.ndarray:
        """Whether z can be negative, and can be told from -z."""
        odd = self.exponents.copy()
        odd.data = 1.0 * (odd.data % 2 == 1)
        flips = [any(suspect.power == 1 for suspect in group) for group in self.groups]
        return flips & (odd.sum(axis=0) > 0)

    @cached_property
    def readouts(self) -> tuple[np.ndarray, sparse.csc_array]:
        """The groups of one readout, and [detectors, those]: which compare two of its results."""
        named = (group[0] for group in self.groups)
        single = [
            x.operation is None or (is_readout(x.operation) if not x.is_many else False)
            for x in named
        ]
        twice = self.exponents[: len(self.response.weight)] == 2
        chosen = np.flatnonzero(single & (twice.sum(axis=0) > 0))
        twice = sparse.csc_array(twice[:, chosen], dtype=float).sorted_indices()
        # The last of several may hold the last readout of the data too.
        twice.data[twice.indptr[1:][np.diff(twice.indptr) > 2] - 1] = 0
        twice.eliminate_zeros()
        return chosen, twice

    def on_classes(self, suspect: Suspect) -> np.ndarray:
        """The power of z that each class of `structure` gets."""
        return suspect.power * self._loadings[list(suspect.errors)].sum(axis=0)

    @property
    def structure(self) -> Structure:
        """With a class for every error of every suspect."""
        return self.errors.structure if self.errors else self.response.structure

    @cached_property
    def _loadings(self) -> sparse.csr_array:
        """[errors, classes]. In a DEM an error is a shape in every round, or a class of one."""
        if self.errors:
            return self.errors.loadings
        s = self.structure
        kinds = summing(np.unique(Sites(s).kinds, return_inverse=True)[1])
        once = sparse.eye_array(len(s.classes), format="csr")[
            s.bulk if s.bulk else len(s.classes) :
        ]
        return sparse.vstack([kinds, once], format="csr")

    @cached_property
    def _all(self) -> list[Suspect]:
        """With the likelier names first."""
        if (errors := self.errors) is None:
            prior = self._loadings @ self.structure.prior
            order = np.argsort(-prior, kind="stable").tolist()
            sites = Sites(self.structure).flipped
            readouts = ((sites >= 0).sum(axis=1) == 2) & (sites[:, 0] == sites[:, :2].T[-1])
            odds = (prior / prior.mean() + _UNSTATED) * np.where(
                self._loadings @ readouts, _READOUT, 1
            )
            return [Suspect(None, (k,), 1.0, odds[k]) for k in order]
        mechanisms = errors.loadings @ errors.structure.copies
        usual, parts = zip(
            *(_of_operation(errors, k, mechanisms) for k in _ranked(errors)), strict=True
        )
        paulis = sorted((x for some in parts for x in some), key=_simplicity)
        lacking = np.ones(len(errors.structure.classes))
        lacking[errors.classes] = 0
        is_new, found = errors.loadings @ lacking > 0, []
        for x in [*usual, *paulis, *_qubits(errors), *_kinds(usual)]:
            if not is_new[list(x.errors)].any():
                found.append(x)
            elif self.new_classes:
                found.append(x._replace(odds=x.odds * _NEW_CLASSES))
        return found

    @cached_property
    def _grouped(self) -> tuple[list[list[int]], sparse.csc_array]:
        rows = np.repeat(np.arange(len(self._all)), [len(x.errors) for x in self._all])
        columns = np.concatenate([x.errors for x in self._all])
        powers = np.array([x.power for x in self._all])[rows]
        shape = len(self._all), self._loadings.shape[0]
        on_classes = sparse.csr_array((powers, (rows, columns)), shape) @ self._loadings
        exponents = sparse.csc_array(self.response.subsets.flipping(self.structure) @ on_classes.T)
        exponents.data = exponents.data.round(_DIGITS)
        # A random sum over each column tells which are equal.
        keys = exponents.T @ np.random.default_rng(0).integers(1, 1 << 30, exponents.shape[0])
        members = defaultdict(list)
        for k in np.flatnonzero(keys).tolist():
            members[keys[k]].append(k)
        groups = list(members.values())
        return groups, exponents[:, [group[0] for group in groups]]


def _ranked(errors: OperationErrors) -> list[int]:
    """The operations that have noise in the circuit: readouts, then the noisiest; then the rest."""
    noise = errors.by_operation @ (errors.declared @ errors.structure.copies)

    def rank(k: int) -> tuple:
        operation = errors.operations[k]
        own = float(f"{noise[k]:.6g}")
        return not own, not is_readout(operation), -own, operation.name != IDLE

    return sorted(range(len(noise)), key=rank)


def _of_operation(
    errors: OperationErrors, k: int, mechanisms: np.ndarray
) -> tuple[Suspect, list[Suspect]]:
    """Its usual noise; and each of its Paulis, and the depolarizing of one of its two qubits.

    `mechanisms` says how many of a shot's each error makes.
    """
    operation, names = errors.operations[k], errors.pauli
    own = range(*np.searchsorted(errors.operation, [k, k + 1]))
    once = bool(mechanisms[own].max() <= 1)
    flips = [e for e in own if names[e] == FLIP]
    chosen = flips or [e for e in own if not names[e].startswith(HERALD)] or own
    # Half of all Paulis, the identity included, flip any one parity.
    usual = Suspect(operation, tuple(chosen), 2 / (len(chosen) + 1), once=once)
    parts: list[tuple[int, ...]] = [(e,) for e in own]
    if len(operation.qubits) == 2:
        parts += [tuple(e for e in own if on_one_qubit(names[e]) == place) for place in (0, 1)]
    odds = _ONE_PAULI / len(own)
    return usual, [
        Suspect(operation, x, 2 / (len(x) + 1), odds * len(x), " ".join(names[e] for e in x), once)
        for x in parts
        if x and x != usual.errors
    ]


def _simplicity(suspect: Suspect) -> tuple[int, int]:
    """Errors of a one-qubit operation come first, and depolarizing before a single Pauli."""
    assert suspect.operation
    return len(suspect.operation.qubits), -len(suspect.errors)


def on_one_qubit(pauli: str) -> int | None:
    """The place of the only qubit on which a Pauli acts, if there is one."""
    places = [place for place, letter in enumerate(pauli) if letter != "I"]
    return places[0] if len(places) == 1 else None


def _qubits(errors: OperationErrors) -> Iterator[Suspect]:
    """A qubit that loses its coherence depolarizes after everything that is done to it."""
    found = defaultdict(list)
    for e, (k, pauli) in enumerate(zip(errors.operation, errors.pauli, strict=True)):
        if (place := on_one_qubit(pauli)) is not None:
            found[errors.operations[k].qubits[place]].append(e)
    for qubit, own in found.items():
        yield Suspect(Operation(EVERYTHING, (qubit,)), tuple(own), 0.5, _WHOLE_QUBIT)


def _kinds(usual: Iterable[Suspect]) -> Iterator[Suspect]:
    """All operations of one name, with those that are applied once a shot apart."""
    found = defaultdict(list)
    for x in usual:
        assert x.operation
        found[x.operation.name, x.power, x.once].append(x.errors)
    for (name, power, once), members in found.items():
        if len(members) > 1:
            own = tuple(e for some in members for e in some)
            yield Suspect(Operation(name, ()), own, power, _WHOLE_KIND, once=once)
