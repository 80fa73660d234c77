"""The logical error rate that the fitted model predicts, and each source's share of it."""

from collections import Counter
from typing import Any

import numpy as np
import stim

from driftdem.compat.warnings import stored_warnings
from driftdem.decoding.statistics import Z95
from driftdem.errors import Concern
from driftdem.logical.forecast import (
    ceiling,
    failure_rate,
    influences,
    mean_hazard,
    precision_for,
    variance,
)
from driftdem.logical.layout import Layout
from driftdem.logical.regimes import Regime, Timeline, simulate_regimes
from driftdem.logical.repairs import broken_parts, simulate_repairs
from driftdem.logical.shares import UNEXPLAINED, Entry, Parts, shares
from driftdem.rates.table import Rates
from driftdem.structure.algebra import TINY
from driftdem.structure.model import Structure

SHOWS_LEAKAGE = 3  # rounds: it shows in detections that are two or more rounds apart

_REGIMES = {"matching": 8, "correlated": 8, "belief": 4}
_RESOLVED = 0.25  # relative standard error: under 16 failures in effect, their scatter says little
_COMMON = 0.01  # a rate above this is never too rare, however poorly it is known
_LEVEL = 0.02  # times whose rates agree this well are listed as one
_REPAIR_EFFORT = 0.3  # of the whole, for the repairs of broken parts
_SLIGHT = 0.01  # of the failures: in a regime with fewer, repairs are not worth simulating
_WIDEST = 50.0  # of an interval, in the logarithm


def budget(rates: Rates, *, decoder: str = "matching", effort: float = 1.0) -> dict[str, Any]:
    """Predict the logical error rate under a decoder, and give each source's share of it.

    `decoder` is "matching", "correlated" or "belief". The fitted model is simulated, so no
    observable flips are needed. The result is plain JSON data, and the same each time;
    docs/budget.md lists its keys. Time grows in proportion to `effort`, and the simulation's errors
    fall as its square root.
    """
    precision, s = precision_for(rates, decoder, effort), rates.structure
    layout, timeline = Layout(rates, decoder), Timeline(rates)
    steady = rates.axis == "rounds" and layout.keeps_course
    of = timeline.regimes(1 if steady else _REGIMES[decoder])
    durations = np.bincount(of, timeline.durations)
    saturation = ceiling(s) if rates.axis == "shots" else np.inf

    # Where failures are too rare, raised noise still gives a bound and the shares at that noise.
    scale = 1.0
    for power in 0.5, 1, 0:
        regimes = simulate_regimes(layout, timeline, of, scale, saturation, precision)
        hazards = np.column_stack([regime.hazard[:, 0] for regime in regimes])
        mean = mean_hazard(hazards, durations, saturation)
        weights = influences(hazards, durations, saturation)
        unseen = weights[0] ** 2 @ [regime.forecast.unseen() for regime in regimes]
        hazard, stderr = float(mean[0]), float(np.sqrt(variance(mean) + unseen))
        resolved = stderr <= _RESOLVED * hazard or hazard / _per_shot(rates) > _COMMON
        raised = max(regime.forecast.start for regime in regimes) ** power
        if resolved or raised == 1:
            break
        scale, precision = scale * raised, precision.at(0.5)
    known = resolved and scale == 1

    parts = Parts(rates, timeline)
    slopes = [regime.hazard[:, 1:] @ parts.division(regime.weights) for regime in regimes]
    slope = _weighted(weights, slopes)
    fit = np.sqrt(parts.fit_variance(slope)) / hazard if known and hazard else 0.0
    interval = np.array(_interval(hazard, stderr, fit))
    if all(regime.forecast.saturated() for regime in regimes):
        interval[2] = np.inf
    rate = float(failure_rate(hazard, s))
    # Over shots the elasticity is that of the failure rate, and over rounds that of the hazard.
    unit = rate / max(1 - rate / ceiling(s), TINY) if rates.axis == "shots" else hazard

    harm = weights[0] * hazards[0] + TINY
    importance = harm / harm.sum()
    repairs = [
        simulate_repairs(layout, parts, regime, x, precision.at(_REPAIR_EFFORT * max(w, _SLIGHT)))
        if known and (w >= _SLIGHT or regime is regimes[of[-1]])
        else []
        for regime, x, w in zip(regimes, slopes, importance, strict=True)
    ]
    added = [sum((x.added for x in found), np.zeros_like(slope)) for found in repairs]
    overall = slope + _weighted(weights, added)
    final = _final(timeline, parts, regimes[of[-1]]) + added[of[-1]]
    warned = stored_warnings(rates.info)
    return {
        **_stated(failure_rate(interval, s), known),
        "decoder": decoder,
        "lower_bound": _too_short(rates) or any(x.kind == Concern.MISFIT for x in warned),
        "per_cycle": _per_cycle(rates, interval, known),
        "over_time": _over_time(rates, timeline, of, regimes, fit) if known else None,
        "fit_error": float(fit * hazard / unit) if known and hazard else None,
        "noise_scale": float(scale),
        "elasticity": float(slope[0].sum() / unit) if resolved and hazard else None,
        **_listed(parts, parts.factors(_harm(regimes, weights[0])), overall, final),
        "broken": broken_parts(rates, parts, regimes, repairs, saturation),
        "warnings": [*map(str, warned), *_cut_short(layout)],
    }


def _weighted(weights: np.ndarray, values: list[np.ndarray]) -> np.ndarray:
    """The sum of each regime's [replicates, parts], by `weights` [replicates, regimes]."""
    return np.einsum("rk,krp->rp", weights, values)


def _harm(regimes: list[Regime], weights: np.ndarray) -> np.ndarray:
    """The hazard's derivative by each class's attenuation, where positive, over the largest."""
    classes = len(regimes[0].levels.assumed)
    slopes = weights @ [regime.hazard[0, 1 : 1 + classes] for regime in regimes]
    noise = weights @ [regime.levels.noise[:classes] for regime in regimes]
    harm = np.divide(slopes, noise, out=np.zeros(classes), where=(slopes > 0) & (noise > 0))
    return harm / max(harm.max(), TINY)


def _final(timeline: Timeline, parts: Parts, last: Regime) -> np.ndarray:
    """The derivatives of the last regime, moved to the noise of the last span."""
    ending = timeline.at(timeline.edges[-1])
    now, usual = (np.append(timeline.levels(w).noise, 1) for w in (ending, last.weights))
    growth = np.divide(now, usual, out=np.ones(len(now)), where=usual > 0)
    return (last.hazard[:, 1:] * growth) @ parts.division(ending)


def _listed(
    parts: Parts, factors: np.ndarray, overall: np.ndarray, final: np.ndarray
) -> dict[str, Any]:
    """Each list of shares, the largest first."""
    keys = "share", "share_stderr", "final_share", "final_stderr"
    pairs, lists = [(x, parts.draws(x[0].clip(0), factors)) for x in (overall, final)], {}
    for name, (rows, members) in parts.listings().items():
        both = zip(rows, *(shares(*pair, members) for pair in pairs), strict=True)
        entries = [row | dict(zip(keys, a + b, strict=True)) for row, a, b in both]
        lists[name] = sorted(entries, key=lambda entry: -(entry["share"] or 0))
    return {**lists, UNEXPLAINED: lists[UNEXPLAINED][0]}


def _interval(hazard: Any, stderr: Any, fit: float) -> tuple[Any, Any, Any]:
    """The hazard and its 95% bounds, which are symmetric in the logarithm where it is resolved.

    `stderr` is the simulation's, and `fit` the relative standard error that the fit adds.
    """
    base = np.maximum(hazard, stderr)
    factor = np.exp(np.minimum(Z95 * np.hypot(stderr / np.maximum(base, TINY), fit), _WIDEST))
    return hazard, hazard / factor, base * factor


def _stated(interval: np.ndarray, known: bool) -> Entry:
    rate, low, high = interval.tolist()
    return {
        "logical_error_rate": rate if known else None,
        "low": low if known else 0.0,
        "high": high,
    }


def _per_shot(rates: Rates) -> int:
    """How many units of the time axis a shot has."""
    return rates.structure.cycles if rates.axis == "rounds" else 1


def _per_cycle(rates: Rates, interval: np.ndarray, known: bool) -> Entry | None:
    """The failure rate that, repeated in every round, gives that of a shot."""
    s = rates.structure
    rounds = s.cycles if rates.axis == "rounds" else _rounds(s)
    if not rounds:
        return None
    return _stated(failure_rate(interval / rounds, s), known) | {"rounds": rounds}


def _too_short(rates: Rates) -> bool:
    """Whether the rates were fitted to shots too short to show any leakage that the chip has."""
    fitted = rates.activity is not None and rates.leakage is None
    return fitted and 0 < _rounds(rates.structure) < SHOWS_LEAKAGE


def _rounds(s: Structure) -> int:
    """The rounds of a shot, or 0 if the model does not show them.

    A memory has one layer of detectors more than rounds. A circuit too short for a loop, or whose
    loop holds several rounds, has as many as it repeats any measurement.
    """
    return max([s.cycles - 1, *_measurements(stim.Circuit(s.circuit)).values()])


def _measurements(circuit: stim.Circuit) -> Counter:
    """How often each qubit, or product of qubits, is measured."""
    counts: Counter = Counter()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            inner = _measurements(item.body_copy())
            counts.update({key: count * item.repeat_count for key, count in inner.items()})
        elif item.name.startswith("M") and item.name != "MPAD":
            counts.update(tuple((t.value, t.pauli_type) for t in x) for x in item.target_groups())
    return counts


def _over_time(
    rates: Rates, timeline: Timeline, of: np.ndarray, regimes: list[Regime], fit: float
) -> dict[str, list]:
    """Each regime's rate, moved within it by the derivatives."""
    steps, classes = timeline.durations, timeline.p.shape[1]
    slopes = np.sum([x.weights.sum() * x.hazard[0, 1:-1] for x in regimes], axis=0).clip(0)
    slopes /= max(slopes.sum(), TINY)
    usual = np.maximum(steps.astype(np.float32) @ timeline.p, 1e-30)
    noise = timeline.p @ (slopes[:classes] / usual).astype(np.float32)
    noise = noise + timeline.leaking @ slopes[classes:]
    hazard, stderr = np.zeros((2, len(steps)))
    for k, regime in enumerate(regimes):
        own, value = of == k, regime.hazard[0, 0]
        level, moved = np.average(noise[own], weights=steps[own]), np.ones(np.sum(of == k))
        if value and level:
            moved = (noise[own] / level) ** max(regime.hazard[0, 1:].sum() / value, 0)
        hazard[own] = value * moved
        stderr[own] = np.sqrt(variance(regime.hazard[:, 0]) + regime.forecast.unseen()) * moved
    level = np.floor(np.log(np.maximum(hazard, TINY)) / _LEVEL)
    starts = np.flatnonzero(np.diff(level, prepend=np.inf))
    hazard, stderr = (
        np.add.reduceat(x * steps, starts) / np.add.reduceat(steps, starts) / _per_shot(rates)
        for x in (hazard, stderr)
    )
    interval = failure_rate(np.array(_interval(hazard, stderr, fit)), rates.structure)
    columns = np.append(timeline.edges[starts], timeline.edges[-1]), *interval
    names = "edges", "logical_error_rate", "low", "high"
    return {name: column.tolist() for name, column in zip(names, columns, strict=True)}


def _cut_short(layout: Layout) -> list[str]:
    if not layout.too_short:
        return []
    return [
        f"chains of errors that last over {layout.too_short:,} cycles matter here, and only so "
        "many were simulated: the rate is too high if failures run along time, as in a stability "
        "experiment, and may be too low if a check is dead"
    ]
