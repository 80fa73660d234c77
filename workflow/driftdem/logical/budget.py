"""The logical error rate that the fitted model predicts, and each source's share of it."""

from typing import Any

import numpy as np

from driftdem.decoding.matchable import check_matchable
from driftdem.decoding.statistics import Z95
from driftdem.errors import InputError
from driftdem.logical.forecast import GROUPS, RATE, TOTAL, Forecaster, Measured
from driftdem.logical.regimes import Regimes, regimes
from driftdem.logical.shares import Groups, shares
from driftdem.progress import progress
from driftdem.rates.factored import likeliest
from driftdem.rates.table import Rates
from driftdem.structure.algebra import TINY
from driftdem.structure.project import require_graphlike

_FAMILIES = 20_000  # failures followed: they give the rate to about 1%
_WORK = 1e8  # errors decoded at most: about a minute and a half
_REGIMES = 8
_RESOLVED = 0.25  # relative standard error: under 16 failures in effect, their scatter says little
_COMMON = 0.01  # a rate above this is never too rare, however poorly it is known
_LEVEL = 0.02  # times whose rates agree this well are listed as one


def budget(rates: Rates, *, effort: float = 1.0) -> dict[str, Any]:
    """Predict the logical error rate under matching, and give each source's share of it.

    The fitted model is simulated, so no observable flips are needed. The result is plain JSON
    data, and the same each time; docs/budget.md lists its keys. Time grows in proportion to
    `effort`, and the simulation's errors fall as its square root.
    """
    if not 0 < effort < np.inf:
        raise InputError(f"the effort is {effort!r}; it must be a positive number")
    if not rates.structure.num_observables:
        raise InputError("the model has no observable, so there is no logical error to predict")
    require_graphlike(rates.structure, "the prediction is for matching, which")
    check_matchable(rates.structure, "matching")
    groups, rates = Groups(rates), likeliest(rates)
    forecaster, by_cycle = Forecaster(rates), rates.axis == "rounds"
    times = regimes(rates, 1 if by_cycle and forecaster.whole else _REGIMES)
    weights = [times.weights(k).sum() for k in range(times.of.max() + 1)]

    # Where failures are too rare, raised noise still gives a bound and the shares at that noise.
    scale = 1.0
    for power in 0.5, 1, None:
        parts = _simulated(forecaster, groups, times, scale, effort)
        mean = Measured.sum([part.times(w) for part, w in zip(parts, weights, strict=True)])
        rate, stderr = mean.values[RATE], np.sqrt(mean.variances[RATE])
        resolved = stderr <= _RESOLVED * rate or rate > _COMMON
        if resolved or power is None:
            break
        scale *= mean.start**power

    known = resolved and scale == 1
    counts = _occurrences(rates, times, groups)
    # The fit's own variance: each group is known at best as well as a count of its errors.
    fit = np.sum((mean.values**2 - mean.variances)[GROUPS].clip(0) / counts) if known else 0
    *rows, unexplained = _rows(groups, times, mean, parts[times.of[-1]], counts)
    interval = np.array(_interval(rate, np.sqrt(stderr**2 + fit), forecaster.ceiling))
    shot = forecaster.shot_rate(interval * rates.structure.cycles) if by_cycle else interval
    return {
        **_stated("logical_error_rate", shot, known),
        "per_cycle": _stated("logical_error_rate", interval, known) if by_cycle else None,
        "over_time": _over_time(times, parts, mean, fit, forecaster.ceiling) if known else None,
        "fit_error": float(np.sqrt(fit) / rate) if known and rate else None,
        "noise_scale": float(scale),
        "elasticity": float(mean.values[TOTAL] / rate) if resolved and rate else None,
        "sources": [],
        "sites": [],
        groups.key: sorted(rows, key=lambda row: -(row["share"] or 0)),
        "unexplained": unexplained,
        "warnings": list(rates.info.get("warnings", [])),
    }


def _simulated(
    forecaster: Forecaster, groups: Groups, times: Regimes, scale: float, effort: float
) -> list[Measured]:
    """Half of the effort is shared by duration, and half evenly, so that a burst is seen too."""
    count, parts = times.of.max() + 1, []
    for k in progress(list(range(count)), "simulating"):
        weights = times.weights(k)
        part = effort * (weights.sum() + 1 / count) / 2
        start = int(times.edges[np.argmax(times.of == k)])
        noise, members = scale * times.mean(weights), groups.parts(times.edges, weights)
        # A regime's own rate is wanted too, so several of them follow more failures than one.
        most = part * _FAMILIES * np.sqrt(count)
        parts.append(forecaster.at(noise, members, start, part * _WORK, most))
    return parts


def _rows(
    groups: Groups, times: Regimes, mean: Measured, last: Measured, counts: np.ndarray
) -> list[dict[str, Any]]:
    """The final shares are those of the `last` regime, moved to the noise of the last span."""
    ending = np.arange(len(times.of)) == len(times.of) - 1
    now, usual = (groups.errors(times, w) for w in (ending, times.weights(times.of[-1])))
    growth = np.divide(now, usual, out=np.ones(len(now)), where=usual > 0)
    overall = shares(mean, np.maximum(groups.doubts(), counts**-0.5))
    final = shares(last, np.maximum(groups.doubts(final=True), counts**-0.5), growth)
    keys = "share", "share_stderr", "final_share", "final_stderr"
    return [
        named | dict(zip(keys, a + b, strict=True))
        for named, a, b in zip([*groups.rows, {}], overall, final, strict=True)
    ]


def _occurrences(rates: Rates, times: Regimes, groups: Groups) -> np.ndarray:
    """How many errors of each group the record held."""
    if rates.activity is None:  # not a fit
        return np.full(len(groups.rows) + 1, np.inf)
    shots = rates.activity.samples.sum() / (rates.structure.cycles if rates.axis == "rounds" else 1)
    return np.maximum(shots * groups.errors(times, np.diff(times.edges)), 1)


def _interval(rate: Any, stderr: Any, ceiling: float) -> tuple[Any, Any, Any]:
    """The rate and its 95% bounds, which are symmetric in the logarithm where it is resolved."""
    base = np.maximum(np.maximum(rate, stderr), TINY)
    factor = np.exp(Z95 * stderr / base)
    high = np.minimum(np.maximum(rate, stderr) * factor, np.maximum(rate, ceiling))
    return rate, rate / factor, high


def _stated(name: str, interval: np.ndarray, known: bool) -> dict[str, float | None]:
    rate, low, high = interval.tolist()
    return {name: rate if known else None, "low": low if known else 0.0, "high": high}


def _over_time(
    times: Regimes, parts: list[Measured], mean: Measured, fit: float, ceiling: float
) -> dict[str, list]:
    """Each regime's rate, moved within it by the derivatives."""
    steps = np.diff(times.edges) / times.edges[-1]
    usual = times.mean(steps)
    weighted = times.rates @ (mean.by_class.clip(0) / np.maximum(usual, 1e-30)).astype(np.float32)
    rate, stderr = np.zeros((2, len(steps)))
    for k, part in enumerate(parts):
        own, value = times.of == k, part.values[RATE]
        level = np.average(weighted[own], weights=steps[own])
        moved = np.ones(own.sum())
        if value and level:
            moved = (weighted[own] / level) ** max(part.values[TOTAL] / value, 0)
        rate[own] = np.minimum(value * moved, max(ceiling, value))
        stderr[own] = np.sqrt(part.variances[RATE]) * moved
    stderr = np.hypot(stderr, rate * np.sqrt(fit) / max(mean.values[RATE], TINY))
    level = np.floor(np.log(np.maximum(rate, TINY)) / _LEVEL)
    starts = np.flatnonzero(np.diff(level, prepend=np.inf))
    rate, stderr = (
        np.add.reduceat(x * steps, starts) / np.add.reduceat(steps, starts) for x in (rate, stderr)
    )
    columns = np.append(times.edges[starts], times.edges[-1]), *_interval(rate, stderr, ceiling)
    names = "edges", "logical_error_rate", "low", "high"
    return {name: column.tolist() for name, column in zip(names, columns, strict=True)}
