"""From a record's detection counts to what changed, why, and each fault's strength over time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from driftdem.correlators.detections import DetectionCounts
from driftdem.drift.lines import FEWEST_BINS
from driftdem.drift.significance import LEVEL, Standardised, p_values, standardise
from driftdem.faults import pursuit
from driftdem.faults.contrasts import Binned, Contrast, contrasts
from driftdem.faults.courses import Course, follow, is_fault
from driftdem.faults.features import Change, SlowDrift
from driftdem.faults.finding import BROKEN_Z, UNTRIED, Evidence, Finding
from driftdem.faults.gross import gross_series, is_chip_wide, is_severe
from driftdem.faults.pursuit import Sighting
from driftdem.faults.response import Response
from driftdem.faults.selection import CHIP
from driftdem.faults.steady import always_stuck, steady_finding
from driftdem.faults.stuck import newly_stuck
from driftdem.faults.subsets import Subsets
from driftdem.faults.suspects import Suspects
from driftdem.structure.model import Structure

_INVOLVED = 3.3  # standard errors by which a site must show a feature that is already known


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Everything is computed when it is first asked for. Times are in the bins of `data`."""

    structure: Structure
    axis: str
    counts: DetectionCounts
    new_classes: bool = True  # as in `Suspects`

    @cached_property
    def data(self) -> Standardised:
        return standardise(self.counts, self.axis)

    @cached_property
    def p_values(self) -> np.ndarray:
        """Of the test for drift, which rests on nothing else here."""
        return p_values(self.data)

    @cached_property
    def suspects(self) -> Suspects:
        subsets = Subsets(self.structure, self.axis, len(self.counts.ends))
        return Suspects(Response(subsets), self.new_classes)

    @cached_property
    def findings(self) -> list[Finding]:
        """What is sudden, gross or steady: all that the default method may hold as faults."""
        explained = self.evidence.explained
        changes = [explained(x) if x.explanation is UNTRIED else x for x in self._changes]
        return [*_distinct([], changes), *self._steady]

    @cached_property
    def courses(self) -> list[Course]:
        """The faults behind `findings`."""
        return [*self._changing_faults, *follow(self.evidence, self._steady)]

    @property
    def broken_and_unexplained(self) -> list[Finding]:
        """The findings that need a broken part, and which no few faults reproduce."""
        unexplained = (x for x in [*self._changes, *self._steady] if not x.explanation.reproduces)
        return [x for x in unexplained if any(is_fault(x, y) for y in x.explanation.causes)]

    @cached_property
    def still_drifts(self) -> bool:
        """Whether the counts drift by more than those faults account for."""
        if not self._changing_faults or len(self._changing_faults) < len(self._followed):
            return self._drifts
        return not all(map(_is_all_faults, self._changes)) or self._p_beside_faults.min() < LEVEL

    @cached_property
    def gradual(self) -> list[Finding]:
        """The lines, the slow drift and the faint changes that `findings` leave."""
        if not self.still_drifts:
            return []
        sightings = [
            *self._sightings,
            *pursuit.remaining(self.data, self.p_values, self._sightings),
        ]
        pairs = [*zip(sightings, self._contrasts(sightings), strict=True)][len(self._sightings) :]
        seen = (self.evidence.seen(*sighting, contrast) for sighting, contrast in pairs)
        return _distinct(self.findings, [*map(self.evidence.explained, seen)])

    @cached_property
    def evidence(self) -> Evidence:
        sides = (side for x in self._sudden_contrasts for side in (x, x.reversed()))
        stuck = {k: x.before for x in sides for k in newly_stuck(self.suspects, x)}
        return Evidence(self.suspects, self._binned, stuck | self._always_stuck)

    def sites_of(self, finding: Finding) -> list[int]:
        """Those whose detections show it."""
        ends, (before, after, *_) = self.counts.ends, finding.contrast
        noise = replace(self.evidence, stuck={}).noise(finding.contrast)
        moved = (after - before) ** 2 > _INVOLVED**2 * noise.diagonal()
        own = ends[finding.row - 1].tolist() if finding.row else []
        return sorted({*np.flatnonzero(moved & (ends[:, 1] < 0)).tolist(), *own} - {-1})

    @property
    def _drifts(self) -> bool:
        return bool(self.p_values.min() < LEVEL)

    @cached_property
    def _binned(self) -> Binned:
        return Binned.of(self.counts, self.data.edges)

    @cached_property
    def _sightings(self) -> list[Sighting]:
        if not self._drifts or len(self._binned.samples) < FEWEST_BINS:
            return []
        gross = np.append(False, gross_series(self._binned, self.counts.copies))
        if not self.structure.circuit and not gross.any():  # nothing could be named, or need be
            return []
        return pursuit.sudden(self.data, self.p_values, gross)

    @cached_property
    def _sudden_contrasts(self) -> list[Contrast]:
        return self._contrasts(self._sightings)

    def _contrasts(self, sightings: list[Sighting]) -> list[Contrast]:
        sites = int((self.counts.ends[:, 1] < 0).sum())
        return contrasts(self._binned, sightings, sites) if sightings else []

    @cached_property
    def _changes(self) -> list[Finding]:
        """Only those are explained yet that could be held as faults, since that takes time."""
        if not self._sightings:
            return []
        pairs = zip(self._sightings, self._sudden_contrasts, strict=True)
        seen = [self.evidence.seen(*sighting, contrast) for sighting, contrast in pairs]
        alone = pursuit.p_values_beside(self.data, self._sightings, []) >= LEVEL
        response = self.suspects.response
        detections = ~(response.is_pair | response.is_chain)

        def could_be_fault(x: Finding) -> bool:
            if is_chip_wide(x.contrast, detections):
                return False
            return is_severe(x.contrast, self.counts.copies) or bool(x.row and alone[x.row])

        return _distinct([], [self.evidence.explained(x) if could_be_fault(x) else x for x in seen])

    @cached_property
    def _followed(self) -> list[Course]:
        return follow(self.evidence, self._changes)

    @cached_property
    def _changing_faults(self) -> list[Course]:
        """A part that still works is held as a fault only if nothing else drifts where it acts.

        Amid other drift the counts mistake one part for another, and the likelihood does better.
        """
        pool, kept = abs(self.suspects.response.pool), []
        for course in self._followed:
            series = pool @ self.suspects.exponents[:, [course.group]].sum(axis=1) > 0
            if course.z.min() < BROKEN_Z or self._p_beside_faults[1:][series].min() >= LEVEL:
                kept.append(course)
        return kept

    @cached_property
    def _p_beside_faults(self) -> np.ndarray:
        """Of the test for drift, with the faults and any bursts taken out."""
        known = [
            Sighting(x.feature, x.row)
            for x in self._changes
            if isinstance(x.feature, Change | SlowDrift)
            and (x.feature.kind == "burst" or any(is_fault(x, y) for y in x.explanation.causes))
        ]
        shapes = [course.z**n for course in self._followed for n in (1, 2)]
        return pursuit.p_values_beside(self.data, known, shapes)

    @cached_property
    def _always_stuck(self) -> dict[int, np.ndarray]:
        return always_stuck(self.suspects, self._binned)

    @cached_property
    def _steady(self) -> list[Finding]:
        courses = self._changing_faults
        changes = [np.flatnonzero(np.diff(x.z)) + 1 for x in courses]
        spans = [x.span for x, _ in self._sightings if isinstance(x, Change)]
        cuts = np.unique(np.concatenate([self._binned.even_cuts(1), *changes, *spans]))
        found = steady_finding(self.evidence, list(self._always_stuck), courses, cuts)
        return [found] if found else []


def _is_all_faults(finding: Finding) -> bool:
    causes, _, reproduces = finding.explanation
    return reproduces and all(is_fault(finding, cause) for cause in causes)


def _distinct(known: list[Finding], new: list[Finding]) -> list[Finding]:
    """Without slow drift that only shows an earlier one's cause again, in another series.

    Near one half each series follows a fault in its own way, so one course does not fit them all.
    """
    kept = list(known)
    for finding in new:
        if not isinstance(finding.feature, SlowDrift) or not any(_covers(x, finding) for x in kept):
            kept.append(finding)
    return kept[len(known) :]


def _covers(earlier: Finding, later: Finding) -> bool:
    if not isinstance(earlier.feature, SlowDrift) or not earlier.explanation.reproduces:
        return False
    causes = [x for x in earlier.explanation.causes if x.group != CHIP]
    if earlier.gross and later.row and any(x.effect[later.row - 1] for x in causes):
        return True
    groups = {k for x in earlier.explanation.causes for k in (x.group, *x.alike)}
    return all(x.group in groups for x in later.explanation.causes[:1])
