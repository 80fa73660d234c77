"""The strength of a fault over time, as the likeliest path through a grid of strengths."""

from collections.abc import Iterable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import softmax, xlogy

from driftdem.drift.lines import Line
from driftdem.faults import stuck
from driftdem.faults.causes import APART, NEARLY_DEAD, Cause, cosine
from driftdem.faults.contrasts import Binned, Contrast
from driftdem.faults.features import Change
from driftdem.faults.finding import BROKEN_Z, TOLERANCE, Evidence, Finding
from driftdem.faults.selection import CHIP, Selection
from driftdem.faults.suspects import Suspect, Suspects
from driftdem.structure.algebra import correlators

_SEGMENTS = 64  # even ones, in each of which a fault has one strength; changes cut them further
_IN_BURST = (0, 1 / 8, 1 / 4, 1 / 2, 1)  # of its length: the cuts that follow its decay
_CERTAIN, _PLAIN = 0.9, 8.0  # the probability, and the standard errors, of a cause beyond doubt
_FIRING = np.array([0.003, 0.05, 0.25, 1])  # of a readout's usual detections; the first is stuck
_SAME = 0.9  # cosine between the effects of two causes, from which they are taken for one fault
_CHANGE = 16.0  # chi-squared that a change of strength must gain
_POINTS = 240  # of the grid, in geometric steps of attenuation
_WEAKEST = 1 / 30  # of the attenuation with which a fault was found: the grid's first step
_STRONGEST = 4.0  # attenuation: the last before one half
_KEPT = 0.15  # of a fault's information, which allowing for others may not take away
_LASTING = 0.02  # of the record: a briefer good spell does not define the healthy state


class Course(NamedTuple):
    """A fault over time."""

    group: int
    suspect: Suspect
    z: np.ndarray  # [bins]
    variance: np.ndarray
    named: bool  # if not, it only describes the counts
    stuck: bool


Claim = tuple[Finding, Cause]


def follow(evidence: Evidence, findings: list[Finding]) -> list[Course]:
    """The course of each fault behind these findings. One that recurs has a single course."""
    pending = [(x, cause) for x in findings for cause in x.explanation.causes if is_fault(x, cause)]
    usual, courses = _cuts(evidence.binned, findings), []
    while pending:
        finding, cause = pending[0]
        contrast = finding.contrast if cause.z < 1 else finding.contrast.reversed()
        # The noise is that of the worse side, or its fluctuations would pass for changes.
        noise = evidence.noise(contrast._replace(before=contrast.after))
        base = evidence.suspects.response.state(contrast.before)
        selection = Selection(evidence.suspects, base, contrast.after, noise)
        same = [_is_same(selection, cause, other) for _, other in pending]
        own, pending = [*compress(pending, same)], [*compress(pending, np.logical_not(same))]

        cuts = np.arange(usual[-1] + 1) if cause.state == "stuck" else usual
        samples, fractions = evidence.binned.segments(cuts)
        if finding.feature is None:
            z, variance = (np.full(len(samples), x) for x in (cause.z, cause.variance))
        elif cause.state == "stuck":
            z = _while_stuck(evidence.suspects, cause.group, contrast, samples, fractions)
            variance = 0 * z
        else:
            active = np.any([_is_active(*claim, cuts[:-1]) for claim in own], axis=0)
            weights = samples * sum(1 / n for n in contrast.samples)
            grid, costs = _costs(selection, cause, _other_effects(own, findings), fractions)
            costs = np.where(active[:, None] | (grid == 1), costs * weights[:, None], np.inf)
            z, variance = _strengths(grid, costs, samples)
        if (z < 1).any():
            suspect = next(
                x for x in evidence.suspects.groups[cause.group] if x.power == 1 or z.min() >= 0
            )
            named = finding.explanation.reproduces and suspect.operation is not None
            z, variance = (np.repeat(x, np.diff(cuts)) for x in (z, variance))
            courses.append(Course(cause.group, suspect, z, variance, named, cause.state == "stuck"))
    return courses


def is_fault(finding: Finding, cause: Cause) -> bool:
    """Whether the rates hold a cause as a fault: if it breaks a part, or is beyond doubt.

    Otherwise it is drift, which the likelihood follows better than these counts can. So is all
    that is periodic, and all that the chip does as a whole.
    """
    if cause.group == CHIP or isinstance(finding.feature, Line):
        return False
    certain = cause.probability >= _CERTAIN and cause.significance >= _PLAIN
    return (finding.gross and cause.z < BROKEN_Z) or (finding.explanation.reproduces and certain)


def _is_same(selection: Selection, first: Cause, second: Cause) -> bool:
    if "stuck" in (first.state, second.state):
        return (first.group, first.state) == (second.group, second.state)
    return (
        first.group == second.group or abs(cosine(selection, first.effect, second.effect)) > _SAME
    )


def _is_active(finding: Finding, cause: Cause, times: np.ndarray) -> np.ndarray:
    """When a cause of this finding may be at work."""
    change = finding.feature
    if not isinstance(change, Change):
        return np.ones(len(times), bool)
    during = (times >= change.start) & (times < (change.end if change.kind == "burst" else np.inf))
    return during == (finding.improves == (cause.z > 1))


def _other_effects(own: list[Claim], findings: list[Finding]) -> Iterator[np.ndarray]:
    """Those of the other causes of the same findings, and then of the other findings."""
    for finding, cause in own:
        yield from (x.effect for x in finding.explanation.causes if x.group != cause.group)
    for finding in findings:
        if not any(finding is mine for mine, _ in own):
            yield finding.contrast.after - finding.contrast.before


def _cuts(binned: Binned, findings: list[Finding]) -> np.ndarray:
    """The bins at which a strength may change."""
    cuts = [*binned.even_cuts(_SEGMENTS)]
    for change in (x.feature for x in findings if isinstance(x.feature, Change)):
        start, end = change.span
        cuts += [start + int(part * (end - start)) for part in _IN_BURST]
    return np.unique(cuts)


def _costs(
    selection: Selection, cause: Cause, others: Iterable[np.ndarray], fractions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A grid of z, and chi-squared as [segments, grid] up to a constant for each segment.

    Any change of the whole chip, and any amount of the `others`' effects, is allowed for.
    """
    found = min(cause.z, 1 / cause.z) if cause.z > 0 else cause.z
    grid, response = _grid(found, selection.lowest(cause.group)), selection.suspects.response
    exponents, base = selection.exponents((cause.group, CHIP)), selection.base
    touched = np.flatnonzero(exponents[:, 0])
    lost = base[touched, None] * (1 - correlators(exponents[touched, :1], grid[None]))
    moves = selection.whitened(response.pool[:, touched] @ lost / 2)
    chip = response.pool @ (selection.state((cause.group,), np.array([found])) * exponents[:, 1])
    basis = _basis(moves[:, abs(grid - found).argmin()], map(selection.whitened, [*others, chip]))
    moves -= basis @ (basis.T @ moves)
    residuals = selection.whitened(fractions - response.fractions(base)[:, None])
    return grid, (moves**2).sum(axis=0) - 2 * residuals.T @ moves


def _strengths(
    grid: np.ndarray, costs: np.ndarray, samples: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """z and its variance in each segment, with 1 for the best that lasts and 0 for the dead."""
    path = _likeliest_path(costs)
    starts = np.flatnonzero(np.diff(path, prepend=-1))
    costs, z = np.add.reduceat(costs, starts), grid[path[starts]]
    variance = (softmax(-costs / 2, axis=1) * (grid - z[:, None]) ** 2).sum(axis=1)
    z *= (abs(z) > NEARLY_DEAD) | (costs[:, grid == 0][:, 0] > costs.min(axis=1) + APART)
    lasting = np.add.reduceat(samples, starts) >= _LASTING * samples.sum()
    z = np.minimum(z / z[lasting].max(initial=1), 1)
    variance = (variance + (TOLERANCE * (1 - abs(z)) / 2) ** 2) * (z < 1)
    lengths = np.diff(starts, append=len(path))
    return np.repeat(z, lengths), np.repeat(variance, lengths)


def _while_stuck(
    suspects: Suspects, group: int, contrast: Contrast, samples: np.ndarray, fractions: np.ndarray
) -> np.ndarray:
    """z is 0 while the readout is silent, and 1 while it fires as it did before, or less."""
    place = int(np.searchsorted(suspects.readouts[0], group))
    seen = stuck.detections(suspects, fractions, contrast.after)[place] * samples
    means = np.outer(
        samples, stuck.detections(suspects, contrast.before, contrast.after)[place] * _FIRING
    )
    return 1.0 * (_likeliest_path(2 * (means - xlogy(seen[:, None], means))) > 0)


def _grid(found: float, lowest: float) -> np.ndarray:
    """Values of z: above 1, in case the fault was already there, and down to the `lowest`."""
    size = -np.log(np.clip(found, np.exp(-_STRONGEST), 1 - 1e-6))
    a = np.geomspace(min(size, 0.1) * _WEAKEST, _STRONGEST, _POINTS)
    better = np.exp(a[a < min(2 * size, 1)][::4])
    return np.r_[1, np.exp(-a), 0, better, [] if lowest >= 0 else np.linspace(-1, -0.01, 100)]


def _basis(own: np.ndarray, others: Iterable[np.ndarray]) -> np.ndarray:
    """Orthonormal columns that span as many of the others as leave enough of the `own` effect."""
    basis = np.zeros((len(own), 0))
    for other in others:
        wider = np.linalg.qr(np.column_stack([basis, other]))[0]
        if ((wider.T @ own) ** 2).sum() < (1 - _KEPT) * (own @ own):
            basis = wider
    return basis


def _likeliest_path(costs: np.ndarray) -> np.ndarray:
    """Viterbi's algorithm on costs[segments, states], where any change of state has one price."""
    total, origins = costs[0], []
    for cost in costs[1:]:
        best = total.argmin()
        stays = total <= total[best] + _CHANGE
        origins.append(np.where(stays, np.arange(len(total)), best))
        total = np.where(stays, total, total[best] + _CHANGE) + cost
    path = [total.argmin()]
    for origin in reversed(origins):
        path.append(origin[path[-1]])
    return np.array(path[::-1])
