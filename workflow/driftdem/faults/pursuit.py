"""The features of a whole record: each once, however many series show it. Times are in bins."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from driftdem.drift.lines import Line
from driftdem.drift.series import Series, dispersion
from driftdem.drift.significance import LEVEL, Standardised, p_values
from driftdem.faults.features import (
    Change,
    Feature,
    SlowDrift,
    features,
    jumps_fit_better,
    slow_drift,
)
from driftdem.structure.algebra import TINY

_ALWAYS = 24  # series that are searched even if known features explain them: lines may be close
_FIRST = 2  # the same where only sudden features are sought
_MOST_SLOW = 8  # courses of slow drift
_LEVELS = 5  # of slow drift, each held for as long; the outer two are compared
_PARTS, _CLEARLY = 8, 4.0  # of a record; and standard errors by which one must be noisier
_MOST = 200  # series that are searched at all
_SECOND_LOOKS = 8  # series whose changes, if they might be wandering, are looked for in all series
_JOINED = 16  # series, at most, that a second look combines
_SHOWN = 3.0  # standard errors by which those must move
_RESOLVED = (0.25, 0.5)  # cycles over the record: closer lines are never, further always, two
_FLOOR = 0.05  # of a series' mean: where known features leave less, a background makes it up


class Sighting(NamedTuple):
    """A feature, and the series that shows it best."""

    feature: Feature
    row: int


def sudden(data: Standardised, p: np.ndarray, gross: np.ndarray) -> list[Sighting]:
    """The steps and bursts of the series that jump, and all features of the `gross` ones."""
    rows = [
        row
        for row in _queue(data, p)[:_ALWAYS]
        if gross[row] or jumps_fit_better(_series(data, row))
    ]
    rows += [row for row in _queue(data, p)[_ALWAYS:] if gross[row]]
    known = _pursued(data, rows, [], _FIRST)
    return _with_slow_drift(data, [row for row in rows if gross[row]], known)


def remaining(data: Standardised, p: np.ndarray, known: list[Sighting]) -> list[Sighting]:
    """The features that the `known` ones leave, from every series that drifts."""
    rows = _queue(data, p)
    return _with_slow_drift(data, rows, _pursued(data, rows, known, _ALWAYS))[len(known) :]


def p_values_beside(
    data: Standardised, known: list[Sighting], shapes: list[np.ndarray]
) -> np.ndarray:
    """Of the test for drift in each series, beyond the known features and these shapes in time."""
    return p_values(_remainder(data, known, list(range(len(data.counts))), shapes))


def _queue(data: Standardised, p: np.ndarray) -> list[int]:
    """The series that drift, the most telling first."""
    spread = ((data.counts - data.means) ** 2 / np.maximum(data.means, TINY)).sum(axis=1)
    return np.lexsort((-spread, p))[: (p < LEVEL).sum()].tolist()


def _pursued(
    data: Standardised, rows: list[int], given: list[Sighting], always: int
) -> list[Sighting]:
    """Search the rows in turn, and after the first so many only those that are not explained."""
    queue, known, screened = list(rows), given, -1
    for searched in range(_MOST):
        if queue and searched >= always and screened != len(known):
            queue, screened = _unexplained(data, known, queue), len(known)
        if not queue:
            break
        row = queue.pop(0)
        lines, changes = features(_series(data, row), _least(data, row))
        new = [Sighting(x, row) for x in lines] + [Sighting(x, row) for x in changes if x.abrupt]
        known = _distinct(data, given, known[len(given) :] + new)
        if searched < _SECOND_LOOKS:
            others = [x.feature for x in known if x.row != row]
            vague = [x for x in changes if not x.abrupt and _is_new(data, Sighting(x, row), others)]
            known = _distinct(data, given, known[len(given) :] + _confirmed(data, row, vague))
    return known


def _with_slow_drift(data: Standardised, rows: list[int], known: list[Sighting]) -> list[Sighting]:
    """Add, the strongest first, the slow drift that the known features leave in these rows."""
    for _ in range(_MOST_SLOW if rows else 0):
        left = _remainder(data, known, rows, [])
        p = p_values(left)
        if p.min() >= LEVEL:
            break
        k = _queue(left, p)[0]
        drift = slow_drift(_series(left, k))
        if drift.score < _least(data, rows[k]):
            break
        known = [*known, Sighting(drift, rows[k])]
    return known


def trials(data: Standardised, row: int) -> float:
    """The places searched, for Bonferroni's bound."""
    return float(data.counts.shape[1] / data.share[row])


def templates(feature: Feature, bins: int) -> np.ndarray:
    """Its shape in time, as rows: a cosine and a sine, or 1 during or after a change.

    Slow drift has a row for each level but the lowest, and the highest comes first.
    """
    t = np.arange(bins)
    if isinstance(feature, Line):
        return np.array([wave(2 * np.pi * feature.frequency * t) for wave in (np.cos, np.sin)])
    if isinstance(feature, SlowDrift):
        level = np.argsort(np.argsort(feature.course)) * _LEVELS // bins
        return (level == np.arange(_LEVELS - 1, 0, -1)[:, None]).astype(float)
    end = feature.end if feature.kind == "burst" else bins
    return np.array([(feature.start <= t) & (t < end)], float)


def _unexplained(data: Standardised, known: list[Sighting], rows: list[int]) -> list[int]:
    """The rows that drift by more than the known features, and the chip as a whole, account for."""
    chip = data.counts[0] / np.maximum(data.means[0], TINY)
    p = p_values(_remainder(data, known, rows, [chip]))
    return [row for row, value in zip(rows, p, strict=True) if value < LEVEL or row == 0]


def _remainder(
    data: Standardised, known: list[Sighting], rows: list[int], shapes: list[np.ndarray]
) -> Standardised:
    """These rows, with means that follow the known features and further `shapes` in time."""
    samples = data.means[0]
    shapes = [np.ones(len(samples)), *shapes]
    for x, _ in known:
        shapes += (
            [x.course, x.course**2] if isinstance(x, SlowDrift) else [*templates(x, len(samples))]
        )
    design, counts, means = np.array(shapes), data.counts[rows], data.means[rows]
    weights = counts @ design.T @ np.linalg.pinv((design * samples) @ design.T, hermitian=True)
    fitted = weights @ design * samples
    lift = np.maximum(_FLOOR * means - fitted, 0)
    counts, fitted = counts + lift, fitted + lift
    for start, end in (x.span for x, _ in known if isinstance(x, Change)):
        shape = slice(max(start - 1, 0), 2 * end - start + 1)  # of its rise and its decay
        counts[:, shape] = fitted[:, shape]
    scale = _worst_dispersion(counts, fitted)[:, None]
    return Standardised(
        data.edges, counts / scale, fitted / scale, data.dof[rows], data.share[rows]
    )


def _series(data: Standardised, row: int) -> Series:
    """Where the series falls silent it gets a background, since no shape can reach zero."""
    counts, means = data.counts[row], data.means[row]
    parts = np.arange(_PARTS) * len(counts) // _PARTS
    if (np.add.reduceat(counts - _FLOOR * means, parts) < 0).any():
        counts, means = counts + _FLOOR * means, (1 + _FLOOR) * means
    scale = _worst_dispersion(counts[None], means[None])[0]
    return Series(counts / scale, means / scale, 0.0)


def _worst_dispersion(counts: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Variance over mean in the part of the record where it is highest, if that clearly exceeds 1.

    A dead or stuck detector scatters less than Poisson's law says. That lowers the record's
    average, and the noise of the healthy parts would then pass for features.
    """
    worst = np.ones(len(counts))
    for part in np.array_split(np.arange(counts.shape[1]), _PARTS):
        k, m = counts[:, part], means[:, part]
        ratio, dof = dispersion(k, m * ((k.sum(axis=1) + 1) / (m.sum(axis=1) + 1))[:, None])
        worst = np.maximum(worst, ratio * (ratio > 1 + _CLEARLY * np.sqrt(2 / dof)))
    return worst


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


def _distinct(
    data: Standardised, given: list[Sighting], sightings: list[Sighting]
) -> list[Sighting]:
    """The `given`, and then the strongest sighting of each further feature, strongest first."""
    kept = list(given)
    for sighting in sorted(sightings, key=lambda sighting: -sighting.feature.score):
        others = [x for k, x in enumerate(kept) if x.row != sighting.row or k < len(given)]
        if _is_new(data, sighting, [x.feature for x in others]):
            kept.append(sighting)
    return kept


def _is_new(data: Standardised, sighting: Sighting, known: list[Feature]) -> bool:
    feature, row = sighting
    if isinstance(feature, Line):
        return _is_new_line(feature, known, data.counts.shape[1])
    if isinstance(feature, Change):
        series = Series(data.counts[row], data.means[row], 0.0)
        return _is_new_change(feature, known, series, _least(data, row))
    return True


def _is_new_line(line: Line, known: list[Feature], bins: int) -> bool:
    """A frequency is off by about 0.4 / sqrt(score) cycles over the record, or more in a crowd."""
    gaps = (abs(x.frequency - line.frequency) * bins for x in known if isinstance(x, Line))
    return min(gaps, default=np.inf) >= np.clip(3 / line.score**0.5, *_RESOLVED)


def _is_new_change(change: Change, known: list[Feature], series: Series, least: float) -> bool:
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
