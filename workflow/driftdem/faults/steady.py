"""Faults that are there all along, which only the circuit's own noise can be set against.

That noise may be a mere guess. So it is scaled to the chip, and how far the other parts stray from
it decides how far one must stray to be called faulty.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from driftdem.faults.causes import Cause, Explanation, explain, search
from driftdem.faults.contrasts import Binned, Contrast
from driftdem.faults.courses import Course
from driftdem.faults.finding import BROKEN_Z, Evidence, Finding, with_stuck
from driftdem.faults.response import Response
from driftdem.faults.selection import CHIP
from driftdem.faults.stuck import stuck
from driftdem.faults.suspects import Suspects
from driftdem.structure.algebra import TINY, attenuation, correlators

_QUIET = 0.1  # of the record: the least in which they are sought, if there is a choice
_MOST_STUCK = 0.25  # of the readouts: if more are silent all along, the noise is merely biased
_ENOUGH = 10  # counts of a series, for it to take part in the scaling
_SATURATED = 0.25  # the correlator of a detector, below which it takes no part either
_FAINTEST = 1e-6  # attenuation of a series in the circuit, for the same
_LEAST_SPREAD = 0.08  # of the logarithm of a series over the circuit's: no circuit is more exact
_STRAYS = 3.0  # spreads by which a series must stray, for the search to begin
_SURE = 6.0  # and standard errors
_SILENT = 0.2  # of the expected attenuation, below which a readout may be stuck
_OUTLIER = 4.0  # spreads at which an operation is as likely faulty as the worst of a healthy chip
_LISTED = 0.2  # the least chance of a fault that is worth listing
_BROKEN = (0.8, 4.0)  # a z below the first is a fault in any circuit, given the second as factor
_SHORTEST_HALF = 1.35  # standard deviations that hold the middle half of a normal distribution


def always_stuck(suspects: Suspects, binned: Binned) -> dict[int, np.ndarray]:
    """The readouts that are silent over the whole record, with the fractions to be expected."""
    response, samples = suspects.response, binned.samples.sum()
    fractions = binned.sums.sum(axis=0) / samples
    calibration = Calibration.of(response, fractions, samples)
    if not calibration:
        return {}
    contrast = calibration.contrast(response, calibration.state(response), fractions, samples)
    if not contrast:
        return {}
    found = stuck(suspects, fractions, samples, contrast.before)
    if len(found) > max(_MOST_STUCK * len(suspects.readouts[0]), 1):
        return {}
    return dict.fromkeys(found, contrast.before)


def steady_finding(
    evidence: Evidence, readouts: list[int], courses: list[Course], cuts: np.ndarray
) -> Finding | None:
    """From the quietest stretch between the `cuts`, beside the faults that come and go.

    The `readouts` are those that are always stuck.
    """
    suspects, response = evidence.suspects, evidence.suspects.response
    samples, fractions = evidence.binned.segments(cuts)
    lasting = samples >= min(_QUIET * samples.sum(), samples.max())
    quiet = np.where(lasting, ~(response.is_pair | evidence.ignored) @ fractions, np.inf).argmin()
    samples, fractions = samples[quiet], fractions[:, quiet]
    calibration = Calibration.of(response, fractions, samples)
    if not calibration:
        return None
    base = calibration.state(response)
    for course in courses:
        base *= correlators(suspects.exponents[:, [course.group]], course.z[[cuts[quiet]]])
    contrast = calibration.contrast(response, base, fractions, samples)
    if not contrast:
        return None

    def outliers(causes: list[Cause]) -> list[Cause]:
        chances = [calibration.chance_of_fault(suspects, x.group, x.z) for x in causes]
        pairs = zip(causes, chances, strict=True)
        return [x._replace(probability=x.probability * p) for x, p in pairs if p > _LISTED]

    selection, found = search(evidence.selection(contrast), required=False)
    explanation = Explanation([], [], reproduces=True)
    fitted = zip(found.chosen, found.z, strict=True)
    if any(calibration.chance_of_fault(suspects, *x) > _LISTED for x in fitted):
        causes, rivals, reproduces = explain(selection, found)
        explanation = Explanation(outliers(causes), outliers(rivals), reproduces)
    causes, _, reproduces = explanation = with_stuck(explanation, readouts, contrast)
    gross = any(cause.z < BROKEN_Z for cause in causes)
    if not (gross or (causes and reproduces and suspects.errors)):
        return None
    sampling = (contrast.before + contrast.after + 1 / samples) / (2 * response.copies * samples)
    scores = causes[0].effect ** 2 / (sampling + contrast.variance) / 2
    return Finding(
        None, 1 + int(scores.argmax()), float(scores.max()), contrast, False, gross, explanation
    )


class Calibration(NamedTuple):
    """How the chip compares with the circuit's own noise."""

    scale: float  # on the attenuations
    spread: float  # of the logarithm of that ratio, among the series
    typical: float  # attenuation of an edge

    @classmethod
    def of(cls, response: Response, fractions: np.ndarray, samples: float) -> "Calibration | None":
        """From the closest half of the series, which faults in the other half cannot move."""
        seen, stated = (
            response.attenuations(x) for x in (response.state(fractions), response.prior)
        )
        counts = fractions * response.copies * samples
        z = (1 - 2 * response.fired(fractions)) * np.sign(response.prior[: len(response.weight)])
        saturated = response.holding(z < _SATURATED)
        usable = (
            ~(response.is_chain | saturated)
            & (counts >= _ENOUGH)
            & (stated > _FAINTEST)
            & (seen > 0)
        )
        if not usable.any():
            return None
        ratios = np.sort(np.log(seen[usable] / stated[usable]))
        half = len(ratios) // 2
        first = np.argmin(ratios[half:] - ratios[: len(ratios) - half])
        low, high = ratios[[first, first + half]]
        # The shortest of many intervals is too short, the more so the fewer the series.
        spread = (high - low) / _SHORTEST_HALF * (1 + 3 / np.sqrt(len(ratios)))
        scale = float(np.exp((low + high) / 2))
        edges = stated[usable & response.is_pair] if (usable & response.is_pair).any() else stated
        return cls(scale, max(spread, _LEAST_SPREAD), scale * float(np.median(edges)))

    def state(self, response: Response) -> np.ndarray:
        """That of a chip with no fault."""
        return np.sign(response.prior) * abs(response.prior) ** self.scale

    def contrast(
        self, response: Response, base: np.ndarray, fractions: np.ndarray, samples: float
    ) -> Contrast | None:
        """From the expected state to the fractions, or None if no series strays."""
        expected = response.fractions(base)
        seen, stated = (response.attenuations(x) for x in (response.state(fractions), base))
        rare = np.minimum(expected, 1 - expected)
        counts = abs(fractions - expected) * response.copies * samples
        sure = counts > _SURE * np.sqrt(rare * response.copies * samples + 1)
        high = seen > stated * np.exp(_STRAYS * self.spread)
        gross = (seen - stated > -np.log(_BROKEN[0])) | (abs(fractions - expected) > 0.5)
        silent = (seen < _SILENT * stated) | (fractions < _SILENT * expected)
        # Pairs that no error joins show leakage, of which every real chip has some.
        apart = response.is_pair & (stated < _FAINTEST)
        strays = sure & (high | gross) | (counts > _ENOUGH) & silent
        if not (strays & ~(response.is_chain | apart)).any():
            return None
        slope = np.where(response.is_pair, rare, stated * (0.5 - rare))  # in the log of the noise
        leakage = np.quantile(abs(fractions - expected)[apart], 0.75) if apart.any() else 0
        variance = (self.spread * slope) ** 2 + (leakage * apart) ** 2
        return Contrast(expected, fractions, (np.inf, samples), variance)

    def chance_of_fault(self, suspects: Suspects, group: int, z: float) -> float:
        """That so large an excess is a fault, and not the worst of many wrong calibrations."""
        if group == CHIP or z >= 1:
            return 0.0
        if z <= 0:
            return 1.0
        exponents = suspects.on_classes(suspects.groups[group][0])
        stated = attenuation(suspects.structure.prior)[exponents > 0] / exponents[exponents > 0]
        factor = 1 - np.log(z) / max(self.scale * stated.min(), self.typical / 2, TINY)
        if z < _BROKEN[0] and factor > _BROKEN[1]:
            return 1.0
        if suspects.groups[group][0].is_many:  # a guess is often wrong for a whole kind
            return 0.0
        # Half the log odds of a normal distribution, since real calibrations have longer tails.
        return float(expit(((np.log(factor) / self.spread) ** 2 - _OUTLIER**2) / 4))
