"""How far the logical error rate would fall after a finite change of the noise."""

from typing import Any

import numpy as np
from scipy import sparse

from driftdem.decoding.statistics import Z95
from driftdem.errors import InputError
from driftdem.logical.block import Levels
from driftdem.logical.forecast import Forecast, failure_rate, precision_for, simulate, variance
from driftdem.logical.layout import Layout
from driftdem.logical.regimes import Timeline
from driftdem.logical.shares import Parts
from driftdem.logical.splitting import SATURATED
from driftdem.rates.table import Rates
from driftdem.structure.algebra import TINY, attenuation
from driftdem.structure.arrays import holding

_SIMULATED = 6  # changes at most, the largest
_LARGE = 0.04  # of the rate: a smaller gain is lost in the errors of two simulations
_COIN = float(attenuation(0.45))  # above this, an attenuation is not known well enough to subtract
_BROKEN = float(attenuation(1 / 6))  # a change of a detector's noise that a derivative misjudges
_CURVATURE = 0.25  # relative standard error of a first-order gain, if the noise changes by 100%


def gains(
    rates: Rates,
    changes: Any,
    *,
    decoder: str = "matching",
    effort: float = 1.0,
    shot: int | None = None,
) -> list[dict[str, float]]:
    """For each change made alone: the `gain` in failures from `rate`, and its 95% interval.

    Row k of `changes`, [changes, classes], is the attenuation that change k adds to each class; a
    repair is negative. Failures are per shot, or per cycle on the rounds axis, at the noise of
    `shot` (-1 is the last), or else at the record's mean noise. Small gains come from the
    derivatives of one simulation. Large ones are simulated, with the decoder retuned. The interval
    takes the change as exact.
    """
    precision, s = precision_for(rates, decoder, effort), rates.structure
    changes = sparse.csr_array(changes if sparse.issparse(changes) else np.atleast_2d(changes))
    if 0 in changes.shape:
        return []
    if changes.shape[1] != len(s.classes) or not np.isfinite(changes.data).all():
        raise InputError(f"a change needs a finite number for each of the {len(s.classes)} classes")
    layout, timeline = Layout(rates, decoder), Timeline(rates)
    if shot is not None and not -1 <= shot < max(timeline.edges[-1], 1):
        raise InputError(f"there is no time {shot}: the rates cover 0 to {timeline.edges[-1] - 1}")
    time = int((shot or 0) % timeline.edges[-1])
    weights = timeline.durations if shot is None else timeline.at(time)
    levels = timeline.levels(weights)
    noise = levels.noise[: len(s.classes)]
    fitted = Parts(rates, timeline).attenuations(weights) if s.circuit else noise
    steps = _steps(changes, noise, fitted)

    def simulated(levels: Levels, seed: int, part: float) -> tuple[np.ndarray, float]:
        forecast = Forecast(layout, levels, time, [time, seed])
        simulate([forecast], np.ones(1), np.inf, precision.at(part))
        units = s.cycles if rates.axis == "rounds" else 1
        return forecast.hazard() / units, forecast.unseen() / units**2

    before, unseen = simulated(levels, 0, 1)
    hazard, slopes = before[:, 0], before[:, 1 : 1 + len(noise)] / np.maximum(noise, TINY)
    fall = -slopes @ steps.T  # [replicates, changes]
    extra = (_CURVATURE * _sizes(steps, noise) * fall[0]) ** 2

    # A derivative says nothing of a part that is broken before or after, or that made no errors.
    moved = abs(steps).sum(axis=1)
    touched = steps @ holding(s.detectors, s.num_detectors)
    blind = (abs(touched).max(axis=1).toarray() > _BROKEN) | (steps @ (noise == 0) > 0)
    expected = np.where(blind, np.inf, abs(fall[0]) + np.sqrt(variance(fall)))
    extra[blind] += hazard[0] ** 2  # unless it is simulated below
    largest = np.lexsort((-moved, -expected))[:_SIMULATED]
    for k in largest[expected[largest] > _LARGE * hazard[0]].tolist():
        step = steps[[k]].toarray()[0]
        changed = np.append(noise + step, levels.noise[len(noise) :])
        assumed = np.maximum(levels.assumed + step, noise + step)
        after, missed = simulated(Levels(changed, assumed), k + 1, 0.5)
        fall[:, k], extra[k] = hazard - after[:, 0], unseen + missed

    reach = Z95 * np.sqrt(variance(fall) + extra)
    rate = float(failure_rate(hazard[0], s))
    columns = (
        (rate - failure_rate(np.maximum(hazard[0] - x, 0), s)).tolist()
        for x in (fall[0], fall[0] - reach, fall[0] + reach)
    )
    return [
        {"gain": gain, "low": low, "high": high, "rate": rate}
        for gain, low, high in zip(*columns, strict=True)
    ]


def _steps(changes: sparse.csr_array, noise: np.ndarray, fitted: np.ndarray) -> sparse.csr_array:
    """The changes to the simulated `noise`, from those to the operations' `fitted` attenuations.

    A repair removes no more than its fraction of a class. Of a class that was as good as a coin,
    what the operations' fit leaves is all that remains.
    """
    now, total, change = noise[changes.indices], fitted[changes.indices], changes.data
    after = now + np.where(
        change < 0, change * np.minimum(now / np.maximum(total, TINY), 1), change
    )
    after = np.where((now > _COIN) & (change < 0), total + change, after).clip(0, 2 * SATURATED)
    return sparse.csr_array((after - now, changes.indices, changes.indptr), changes.shape)


def _sizes(steps: sparse.csr_array, noise: np.ndarray) -> np.ndarray:
    """How far each change moves the classes that it touches, over their higher level."""
    step, now = steps.data, noise[steps.indices]
    relative = abs(step) / np.maximum(np.maximum(now, now + step), TINY)
    row = np.repeat(np.arange(steps.shape[0]), np.diff(steps.indptr))
    total = np.bincount(row, abs(step), steps.shape[0])
    return np.bincount(row, abs(step) * relative, steps.shape[0]) / np.maximum(total, TINY)
