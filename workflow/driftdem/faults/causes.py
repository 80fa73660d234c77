"""The causes of one contrast, which are named only if they reproduce it. See docs/diagnosis.md."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, softmax

from driftdem.faults.selection import CHIP, Selection, Solution
from driftdem.faults.suspects import Suspects

_UNEVEN = 0.3  # of their effect on a series: many operations never all change alike
_LEFT_OVER = 5.0  # standard errors by which no series may miss the model with the causes
_LEFT_PART = (0.3, 0.6)  # or this part of the largest change: near the causes, and elsewhere
_CROWD = 3  # causes at the same detectors: so many could mimic anything, and so prove nothing
_OVERLAP = 0.1  # cosine between the effects of two causes, from which they are at one place
_ALIKE = 0.97  # and from which a rival joins the group, unless the record tells it apart
APART = 9.0  # chi-squared by which the record does so
_UNLIKELY = 0.05  # a rival with a lower probability is not listed
DEAD = 0.12  # the |z| below which a part is dead
NEARLY_DEAD = 0.25  # and below which it is if z = 0 fits as well


class Cause(NamedTuple):
    """A group of suspects, and the z by which its fault multiplies on the contrast's worse side."""

    group: int
    z: float
    variance: float
    effect: np.ndarray  # on the fractions
    significance: float = np.inf  # the effect's length, in standard errors
    probability: float = 1.0
    alike: tuple[int, ...] = ()  # other groups that this record cannot tell from it
    state: str | None = None  # "dead", "stuck" or "inverted"


class Explanation(NamedTuple):
    causes: list[Cause]  # the best fit, the strongest first
    rivals: list[Cause]  # each could take the place of one of those
    reproduces: bool  # if not, the causes describe the counts but must not be named


def search(selection: Selection, *, required: bool) -> tuple[Selection, Solution]:
    """The best few causes; one at least if `required`.

    Beside a cause that is many operations, a further one must stand out of their scatter.
    """
    found = selection.best(required=required)
    many = tuple(k for k in found.chosen if _is_many(selection.suspects, k))
    if not many:
        return selection, found
    selection = selection.loosened(
        _UNEVEN * np.sum([selection.effect(found, k) for k in many], axis=0)
    )
    return selection, selection.best(many[:1])


def explain(selection: Selection, found: Solution) -> Explanation:
    """Check a solution against the counts, and weigh each of its causes against the rivals."""
    if found.chosen and selection.fit((), found.z[:0]).chi2 < found.chi2 + APART:
        return Explanation([], [], reproduces=False)
    if not _reproduces(selection, found):
        return Explanation(
            [_cause(selection, found, k) for k in found.chosen], [], reproduces=False
        )
    causes, rivals = [], []
    for k in found.chosen:
        fits = selection.rivals(found, k)
        found, chances = fits[0], softmax([-x.cost / 2 for x in fits])
        best, *others = (
            _cause(selection, x, x.chosen[-1])._replace(probability=float(chance))
            for x, chance in zip(fits, chances, strict=True)
        )
        for fit, other in zip(fits[1:], others, strict=True):
            same = cosine(selection, best.effect, other.effect) > _ALIKE
            few = not any(_is_many(selection.suspects, x.group) for x in (best, other))
            if same and few and fit.chi2 < found.chi2 + APART:
                together = min(best.probability + other.probability, 1.0)
                best = best._replace(probability=together, alike=(*best.alike, other.group))
            elif other.probability > _UNLIKELY:
                rivals.append(other)
        if len(found.chosen) > 1:  # that two things change at once takes more proof than one
            gain = selection.fit(*found.without(best.group)).cost - found.cost
            best = best._replace(
                probability=best.probability * float(expit(gain / 4 - selection.price / 2))
            )
        causes.append(best)
    causes.sort(key=lambda x: -x.significance)
    return Explanation(causes, sorted(rivals, key=lambda x: -x.probability), reproduces=True)


def cosine(selection: Selection, first: np.ndarray, second: np.ndarray) -> float:
    a, b = selection.whitened(first), selection.whitened(second)
    return float(a @ b / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-12))


def _reproduces(selection: Selection, found: Solution) -> bool:
    """Whether no series is left far off, and no place on the chip needs a crowd of causes."""
    left = abs(selection.residual(found.chosen, found.z)) / selection.errors
    seen = abs(selection.residual((), found.z[:0])) / selection.errors
    near = abs(selection.suspects.response.pool) @ selection.exponents(found.chosen).sum(axis=1) > 0
    if (left > np.maximum(_LEFT_OVER, np.where(near, *_LEFT_PART) * seen.max())).any():
        return False
    local = [k for k in found.chosen if not _is_many(selection.suspects, k)]
    worse = {z < 1 for k, z in zip(found.chosen, found.z, strict=True) if k not in local}
    if len(worse) > 1:  # one kind only makes up for what another overstates
        return False
    if len(local) < _CROWD:
        return True
    sizes = np.array([abs(selection.effect(found, k)) / selection.errors for k in local])
    sizes /= np.linalg.norm(sizes, axis=1, keepdims=True) + 1e-12
    _, place = connected_components(sizes @ sizes.T > _OVERLAP)
    return bool(np.bincount(place).max() < _CROWD)


def _cause(selection: Selection, found: Solution, k: int) -> Cause:
    place = found.chosen.index(k)
    z, state = float(found.z[place]), None
    if k != CHIP and abs(z) < NEARLY_DEAD:
        at_zero = selection.residual(found.chosen, found.z * (np.arange(len(found.z)) != place))
        fits = (selection.whitened(at_zero) ** 2).sum() < found.chi2 + APART
        state = "dead" if abs(z) < DEAD or fits else None
    if state:  # near zero the counts show only the square of z, and so its noise is large
        z = 0.0
    elif z < 0:
        state = "inverted"
    effect = selection.effect(found, k)
    significance = float(np.linalg.norm(selection.whitened(effect)))
    return Cause(k, z, float(found.variance[place]), effect, significance, state=state)


def _is_many(suspects: Suspects, k: int) -> bool:
    return k == CHIP or suspects.groups[k][0].is_many
