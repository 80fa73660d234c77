"""The lines, steps, bursts and slow drift in one series of counts. Times are in bins."""

from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from driftdem.drift.jumps import fit_jumps
from driftdem.drift.lines import Line, fit_lines
from driftdem.drift.series import Fit, Series
from driftdem.drift.wander import SPECTRA, fit_wander
from driftdem.structure.algebra import TINY

_MARGIN = 4.0  # log Bayes factor by which a shape must beat aimless wandering
_FEW_PERIODS = 3  # a line with fewer periods in the record needs four times the margin
_FEWEST_PERIODS = 1.2
_STARTS = (1, 3, 8)  # lines fitted before any jump, for whichever kind comes first takes too much
_FEW_CHANGES = 2  # more may be a staircase that follows a line
_CELLS = 12  # in which the misfit around a step is measured
_BRIEF = 0.1  # of the record: a rise that is mostly undone within this is a burst
_UNDONE = 0.4
_OVER = 0.08  # of its height: a burst has ended when less is left
_STEADY_TREND = 0.8  # correlation with time, from which slow drift is called a ramp


class Change(NamedTuple):
    """The rate differs by `factor` in [start, end) from what it was in [before, start)."""

    kind: str
    before: int
    start: int
    end: int
    factor: float
    score: float  # log-likelihood gain
    abrupt: bool = False  # whether wandering cannot explain it

    @property
    def span(self) -> tuple[int, int]:
        """When the change itself begins and ends."""
        return self.start, self.end if self.kind == "burst" else self.start

    @property
    def leeway(self) -> float:
        """How far `start` may be off."""
        lengths = self.start - self.before, self.end - self.start
        return 2 + 10 * lengths[0] * lengths[1] / sum(lengths) / self.score


class SlowDrift(NamedTuple):
    """Drift that is neither abrupt nor periodic."""

    course: np.ndarray  # [bins]: the relative rate
    noise: float  # the part of the course's variance that may be the series' own noise
    score: float  # log Bayes factor over no drift

    @property
    def trend(self) -> float:
        return float(np.corrcoef(self.course, np.arange(len(self.course)))[0, 1])

    @property
    def falls(self) -> bool:
        return self.trend < -_STEADY_TREND

    @property
    def kind(self) -> str:
        return "ramp" if abs(self.trend) > _STEADY_TREND else "wander"


Feature = Line | Change | SlowDrift


def slow_drift(series: Series) -> SlowDrift:
    fit, _ = fit_wander(series, np.full(SPECTRA, 1 / SPECTRA))
    unsure = fit.variance.mean()
    return SlowDrift(fit.mean, float(unsure / (unsure + fit.mean.var() + TINY)), fit.evidence)


def jumps_fit_better(series: Series) -> bool:
    """A quick sign that a series holds a step or a burst."""
    return fit_jumps(series)[0].evidence > _wandering(series)


def features(series: Series, least: float) -> tuple[list[Line], list[Change]]:
    """Those whose log-likelihood gain is at least `least`. Each kind is fitted beside the other."""
    fits = [_alternate(series, 0)]
    evidence, (_, waves, _), (for_jumps, _, cuts) = fits[0]
    simple = waves.evidence <= 0 and len(_changes(for_jumps, cuts)) <= _FEW_CHANGES
    if not simple or fit_lines(series, rival=evidence)[0].evidence > evidence - _MARGIN:
        fits += [_alternate(series, most) for most in _STARTS]
    _, (for_lines, waves, lines), (for_jumps, jumps, cuts) = max(fits, key=lambda fit: fit[0])
    lead = waves.evidence - _wandering(for_lines)
    periods = len(series.counts) * np.array([line.frequency for line in lines])
    # Sines that are longer than the record add up to any slow curve, with the help of others.
    slow_margin = np.inf if (periods < _FEWEST_PERIODS).any() else 4 * _MARGIN
    lines = [
        line
        for line, count in zip(lines, periods, strict=True)
        if line.score > least and lead > (_MARGIN if count >= _FEW_PERIODS else slow_margin)
    ]
    clear = jumps.evidence - _wandering(for_jumps) > _MARGIN
    changes = [
        change._replace(abrupt=clear or _abruptness(for_jumps, change) > least)
        for change in _changes(for_jumps, _sharpened(for_jumps, cuts))
        if change.score > least
    ]
    return _fundamental(lines, len(series.counts)), changes


def _alternate(series: Series, most: int) -> tuple[float, tuple[Any, ...], tuple[Any, ...]]:
    """Fit jumps and lines by turns, from a start of `most` lines.

    Returns the joint evidence and, for each kind, the series that it saw and its fit.
    """
    for_jumps = _given(series, fit_lines(series, most)[0])
    jumps, cuts = fit_jumps(for_jumps)
    for_lines = _given(series, jumps)
    waves, lines = fit_lines(for_lines)
    if most or waves.evidence > 0:
        for_jumps = _given(series, waves)
        jumps, cuts = fit_jumps(for_jumps)
    evidence = max(jumps.evidence, 0)
    if waves.evidence > 0:
        price = for_lines.gain(waves.mean) - waves.evidence
        evidence += series.gain(for_jumps.exposure / series.exposure.clip(min=TINY)) - price
    return evidence, (for_lines, waves, lines), (for_jumps, jumps, cuts)


def _given(series: Series, fit: Fit) -> Series:
    if fit.evidence <= 0:
        return series
    return series._replace(exposure=series.exposure * fit.mean).centred()


def _wandering(series: Series) -> float:
    return max(slow_drift(series).score, 0)


def _fundamental(lines: list[Line], bins: int) -> list[Line]:
    """Without the weak sums and differences that detections, not linear in rates, add."""
    return [
        line
        for line in lines
        if not any(
            line.amplitude < min(a.amplitude * b.amplitude, a.amplitude, b.amplitude)
            and abs(line.frequency - abs(a.frequency + sign * b.frequency)) < 0.5 / bins
            for a, b in combinations_with_replacement(lines, 2)
            for sign in (1, -1)
        )
    ]


def _sharpened(series: Series, cuts: np.ndarray) -> np.ndarray:
    """Without the second cut that a step within a bin makes: that bin joins the nearer level."""
    j = 1
    while j < len(cuts) - 2:
        k, e = (np.add.reduceat(x, cuts[:-1])[j - 1 : j + 2] for x in series[:2])
        first, second = np.diff((k + 0.5) / (e + 0.5))
        if cuts[j + 1] - cuts[j] == 1 and first * second > 0:
            cuts = np.delete(cuts, j + (abs(second) < abs(first)))
        j += 1
    return cuts


def _changes(series: Series, cuts: np.ndarray) -> list[Change]:
    """Read constant stretches as steps, and a brief rise with the falls after it as a burst."""
    k, e = (np.add.reduceat(x, cuts[:-1]) for x in series[:2])
    level = (k + 0.5) / (e + 0.5)
    changes, j = [], 1
    while j < len(level):
        last = j
        while (
            last + 1 < len(level)
            and level[last] > level[j - 1]
            and not _rises_again(level, j, last)
        ):
            brief = cuts[last + 1] - cuts[j] <= _BRIEF * cuts[-1]
            falling = last > j and cuts[last + 1] - cuts[j] <= 2.5 * _BRIEF * cuts[-1]
            if not (brief or falling) or level[last + 1] - level[j - 1] < -np.ptp(
                level[j - 1 : last + 1]
            ):
                break
            last += 1
        peak = level[j : last + 1].max()
        burst = last > j and level[last] - level[j - 1] < _UNDONE * (peak - level[j - 1])
        stop = last if burst else j + 1
        while burst and level[stop - 1] - level[j - 1] < _OVER * (peak - level[j - 1]):
            stop -= 1
        sides = np.array([[x[j - 1], x[j:stop].sum()] for x in (k, e)]) + 0.5
        score = sides[0] @ np.log(sides[0] / sides[1] * sides[1].sum() / sides[0].sum())
        factor = (peak if burst else level[j]) / level[j - 1]
        kind, (before, start, end) = "burst" if burst else "step", cuts[[j - 1, j, stop]].tolist()
        changes.append(Change(kind, before, start, end, float(factor), float(score)))
        j = last + 1 if burst else j + 1
    return changes


def _rises_again(level: np.ndarray, first: int, last: int) -> bool:
    """Whether the next stretch is higher, though the rise at `first` is already mostly undone."""
    excess = level[first : last + 1] - level[first - 1]
    return bool(level[last + 1] > level[last] and excess[-1] < _UNDONE * excess.max())


def _abruptness(series: Series, change: Change) -> float:
    """The log-likelihood that a step at the change's start adds to a smooth curve around it.

    A step also improves a curve that is too stiff, so the gain is divided by the misfit left;
    but not for a burst, whose decay is a misfit too.
    """
    reach = 4 * min(change.start - change.before, change.end - change.start)
    t = np.arange(max(change.start - reach, change.before), min(change.start + reach, change.end))
    counts, exposure = series.counts[t], series.exposure[t]
    weight = 1 / np.sqrt(exposure * (counts.sum() + 1) / exposure.sum() + 1e-12)
    x = (t - change.start + 0.5) / reach
    columns = [np.ones(len(t)), x, x * x][: 1 + (len(t) > 5) + (len(t) > 20)]

    def residual(columns: list[np.ndarray]) -> np.ndarray:
        design = (np.array(columns) * exposure * weight).T
        return counts * weight - design @ np.linalg.lstsq(design, counts * weight)[0]

    smooth, stepped = residual(columns), residual([*columns, x > 0])
    cells = np.array_split(stepped, min(_CELLS, len(t)))
    misfit = np.mean([cell.sum() ** 2 / len(cell) for cell in cells]) * (change.kind == "step")
    return float(smooth @ smooth - stepped @ stepped) / 2 / max(misfit, 1)
