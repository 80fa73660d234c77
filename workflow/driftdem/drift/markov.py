"""Drift as a hidden Markov chain on a grid of rates, which jumps, diffuses, decays or switches.

It sums over every history, so its intervals allow for detail that the counts cannot resolve.
"""

from functools import lru_cache
from itertools import product

import numpy as np

from driftdem.compiled import kernel
from driftdem.drift.series import FLOOR, Fit, Series, log_sum_exp

_STATES = 24  # rates, evenly spaced in their square root
_JUMPS = (0, 3, 10, 30, 100)  # in the record, each to any state
_DIFFUSIONS = (0, 0.1, 0.5, 2.5, 12)  # variance gained over the record, where the grid spans 1
_DECAYS = (10, 30, 100, 300)  # lifetimes in the record, of a departure from the usual rate
_MOTIONS = np.array(
    [
        *((jumps, diffusion, 0) for jumps, diffusion in product(_JUMPS, _DIFFUSIONS)),
        *((jumps, _DIFFUSIONS[1], decay) for jumps, decay in product(_JUMPS[1:4], _DECAYS)),
    ][1:]
)
_USUAL = 0.25  # the quantile of a rough fit to which a rate decays
_SWITCHES = np.array(list(product((2, 6, 20, 60, 200), repeat=2)))  # up and down, per record
_LEVEL_STEPS = 3  # of expectation-maximisation, for the two levels
_COUNTS = 1.5  # in a step of the chain: shorter ones would show little more
_LENGTHS = 2 ** np.arange(7, 12)  # the numbers of steps to choose from
_SQUARINGS = 8  # exp(Q) is (1 + Q / 2^k)^(2^k), which stays positive for the fastest motion
_SLIGHT = 0.03  # a motion with less of the posterior is left out
_SMALL = 1e-200  # a product of likelihoods is moved into a logarithm before it can underflow
_UNLIKELIEST = -30.0  # log-likelihood of a state in one step, which single precision can hold


def fit_chain(series: Series, jumps: Fit, wander: Fit) -> Fit:
    """A rate that moves over the range of these rougher fits, and a standard error beyond."""
    step, short = _coarse(series, _COUNTS)
    rough = max(jumps, wander, key=lambda fit: fit.evidence)
    low = min((fit.mean - np.sqrt(fit.variance)).min() for fit in (rough, wander))
    high = max((fit.mean + np.sqrt(fit.variance)).max() for fit in (rough, wander))
    first, last = np.sqrt(np.maximum([low, high], FLOOR) + series.background)
    rates = np.linspace(first, last, _STATES) ** 2 - series.background
    usual = int(np.abs(rates - np.quantile(rough.mean, _USUAL)).argmin())
    chains = _moving(len(short.counts), usual)
    start = np.full((len(chains), _STATES), 1 / _STATES, np.float32)
    states, evidence = _posterior(short, rates, chains, start)
    mean = states @ rates
    # A state stands for the rates within half a step of it.
    variance = states @ (rates**2 + np.gradient(rates) ** 2 / 12) - mean**2
    return Fit(mean[step], variance[step], evidence)


def fit_telegraph(series: Series, rough: np.ndarray) -> Fit:
    """A rate that switches between two levels, which start as the low and high parts of `rough`."""
    step, short = _coarse(series, _COUNTS / 4)  # two states cost little
    counts, exposure, background = short
    up, down = -np.expm1(-_SWITCHES.T / len(counts)) / 2
    chains = np.array([[1 - up, up], [down, 1 - down]], np.float32).transpose(2, 0, 1).copy()
    start = (np.array([down, up]) / (up + down)).T.astype(np.float32, order="C")
    high = np.bincount(step, rough > (rough.min() + rough.max()) / 2) / np.bincount(step)
    states = np.column_stack([1 - high, high])
    for _ in range(_LEVEL_STEPS):
        seen = exposure @ states + 1 + background  # with one count at the mean rate
        level = np.maximum((counts @ states + (1 + background) ** 2) / seen - background, FLOOR)
        states, evidence = _posterior(short, level, chains, start)
    errors = (level + background) / seen
    mean, variance = states @ level, states.prod(axis=1) * np.ptp(level) ** 2 + states @ errors
    # The levels' difference was known beforehand to about 100%.
    return Fit(mean[step], variance[step], evidence - 0.5 * np.log1p(1 / errors.sum()))


def _coarse(series: Series, counts: float) -> tuple[np.ndarray, Series]:
    """The chain's step in which each bin lies, and the series in those steps."""
    n, information = len(series.counts), series.exposure.sum() / (1 + series.background)
    length = min(_LENGTHS[np.searchsorted(_LENGTHS[:-1], information / counts)], n)
    step = np.arange(n) * length // n
    return step, series.pooled(step)


@lru_cache(maxsize=64)
def _moving(steps: int, usual: int) -> np.ndarray:
    """Transition matrices, [motion, from, to]."""
    jumps, diffusion, decay = (_MOTIONS.T / steps)[:, :, None, None]
    away = (np.arange(_STATES) - usual)[:, None]
    up, down = np.eye(_STATES, k=1), np.eye(_STATES, k=-1)
    rates = jumps / _STATES + diffusion * _STATES**2 / 2 * (up + down)
    rates += decay * (up * np.maximum(-away, 0) + down * np.maximum(away, 0))
    rates -= rates.sum(axis=2, keepdims=True) * np.eye(_STATES)
    squarings = _SQUARINGS + max(int(np.log2(_LENGTHS[0] / steps)), 0)
    chains = np.linalg.matrix_power(np.eye(_STATES) + rates / 2**squarings, 2**squarings)
    return np.maximum(chains, np.exp(_UNLIKELIEST)).astype(np.float32)


def _posterior(
    series: Series, rates: np.ndarray, chains: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, float]:
    """The chance of each state, [steps, states], and the evidence, over equally likely chains."""
    counts, exposure, background = series
    gains = np.outer(counts, np.log((rates + background) / (1 + background)))
    gains -= np.outer(exposure, rates - 1)
    top = gains.max(axis=1, keepdims=True)
    likelihood = np.exp(np.maximum(gains - top, _UNLIKELIEST), dtype=np.float32)
    forward, backward = np.empty_like(likelihood), np.empty_like(likelihood)
    scores = np.array([_filter(likelihood, *x, forward) for x in zip(chains, start, strict=True)])
    total = log_sum_exp(scores)
    weights = np.exp(scores - total)
    states, flat = np.zeros(likelihood.shape), np.ones(len(rates), np.float32)
    for k in np.flatnonzero(weights >= min(_SLIGHT, weights.max())):
        _filter(likelihood, chains[k], start[k], forward)
        _filter(likelihood[::-1].copy(), chains[k].T.copy(), flat, backward)
        joint = forward.astype(float) * backward[::-1] * likelihood
        states += weights[k] * joint / joint.sum(axis=1, keepdims=True)
    return states / states.sum(axis=1, keepdims=True), total + top.sum() - np.log(len(chains))


@kernel(fastmath=True)
def _filter(likelihood: np.ndarray, chain: np.ndarray, start: np.ndarray, out: np.ndarray) -> float:
    """The log-likelihood. `out` gets the chance of each state, given the steps before."""
    steps, states = likelihood.shape
    total, running = 0.0, 1.0
    for j in range(states):
        out[0, j] = start[j]
    for t in range(steps):
        seen = np.float32(0)
        for i in range(states):
            seen += out[t, i] * likelihood[t, i]
        running *= np.float64(seen)
        if running < _SMALL:
            total, running = total + np.log(running), 1.0
        if t + 1 < steps:
            for j in range(states):
                out[t + 1, j] = 0
            for i in range(states):
                weight = out[t, i] * likelihood[t, i] / seen
                for j in range(states):
                    out[t + 1, j] += weight * chain[i, j]
    return total + np.log(running)
