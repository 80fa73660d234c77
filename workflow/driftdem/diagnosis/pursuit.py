"""The features of a whole record: each once, however many series show it. Times are in bins."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from driftdem.diagnosis.features import Change, features
from driftdem.drift.lines import Line
from driftdem.drift.series import Series
from driftdem.drift.significance import LEVEL, Standardised, p_values
from driftdem.structure.algebra import TINY

_ALWAYS = 24  # series that are searched even if known features explain them: lines may be close
_MOST = 200  # series that are searched at all
_SECOND_LOOKS = 8  # series whose changes, if they might be wandering, are looked for in all series
_JOINED = 16  # series, at most, that a second look combines
_SHOWN = 3.0  # standard errors by which those must move
_RESOLVED = (0.25, 0.5)  # cycles over the record: closer lines are never, further always, two
_FLOOR = 0.05  # of a series' mean: the least that known features are taken to leave of it


class Sighting(NamedTuple):
    """A feature, and the series that shows it best."""

    feature: Line | Change
    row: int


def pursue(data: Standardised, p: np.ndarray) -> list[Sighting]:
    """Search the series that drift, the most telling first, until known features explain them."""
    spread = ((data.counts - data.means) ** 2 / np.maximum(data.means, TINY)).sum(axis=1)
    queue = np.lexsort((-spread, p))[: (p < LEVEL).sum()].tolist()
    known: list[Sighting] = []
    screened = -1
    for searched in range(_MOST):
        if queue and searched >= _ALWAYS and screened != len(known):
            queue, screened = _unexplained(data, known, queue), len(known)
        if not queue:
            break
        row = queue.pop(0)
        lines, changes = features(_series(data, row), _least(data, row))
        sure: list[Line | Change] = [*lines, *(change for change in changes if change.abrupt)]
        known = _distinct(data, known + [Sighting(x, row) for x in sure])
        if searched < _SECOND_LOOKS:
            others = [x.feature for x in known if x.row != row]
            new = [x for x in changes if not x.abrupt and _is_new(data, Sighting(x, row), others)]
            known = _distinct(data, known + _confirmed(data, row, new))
    return known


def trials(data: Standardised, row: int) -> float:
    """The places searched, for Bonferroni's bound."""
    return float(data.counts.shape[1] / data.share[row])


def templates(feature: Line | Change, bins: int) -> np.ndarray:
    """Its shape in time: a cosine and a sine, or one row that is 1 during or after the change."""
    t = np.arange(bins)
    if isinstance(feature, Line):
        return np.array([wave(2 * np.pi * feature.frequency * t) for wave in (np.cos, np.sin)])
    end = feature.end if feature.kind == "burst" else bins
    return np.array([(feature.start <= t) & (t < end)], float)


def _unexplained(data: Standardised, known: list[Sighting], rows: list[int]) -> list[int]:
    """The rows that drift by more than the known features, and the chip as a whole, account for."""
    samples = data.means[0]
    shapes = [np.ones(len(samples)), data.counts[0] / np.maximum(samples, TINY)]
    design = np.vstack([*shapes, *(templates(x.feature, len(samples)) for x in known)])
    counts, means = data.counts[rows], data.means[rows]
    weights = counts @ design.T @ np.linalg.pinv((design * samples) @ design.T, hermitian=True)
    fitted = np.maximum(weights @ design * samples, _FLOOR * means)
    left = data._replace(counts=counts, means=fitted, dof=data.dof[rows], share=data.share[rows])
    return [row for row, p in zip(rows, p_values(left), strict=True) if p < LEVEL or row == 0]


def _series(data: Standardised, row: int) -> Series:
    return Series(data.counts[row], data.means[row], 0.0)


def _least(data: Standardised, row: int) -> float:
    """The log-likelihood that a feature must gain."""
    return float(np.log(trials(data, row) / LEVEL))


def _confirmed(data: Standardised, row: int, changes: list[Change]) -> list[Sighting]:
    """Those that are abrupt in the best sum of all series that show them, and placed by that."""
    found = []
    for change in changes:
        again = features(_joined(data, row, change), _least(data, row))[1]
        found += [
            Sighting(x._replace(factor=change.factor, score=change.score), row)
            for x in again
            if x.abrupt and x.kind == change.kind and abs(x.start - change.start) <= change.leeway
        ][:1]
    return found


def _joined(data: Standardised, row: int, change: Change) -> Series:
    """The matched filter for a change, scaled to move as `row` does and to be Poisson."""
    excess, shape = data.counts - data.means, data.means[row] / data.means[row].sum()
    sides = slice(change.before, change.start), slice(change.start, change.end)
    shares = np.array([shape[side].sum() for side in sides])
    moves = np.diff([excess[:, side].sum(axis=1) for side in sides] / shares[:, None], axis=0)[0]
    scores = abs(moves) / np.sqrt(data.means.sum(axis=1) * (1 / shares).sum() + TINY)
    best = np.argsort(-scores)[:_JOINED]
    rows = np.union1d(best[scores[best] > _SHOWN], row)
    noise = excess[rows, 2:] - excess[rows, :-2]  # as in `dispersion`
    weights = np.linalg.pinv(noise @ noise.T / 2, hermitian=True) @ moves[rows]
    relative = moves[row] / data.means[row].sum()
    total = weights @ moves[rows] / relative**2
    counts = total * shape + weights @ excess[rows] / relative
    return Series(np.maximum(counts, 0), total * shape, 0.0)


def _distinct(data: Standardised, sightings: list[Sighting]) -> list[Sighting]:
    """The strongest sighting of each feature, strongest first."""
    kept: list[Sighting] = []
    for sighting in sorted(sightings, key=lambda sighting: -sighting.feature.score):
        if _is_new(data, sighting, [x.feature for x in kept if x.row != sighting.row]):
            kept.append(sighting)
    return kept


def _is_new(data: Standardised, sighting: Sighting, known: list[Line | Change]) -> bool:
    feature, row = sighting
    if isinstance(feature, Line):
        return _is_new_line(feature, known, data.counts.shape[1])
    return _is_new_change(feature, known, _series(data, row), _least(data, row))


def _is_new_line(line: Line, known: list[Line | Change], bins: int) -> bool:
    """A frequency is off by about 0.4 / sqrt(score) cycles over the record, or more in a crowd."""
    gaps = (abs(x.frequency - line.frequency) * bins for x in known if isinstance(x, Line))
    return min(gaps, default=np.inf) >= np.clip(3 / line.score**0.5, *_RESOLVED)


def _is_new_change(
    change: Change, known: list[Line | Change], series: Series, least: float
) -> bool:
    """Whether it is no part of a known change, and is significant with the known ones in place."""
    spans = [x.span for x in known if isinstance(x, Change)]
    if any(a - change.leeway <= change.start <= b + change.leeway for a, b in spans):
        return False
    cuts = [cut for span in spans for cut in span]
    first = max([change.before, *(cut for cut in cuts if cut < change.start)])
    last = min([change.end, *(cut for cut in cuts if cut > change.start)])
    if (first, last) == (change.before, change.end):
        return True
    k, e = (np.add.reduceat(x[:last], [first, change.start]) + 0.5 for x in series[:2])
    return bool(xlogy(k, k / e * e.sum() / k.sum()).sum() > least)
