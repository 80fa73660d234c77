"""The causes of a finding by name, with their strengths before and after, as JSON data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from driftdem.diagnosis.strengths import strengths
from driftdem.drift.lines import Line
from driftdem.faults.causes import Cause
from driftdem.faults.courses import Course, is_fault
from driftdem.faults.diagnosis import Diagnosis
from driftdem.faults.features import Change, SlowDrift
from driftdem.faults.finding import Finding
from driftdem.faults.selection import CHIP, chip_factor
from driftdem.faults.suspects import EVERYTHING, Suspect, on_one_qubit
from driftdem.rates.factored import faults_of
from driftdem.rates.table import Rates
from driftdem.structure.algebra import attenuation
from driftdem.structure.channels import IDLE, Operation

_DEEPEST = 1e-3  # the least z whose logarithm is taken
_LOWEST = 0.1  # of a source's mean: no part is ever free of errors, whatever a change suggests
_MEASURED = 0.02  # of a change: a smaller strength before it is no basis for a factor


@dataclass(frozen=True, eq=False)
class Blame:
    rates: Rates
    diagnosis: Diagnosis

    def sources(self, finding: Finding) -> list[dict[str, Any]]:
        """The causes and then their rivals. Empty without a circuit, or if the check fails."""
        causes, rivals, reproduces = finding.explanation
        if not reproduces or not self.rates.structure.circuit:
            return []
        groups = [self._members(cause) for cause in [*causes, *rivals]]
        return [
            self._entry(finding, cause, group)
            for cause, group in zip([*causes, *rivals], groups, strict=True)
            if not any(
                _refines(group, other) for other in groups[: len(causes)] if other is not group
            )
        ]

    def _members(self, cause: Cause) -> list[Suspect]:
        """All that could be this cause, each operation once, with the likeliest name first."""
        if cause.group == CHIP:
            return [Suspect(Operation(EVERYTHING, ()), (), 1.0)]
        groups, errors = self.diagnosis.suspects.groups, self.diagnosis.suspects.errors
        members = [x for k in (cause.group, *cause.alike) for x in groups[k]]
        first, *rest = [x for x in members if x.power == 1 or cause.z >= 0]
        assert errors and first.operation
        if cause.state == "stuck":
            return [first]
        if not first.operation.qubits:  # errors after every one-qubit gate may be those of waiting
            waits = first.power == 1 / 2 and first.operation.name != IDLE
            return [first, first._replace(operation=Operation(IDLE, ()))][: 1 + waits]
        if first.is_many:
            on_qubit = np.unique(errors.operation[list(first.errors)])
            return [first, *(Suspect(errors.operations[k], (), 1.0) for k in on_qubit)]
        rest = [x for x in rest if not x.is_many]
        distinct = {first.operation: first}
        for x in sorted(
            [*rest, *filter(None, map(_as_idling, [first, *rest]))], key=lambda x: bool(x.pauli)
        ):
            assert x.operation
            distinct.setdefault(x.operation, x)
        return list(distinct.values())

    def _entry(self, finding: Finding, cause: Cause, members: list[Suspect]) -> dict[str, Any]:
        first, *others = map(self._described, members)
        entry = first | {"alike": others, "probability": cause.probability, "state": cause.state}
        entry |= {"once": True} if members[0].once and members[0].is_many else {}
        low, high = self._strengths(finding, cause, members[0])
        single = not members[0].is_many
        if isinstance(finding.feature, Line):
            mean = (low + high) / 2
            amplitude = abs(high - low) / 2 / mean if mean > 0 else None
            return entry | {
                "amplitude": amplitude,
                "state": None,
                "before": None,
                "p": mean if single else None,
            }
        before, after = (high, low) if finding.recovers else (low, high)
        factor = after / before if before > _MEASURED * abs(after - before) else None
        numbers = (before, after) if single else (None, None)
        return entry | {"factor": factor} | dict(zip(("before", "p"), numbers, strict=True))

    def _described(self, suspect: Suspect) -> dict[str, Any]:
        errors = self.diagnosis.suspects.errors
        assert errors and suspect.operation
        return errors.described(suspect.operation) | {"pauli": suspect.pauli}

    def _strengths(self, finding: Finding, cause: Cause, named: Suspect) -> tuple[float, float]:
        """On the contrast's two sides: the p at which the named channel alone would make all of its
        group's errors. For the whole chip, 1 and its factor."""
        if cause.group == CHIP:
            response = self.diagnosis.suspects.response
            return 1.0, chip_factor(response, response.state(finding.contrast.before), cause.z)
        level, z = self._mean_level(cause.group, named), np.array([1, cause.z])
        own = [x for x in self.diagnosis.courses if x.group in (cause.group, *cause.alike)]
        if own and is_fault(finding, cause):
            z, added = (
                _on_both_sides(finding, cause, own[0], z),
                sum(_attenuation(x.z).mean() for x in own),
            )
        else:
            bins = len(self.diagnosis.data.edges) - 1
            added = _time_on_worse_side(finding, bins) * _attenuation(z)[1]
        held_apart = own and faults_of(self.rates)  # or else the level includes the change's mean
        steady = max(
            level - (0 if held_apart else added),
            _LOWEST * level - _attenuation(z).min().clip(max=0),
        )
        random = 1 - named.power / 2  # the p at which the channel is fully random
        low, high = random * (1 - np.exp(-steady) * z)
        return float(low), float(high)

    def _mean_level(self, group: int, named: Suspect) -> float:
        """-ln z of the named channel, for the background of the whole group over the record."""
        members = self.diagnosis.suspects.groups[group]
        if named.is_many:
            return float(np.mean(self._background[list(named.errors)]) / named.power)
        alike = [x for x in members if bool(x.pauli) == bool(named.pauli) and not x.is_many]
        return float(sum(np.mean(self._background[list(x.errors)]) / x.power for x in alike))

    @cached_property
    def _background(self) -> np.ndarray:
        """The attenuation of each elementary error."""
        return attenuation(strengths(self.rates).background())


def _attenuation(z: np.ndarray) -> np.ndarray:
    return -np.log(np.maximum(z, _DEEPEST))


def _time_on_worse_side(finding: Finding, bins: int) -> float:
    """As a part of the record."""
    change = finding.feature
    if not isinstance(change, Change):
        return 1.0 if change is None else 0.5
    during = ((change.end if change.kind == "burst" else bins) - change.start) / bins
    return 1 - during if finding.improves else during


def _on_both_sides(finding: Finding, cause: Cause, course: Course, z: np.ndarray) -> np.ndarray:
    """The z on a finding's better and worse side, given the course of its fault over the record."""
    feature = finding.feature
    if isinstance(feature, SlowDrift) and np.ptp(course.z):
        return np.array([course.z.max(), course.z.min()])[:: 1 if cause.z < 1 else -1]
    if isinstance(feature, Change):
        better = (
            (feature.start, feature.end) if finding.improves else (feature.before, feature.start)
        )
        return z * np.median(course.z[slice(*better)])
    return z


def _as_idling(suspect: Suspect) -> Suspect | None:
    """An error on one qubit after a gate may as well come while that qubit waits."""
    if not suspect.operation or suspect.operation.name == IDLE:
        return None
    paulis = (suspect.pauli or ("X Y Z" if len(suspect.errors) == 3 else "")).split()
    if not paulis or (place := on_one_qubit(paulis[0])) is None:
        return None
    idle = Operation(IDLE, (suspect.operation.qubits[place],))
    return suspect._replace(operation=idle, pauli=paulis[0][place] if len(paulis) == 1 else None)


def _refines(group: list[Suspect], other: list[Suspect]) -> bool:
    """Whether a cause only gives the detail of another, and so is no cause of its own.

    That is one Pauli error of an operation that is named as a whole; or the first or last round of
    a qubit's idling, which looks like its preparation or its last readout.
    """
    named = other[0]
    if group[0].pauli and not named.pauli and any(x.operation == named.operation for x in group):
        return True
    idle = {x.operation.qubits for x in other if x.operation and x.operation.name == IDLE}
    return (
        group[0].once
        and not named.once
        and any(x.operation and x.operation.qubits in idle for x in group)
    )
