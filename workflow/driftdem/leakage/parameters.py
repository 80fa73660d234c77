"""Each qubit's leakage parameters, by weighted least squares on the cumulants outside the model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.special import stdtr

from driftdem.leakage.cumulants import Cumulants, variance_of_mean, without_common_noise
from driftdem.leakage.model import LeakCumulants
from driftdem.leakage.steps import Steps
from driftdem.rates.leakage import (
    CARRIED,
    DECAY,
    OWN,
    PARAMETERS,
    PARTNER,
    PHASE,
    RATE,
    READOUT,
    SURVIVAL,
)
from driftdem.structure.algebra import TINY


class Range(NamedTuple):
    """A parameter's bounds, and its prior: the chip's value, and each qubit's departure from it."""

    low: float
    high: float
    mean: float
    chip: float  # standard deviations
    qubit: float  # a first guess, which the fit replaces


_RANGES = {
    RATE: Range(0, 0.5, 0, 1e-2, 1e-3),  # the prior is for one gate
    DECAY: Range(np.log(1 / 1000), np.log(2), np.log(1 / 6), 1, 0.3),
    CARRIED: Range(0, 2, 0, 0.2, 0.1),
    SURVIVAL: Range(0, 1, 0.1, 0.4, 0.2),
    OWN: Range(0, 1, 1, 0.2, 0.05),
    PARTNER: Range(0, 1, 0.5, 0.4, 0.15),
    PHASE: Range(0, 1, 0.3, 0.4, 0.15),
    READOUT: Range(0, 1, 1, 0.2, 0.1),
}
_GUESS_WEIGHT = 2  # qubits that the first guess of a spread is worth
_OUTLIER = 4.0  # standard errors, beyond which a residual loses weight: crosstalk is not leakage
_FEWEST, _ITERATIONS = 3, 20
_SETTLED = 1.0  # a fall in chi-squared that changes no conclusion
_LONGEST = 0.3  # change of any parameter in one step: weak, frequent leaks are a false optimum
_LENGTHS = (1, 1 / 2, 1 / 4, 1 / 16)  # of a step, tried in turn
_FIRST_INEXACT = 0.1  # relative error of the model's form, until the residuals show it
_LEVEL = 1e-3  # the chance of any false step on the chip
_SHORTEST = 2  # blocks between steps: a burst within one block is no change of leakage


class Estimate(NamedTuple):
    parameters: np.ndarray  # [qubits, PARAMETERS]
    covariance: np.ndarray  # of the flattened parameters
    block_rates: np.ndarray  # [qubits, blocks]: the rates in each block, all else being as fitted


@dataclass(eq=False)
class _Prior:
    """Gaussian, with a spread among the qubits for each parameter that is learned from the data.

    Qubits that are reset and those that are not have separate means and spreads of their rates.
    """

    steps: Steps

    def __post_init__(self) -> None:
        reset, n = self.steps.resets > 0, len(PARAMETERS)
        everyone = np.ones(len(reset), bool)
        groups = [(RATE, reset), (RATE, ~reset), *((k, everyone) for k in PARAMETERS[1:])]
        self._groups = [(k, n * np.flatnonzero(x) + k) for k, x in groups if x.any()]
        self._variance = np.array([_RANGES[k].qubit ** 2 for k, _ in self._groups])
        self._scale = np.where(np.array(PARAMETERS) == RATE, self.steps.gates[:, None], 1).ravel()
        self.low, self.high, self.mean, *_ = np.tile(np.array([*_RANGES.values()]).T, len(reset))

    def precision(self) -> np.ndarray:
        """The inverse of (spread^2 I + chip^2 11') for each group."""
        matrix = np.zeros((len(self.mean), len(self.mean)))
        for (k, rows), variance in zip(self._groups, self._variance, strict=True):
            shared = 1 / (len(rows) + variance / _RANGES[k].chip ** 2)
            block = (np.eye(len(rows)) - shared) / variance
            matrix[np.ix_(rows, rows)] = block / np.outer(self._scale[rows], self._scale[rows])
        return matrix

    def learn(self, x: np.ndarray, covariance: np.ndarray) -> None:
        """MacKay's update: the squared departures over the number that the data determine."""
        precision = self.precision()
        for i, (k, rows) in enumerate(self._groups):
            block, scale = precision[np.ix_(rows, rows)], self._scale[rows]
            departure = self._variance[i] * scale * (block @ (x - self.mean)[rows])
            left = block - block @ covariance[np.ix_(rows, rows)] @ block
            determined = max(self._variance[i] * left.diagonal() @ scale**2, 0)
            guess = _RANGES[k].qubit
            if k == RATE:
                guess = (x / self._scale)[RATE :: len(PARAMETERS)].mean() / 2 + 1e-7
            squares = departure @ departure + _GUESS_WEIGHT * guess**2
            self._variance[i] = squares / (determined + _GUESS_WEIGHT)


def fit_parameters(steps: Steps, data: Cumulants) -> Estimate:
    """The posterior mode, by steps of Gauss and Newton that keep to the bounds."""
    model, prior = LeakCumulants(steps, data.subsets), _Prior(steps)
    shape, x = (len(steps.qubits), len(PARAMETERS)), prior.mean.copy()
    predicted, jacobian = model.linearised(x.reshape(shape))
    data = without_common_noise(data, distant=np.diff(jacobian.indptr) == 0)

    def misfit(x: np.ndarray, predicted: np.ndarray) -> float:
        offset = x - prior.mean
        return float(weight @ (data.value - predicted) ** 2 + offset @ precision @ offset)

    inexact = (_FIRST_INEXACT * data.value) ** 2
    weight = 1 / (data.variance + inexact)
    for iteration in range(_ITERATIONS):
        precision = prior.precision()
        weighted = sparse.csr_array(jacobian.multiply(weight[:, None]))
        hessian = (jacobian.T @ weighted).toarray() + precision
        gradient = weighted.T @ (data.value - predicted) - precision @ (x - prior.mean)
        low, high = np.maximum(prior.low - x, -_LONGEST), np.minimum(prior.high - x, _LONGEST)
        step, covariance = _bounded(hessian, gradient, low, high), _inverse(hessian)
        before = after = misfit(x, predicted)
        for length in _LENGTHS:
            trial = x + length * step
            linearised = model.linearised(trial.reshape(shape))
            if (reached := misfit(trial, linearised[0])) < before:
                x, (predicted, jacobian), after = trial, linearised, reached
                break
        if iteration >= _FEWEST and before - after < _SETTLED:
            break
        if iteration:
            prior.learn(x, covariance)
        squares = (data.value - predicted) ** 2
        inexact = _inexact(squares - data.variance, predicted, weight)
        weight = 1 / (data.variance + inexact + squares / _OUTLIER**2)

    # The cumulants of one leak rise together, so the errors are taken from the scatter of blocks.
    scores = weighted.T @ (data.blocks - data.value[:, None])
    jumps = np.diff(scores) / np.sqrt(2 * scores.shape[1] * (scores.shape[1] - 1))
    noise = jumps @ jumps.T + (weighted.T @ weighted.multiply(inexact[:, None])).toarray()
    rates = slice(RATE, None, len(PARAMETERS))
    block_rates = x[rates, None] + _inverse(hessian[rates, rates]) @ scores[rates]
    return Estimate(x.reshape(shape), covariance @ (noise + precision) @ covariance, block_rates)


def _inexact(excess: np.ndarray, predicted: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The variance due to the model's form: the multiple of predicted^2 that fits the `excess`."""
    leverage = (weight * predicted) ** 2
    return max(leverage @ excess / (leverage @ predicted**2 + TINY), 0) * predicted**2


def _bounded(
    hessian: np.ndarray, gradient: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The minimum of x'Hx / 2 - g'x within bounds, by the primal-dual active set method."""
    x, pull = np.zeros(len(gradient)), gradient
    held = np.zeros(len(x), bool)
    for attempt in range(_ITERATIONS):
        wanted = ((x <= low) & (pull < 0)) | ((x >= high) & (pull > 0)) | (x < low) | (x > high)
        if attempt and (wanted == held).all():
            break
        held, free = wanted, ~wanted
        x = np.where(held, np.clip(x, low, high), 0)
        factor = cho_factor(hessian[np.ix_(free, free)], check_finite=False)
        x[free] = cho_solve(factor, (gradient - hessian @ x)[free], check_finite=False)
        pull = gradient - hessian @ x
    return np.clip(x, low, high)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    return cho_solve(
        cho_factor(matrix, check_finite=False), np.eye(len(matrix)), check_finite=False
    )


def stepped(block_rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From noisy rates [qubits, blocks]: their means between steps, and the errors of those."""
    means, errors = np.zeros_like(block_rates), np.zeros_like(block_rates)
    for q, series in enumerate(block_rates):
        least = variance_of_mean(series) * len(series)
        cuts = _cuts(series, least, _LEVEL / block_rates.size)
        for part in np.split(np.arange(len(series)), cuts):
            means[q, part] = series[part].mean()
            errors[q, part] = np.sqrt(_variance(series[part], least))
    return np.maximum(means, 0), errors


def _cuts(series: np.ndarray, least: float, level: float) -> list[int]:
    """Binary segmentation, with Welch's test at the cut that explains the most."""
    n = len(series)
    if n < 2 * _SHORTEST:
        return []
    sizes = np.arange(_SHORTEST, n - _SHORTEST + 1)
    sums = np.cumsum(series - series.mean())[sizes - 1]
    cut = int(sizes[np.argmax(sums**2 / (sizes * (n - sizes)))])
    before, after = series[:cut], series[cut:]
    error = np.sqrt(_variance(before, least) + _variance(after, least) + TINY)
    if 2 * stdtr(n * 2 // 3, -abs(after.mean() - before.mean()) / error) > level:
        return []
    return [*_cuts(before, least, level), cut, *(cut + k for k in _cuts(after, least, level))]


def _variance(series: np.ndarray, least: float) -> float:
    """Of the mean, where each value has a variance of at least `least`."""
    return max(float(variance_of_mean(series)), least / len(series))
