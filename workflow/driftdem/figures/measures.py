"""How close estimates come to the truth, with 95% intervals over trials."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from driftdem.figures import edges
from driftdem.figures.runs import Run
from driftdem.rates.table import Rates
from driftdem.simulate.signals.spec import Sine
from driftdem.windows.response import delay


class Mean(NamedTuple):
    """A mean over trials and the half-width of its 95% interval, which one trial leaves open."""

    value: float
    margin: float

    @classmethod
    def of(cls, trials: ArrayLike) -> "Mean":
        values = np.asarray(trials, dtype=float)
        n = len(values)
        margin = stdtrit(n - 1, 0.975) * values.std(ddof=1) / np.sqrt(n) if n > 1 else np.nan
        return cls(float(values.mean()), float(margin))


def periods(run: Run) -> list[float]:
    """The periods of a simulation's sinusoids, the longest first."""
    signals = run.experiment.noise.values() if run.experiment else []
    found = {term.period for signal in signals for term in signal if isinstance(term, Sine)}
    return sorted(found, reverse=True)


def truth_for(run: Run, estimator: str) -> Rates:
    """The true rates of the mechanisms that an estimator estimates."""
    return run.truth(pairs_only=run.estimators[estimator].get("pairs_only", False))


def _squared_error(rates: Rates, truth: Rates, edge: str) -> float:
    """The mean over mechanisms and over evenly spread times."""
    end = rates.edges[-1]
    time = np.unique((np.arange(4999) + 0.5) * end // 4999)  # a prime, to miss the bins' rhythm
    columns = edges.columns(rates, edge)
    column_of = edges.by_label(truth)
    labels = (rates.labels[c] for c in columns)
    true = np.array([column_of.get(label, -1) for label in labels])  # -1: falsely discovered
    total = np.zeros(len(columns))
    for part in edges.in_parts(rates, len(time)):
        expected = np.where(true >= 0, truth.at(truth.row(time[part]))[:, true], 0)
        total += np.square(rates.at(rates.row(time[part]))[:, columns] - expected).sum(axis=0)
    return float(np.average(total / len(time), weights=edges.copies(rates, columns)))


def rms_error(run: Run, estimator: str, edge: str = "bulk") -> Mean:
    """The root mean square error of one mechanism in one trial."""
    trials, truth = run.rates(estimator), truth_for(run, estimator)
    return Mean.of(np.sqrt([_squared_error(rates, truth, edge) for rates in trials]))


def harmonics(time: np.ndarray, values: np.ndarray, of: list[float]) -> np.ndarray:
    """The mean, then the complex amplitude at each of the periods `of`, by least squares."""
    phase = 2 * np.pi * time[:, None] / np.array(of)
    design = np.column_stack([np.ones(len(time)), np.cos(phase), -np.sin(phase)])
    fit = np.linalg.lstsq(design, values)[0]
    return np.append(fit[0], fit[1 : len(of) + 1] + 1j * fit[len(of) + 1 :])


def gain_and_lag(run: Run, estimator: str, period: float) -> tuple[Mean, Mean]:
    """What a sliding window did to the bulk edges' sinusoid: its signed gain and its lag.

    A sinusoid cannot tell a lag from one that is half a period longer with the opposite sign, so
    of those the lag nearest to the window's middle is reported.
    """
    trials, truth = run.rates(estimator), truth_for(run, estimator)
    window = trials[0].info["window"]
    full = trials[0].edges[:-1] >= window
    time = trials[0].edges[:-1][full]
    lines = sorted({*periods(run), period / 2} - {period})  # Eq. 1 is not linear in the drift

    def amplitude(rates: Rates) -> complex:
        p = rates.at(rates.row(time))[:, edges.columns(rates, "bulk")].mean(axis=1)
        return harmonics(time, p, [period, *lines])[1]

    omega = 2 * np.pi / period
    ratio = np.array([amplitude(rates) for rates in trials]) / amplitude(truth)
    ratio *= np.exp(1j * omega * delay(window))
    sign = np.sign(ratio.mean().real)
    return Mean.of(sign * abs(ratio)), Mean.of(delay(window) - np.angle(sign * ratio) / omega)
