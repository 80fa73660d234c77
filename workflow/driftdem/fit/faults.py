"""The faults that the detection counts show, in the form that the rest of the fit takes them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from driftdem.correlators.detections import count_detections
from driftdem.correlators.timeline import Timeline
from driftdem.errors import Concern, DataWarning
from driftdem.events.record import Events
from driftdem.faults.courses import Course
from driftdem.faults.diagnosis import Diagnosis
from driftdem.faults.unexplained import unexplained
from driftdem.rates.factored import Fault, fault_correlators
from driftdem.sources.errors import with_errors
from driftdem.structure.model import Structure


class KnownFaults(NamedTuple):
    """Each fault's z changes only at the `edges`."""

    edges: np.ndarray
    faults: tuple[Fault, ...]

    @classmethod
    def of(cls, diagnosis: Diagnosis) -> "KnownFaults":
        courses, edges = diagnosis.courses, diagnosis.data.edges
        changes = [np.flatnonzero(np.diff(course.z)) + 1 for course in courses]
        rows = np.unique(np.concatenate([[0], *changes]))
        faults = tuple(_fault(diagnosis, course, rows) for course in courses)
        return cls(np.append(edges[rows], edges[-1]), faults)

    def at(self, times: np.ndarray) -> tuple[Fault, ...]:
        """With a z for each of these times."""
        rows = np.searchsorted(self.edges, times, side="right") - 1
        return tuple(x._replace(z=x.z[rows], variance=x.variance[rows]) for x in self.faults)

    def added_to_ends(self, ends: np.ndarray, structure: Structure) -> np.ndarray:
        """The (p, stderr) of the classes outside the loop, with the faults at their end of it."""
        if not self.faults:
            return ends
        first, last = fault_correlators(self.faults, [0, -1])[:, structure.bulk :]
        z = np.where(structure.detectors[structure.bulk :, 0] < structure.loop.origin, first, last)
        return np.column_stack([(1 - z * (1 - 2 * ends[:, 0])) / 2, ends[:, 1]])

    def probabilities(self, edges: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """The mean probability that they add, as [bins, classes]; with no columns if none do."""
        if not self.faults:
            return np.zeros((len(edges) - 1, 0), np.float32)
        p = (1 - fault_correlators(self.faults, slice(None))[:, classes]) / 2
        spent = np.diff(np.clip(self.edges, edges[:-1, None], edges[1:, None]))
        return (spent / spent.sum(axis=1, keepdims=True)).astype(np.float32) @ p


def diagnosed(timeline: Timeline, events: Events) -> Diagnosis:
    """Count the detections, and diagnose them.

    If a fault makes errors that the structure lacks, the diagnosis has a wider one. The
    coincidences of its new classes are then counted too, and must bear the fault out.
    """
    structure, axis = timeline.structure, timeline.axis
    first = Diagnosis(structure, axis, count_detections(timeline, events))
    wider = _holding_faults(structure, first)
    if wider is structure:
        return first
    second = Diagnosis(wider, axis, count_detections(Timeline(wider, axis), events))
    refuted = _holding_faults(structure, second) is structure
    return replace(first, new_classes=False) if refuted else second


def _holding_faults(structure: Structure, diagnosis: Diagnosis) -> Structure:
    errors = [error for course in diagnosis.courses for error in course.suspect.errors]
    return with_errors(structure, errors) if errors else structure


def gross_and_unexplained(diagnosis: Diagnosis) -> DataWarning | None:
    found = diagnosis.broken_and_unexplained
    return DataWarning(unexplained(diagnosis, found), Concern.UNEXPLAINED) if found else None


def _fault(diagnosis: Diagnosis, course: Course, rows: np.ndarray) -> Fault:
    suspects, suspect = diagnosis.suspects, course.suspect
    exponents, names = suspects.on_classes(suspect), []
    if errors := suspects.errors:
        exponents = exponents[errors.classes]
        for e in suspect.errors if course.named else ():
            name, qubits = errors.operations[errors.operation[e]]
            names.append((name, qubits, errors.pauli[e], suspect.power))
    if course.z.min() < 0:
        exponents = exponents.round()
    z, variance = (x[rows].astype(np.float32) for x in (course.z, course.variance))
    return Fault(tuple(names), exponents.astype(np.float32), z, variance, course.stuck)
