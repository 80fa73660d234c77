"""What an experimentalist asks first: is there drift, and of what kind, when and where?"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from driftdem.diagnosis.features import Change, features
from driftdem.errors import InputError
from driftdem.rates.shapes.lines import Line
from driftdem.rates.shapes.series import Series
from driftdem.rates.shapes.significance import LEVEL, Standardised, p_values, standardise
from driftdem.rates.table import Rates
from driftdem.structure.sites import Sites

_MOST_SERIES = 400  # the most significant are searched for features
_INVOLVED = 3.3  # standard errors by which a site must show a feature that is already known
_LEAST_P = 1e-300


def findings(rates: Rates) -> dict[str, Any]:
    """Test the record behind `rates` for drift, and list its lines, steps and bursts.

    The result is plain JSON data, with times in cycles or shots; docs/auto.md lists its keys.
    It rests on the detection counts that `rates` carry, so it is the same for every method.
    """
    if rates.activity is None:
        raise InputError("these rates carry no detection counts to test: use those of `estimate`")
    data = standardise(rates.activity, rates.axis)
    sites = Sites(rates.structure)
    p = np.maximum(p_values(data), _LEAST_P)
    trials = data.counts.shape[1] / data.share  # places searched, for Bonferroni's bound

    lines: list[tuple[Line, int]] = []
    changes: list[tuple[Change, int]] = []
    for row in np.argsort(p, kind="stable")[: min((p < LEVEL).sum(), _MOST_SERIES)]:
        series = Series(data.counts[row], data.means[row], 0.0)
        waves, jumps = features(series, np.log(trials[row] / LEVEL))
        lines += [(line, row) for line in waves]
        changes += [(change, row) for change in jumps]

    ends = np.vstack([[-1, -1], rates.activity.ends])

    def described(row: int, score: float, scores: np.ndarray) -> dict[str, Any]:
        involved = {*np.flatnonzero(scores[1 : 1 + len(sites)] > _INVOLVED), *ends[row]} - {-1}
        return {
            "detectors": [sites.names[int(site)] for site in sorted(involved)],
            "p_value": float(max(np.exp(-score) * trials[row], _LEAST_P)),
        }

    bins, size = data.counts.shape[1], int(data.edges[1])
    found_lines = [
        {"period": size / line.frequency, "amplitude": line.amplitude}
        | described(row, line.score, _line_scores(data, line))
        for line, row in _distinct(lines, partial(_same_line, bins))
    ]
    found_events = [
        {"kind": change.kind, "start": int(data.edges[change.start])}
        | ({"end": int(data.edges[change.end])} if change.kind == "burst" else {})
        | {"factor": change.factor}
        | described(row, change.score, _change_scores(data, change))
        for change, row in _distinct(changes, _same_change)
    ]
    drifting = {*ends[p < LEVEL].ravel()} - {-1}
    return {
        "drift": bool(p.min() < LEVEL),
        "p_value": float(p.min()),
        "axis": rates.axis,
        "detectors": [sites.names[int(site)] for site in sorted(drifting)],
        "lines": found_lines,
        "events": found_events,
    }


def _distinct(found: list[tuple[Any, int]], same: Callable[..., bool]) -> list[tuple[Any, int]]:
    """The strongest sighting of each feature, strongest first."""
    kept: list[tuple[Any, int]] = []
    for feature, row in sorted(found, key=lambda item: -item[0].score):
        if not any(row != seen and same(other, feature) for other, seen in kept):
            kept.append((feature, row))
    return kept


def _same_line(bins: int, strong: Line, weak: Line) -> bool:
    return abs(strong.frequency - weak.frequency) * bins < min(0.5, 3 / weak.score**0.5)


def _same_change(strong: Change, weak: Change) -> bool:
    last = strong.end if strong.kind == "burst" else strong.start
    return strong.start - weak.leeway <= weak.start <= last + weak.leeway


def _line_scores(data: Standardised, line: Line) -> np.ndarray:
    """How many standard errors each series has at the line's frequency."""
    wave = np.exp(2j * np.pi * line.frequency * np.arange(data.counts.shape[1]))
    return abs((data.counts - data.means) @ wave) / np.sqrt(data.means.sum(axis=1) / 1.5 + 1e-300)


def _change_scores(data: Standardised, change: Change) -> np.ndarray:
    """How many standard errors each series moves by at the change."""
    parts = slice(change.before, change.start), slice(change.start, change.end)
    (k0, k1), (m0, m1) = ([x[:, part].sum(axis=1) for part in parts] for x in data[1:3])
    share = m1 / (m0 + m1 + 1e-300)
    return abs(k1 - share * (k0 + k1)) / np.sqrt((k0 + k1) * share * (1 - share) + 1)
