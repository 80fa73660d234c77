"""A finding: a feature of the counts with its explanation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.faults.causes import Cause, Explanation, explain, search
from driftdem.faults.contrasts import Binned, Contrast
from driftdem.faults.features import Change, Feature, SlowDrift
from driftdem.faults.gross import is_gross
from driftdem.faults.selection import Selection
from driftdem.faults.stuck import is_quiet, newly_stuck, spoiled
from driftdem.faults.suspects import Suspects

TOLERANCE = 0.05  # of the change in a series: no real fault is exactly one of our suspects
BROKEN_Z = 0.6  # the z below which a fault is fitted even if it cannot be named
UNTRIED = Explanation([], [], reproduces=False)
_HIDDEN = 1e3  # a variance that takes a series out of the fit


class Finding(NamedTuple):
    feature: Feature | None  # None for what is there all along
    row: int  # the series that shows it best, as in `Standardised`
    score: float  # the log-likelihood that it adds to that series
    contrast: Contrast  # from the better side to the worse
    improves: bool  # whether the better side is the later one
    gross: bool
    explanation: Explanation = UNTRIED

    @property
    def recovers(self) -> bool:
        """Whether the chip is better afterwards."""
        if isinstance(self.feature, SlowDrift):
            return self.feature.kind == "ramp" and self.feature.falls != self.improves
        return self.improves


@dataclass(frozen=True, eq=False)
class Evidence:
    """The counts of a record, and the suspects that are tried against them."""

    suspects: Suspects
    binned: Binned
    stuck: dict[int, np.ndarray]  # the readouts that ever are, each with fractions of a better time

    @cached_property
    def ignored(self) -> np.ndarray:
        """The series that those spoil."""
        return spoiled(self.suspects, list(self.stuck))

    def noise(self, contrast: Contrast) -> sparse.csr_array:
        """The covariance of a contrast's difference: that of sampling, or more if the record
        scatters more."""
        response, (first, second) = self.suspects.response, contrast.samples
        covariance = response.covariance(contrast.after) / second
        if first < np.inf:
            covariance += response.covariance(contrast.before) / first
        one_count = (1 / (response.copies * min(contrast.samples))) ** 2
        excess = np.maximum(contrast.variance - covariance.diagonal(), 0)
        return covariance + sparse.diags_array(excess + one_count + _HIDDEN * self.ignored)

    def selection(self, contrast: Contrast) -> Selection:
        base, change = (
            self.suspects.response.state(contrast.before),
            contrast.after - contrast.before,
        )
        exact = Selection(self.suspects, base, contrast.after, self.noise(contrast))
        return exact.loosened((TOLERANCE + contrast.bias) * change)

    def seen(self, feature: Feature, row: int, contrast: Contrast) -> Finding:
        """Not yet explained. Faults are sought from the better side: nothing undoes one half."""
        begins, ends = (newly_stuck(self.suspects, x) for x in (contrast, contrast.reversed()))
        improves = not begins if begins or ends else self._around(contrast)._improves(contrast)
        contrast = contrast.reversed() if improves else contrast
        gross = is_gross(contrast, self.suspects.response.copies)
        return Finding(feature, row, feature.score, contrast, improves, gross)

    def explained(self, finding: Finding) -> Finding:
        if not (finding.gross or self.suspects.errors):  # there is nothing to name, or to fit
            return finding
        contrast, stuck = finding.contrast, newly_stuck(self.suspects, finding.contrast)
        own = self._around(contrast) if isinstance(finding.feature, Change) else self
        selection, found = search(own.selection(contrast), required=not stuck)
        return finding._replace(explanation=with_stuck(explain(selection, found), stuck, contrast))

    def _around(self, contrast: Contrast) -> "Evidence":
        """With only the readouts that are stuck on a side of this contrast."""
        sides = contrast.before, contrast.after
        stuck = {
            k: x
            for k, x in self.stuck.items()
            if any(is_quiet(self.suspects, k, side, x) for side in sides)
        }
        return replace(self, stuck=stuck)

    def _improves(self, contrast: Contrast) -> bool:
        """Whether the detectors come nearer to the values that they have without errors."""
        response = self.suspects.response
        counted = ~(response.is_pair | response.is_chain | self.ignored)
        sign = np.sign(1 - 2 * response.fractions(response.prior))
        return bool((sign * response.copies * counted) @ (contrast.after - contrast.before) < 0)


def with_stuck(explanation: Explanation, readouts: list[int], contrast: Contrast) -> Explanation:
    """Their silence needs no other cause to be right, so they are named in any case."""
    change = contrast.after - contrast.before
    stuck = [Cause(k, 0.0, 0.0, change, state="stuck") for k in readouts]
    if stuck and not explanation.reproduces:
        return Explanation(stuck, [], reproduces=True)
    return explanation._replace(causes=[*stuck, *explanation.causes])
