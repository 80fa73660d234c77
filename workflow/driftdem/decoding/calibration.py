"""From logical margins to probabilities of failure, by logistic regression on simulated shots."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import lsq_linear

from driftdem.decoding.margin import NO_PATH

_KNOTS = 0.2, 0.4, 0.6, 0.8, 0.93  # as quantiles of the margins of the shots that failed
_SLOPES = len(_KNOTS) + 3  # coefficients that cannot be negative, so that risk falls with margin
_LOWEST = np.array([-np.inf, *[0] * _SLOPES, -np.inf])
# Inverse variances of the normal priors. The last is of the change in log-odds, at one margin,
# when the noise is doubled: the margin itself allows for most of that.
_POOLED_PRIOR = np.array([0.01, *[0.01] * _SLOPES, 4.0])  # about zero, for all observables
_OWN_PRIOR = np.full(len(_LOWEST), 4.0)  # about those coefficients, for each observable
_NEWTON_STEPS = 50
_CONVERGED = 1e-6  # gain in log-likelihood that is left
_LOG_ODDS = 69.0  # no probability is under 1e-30


class Calibration(NamedTuple):
    """The log-odds that an observable is wrong are `coefficients` times the margin's `_features`.

    `independence` is 1 if observables fail independently, and 0 if they only fail together.
    """

    coefficients: np.ndarray  # [observables, features]
    knots: np.ndarray  # the margins at which the slope may change
    independence: float

    @classmethod
    def fit(cls, margin: np.ndarray, failed: np.ndarray, doublings: np.ndarray) -> "Calibration":
        """From [shots, observables], and how many times each shot's noise was doubled."""
        finite = abs(margin) < NO_PATH
        usual = margin[failed & finite & (margin > 0)].astype(float)
        knots = np.quantile(usual if len(usual) else [1.0], _KNOTS)
        x = _features(margin, knots, doublings)
        pooled = _logistic(x[finite], failed[finite], np.zeros(len(_LOWEST)), _POOLED_PRIOR)
        own = [pooled] * margin.shape[1]
        for k in range(len(own)) if len(own) > 1 else ():
            own[k] = _logistic(x[finite[:, k], k], failed[finite[:, k], k], pooled, _OWN_PRIOR)
        self = cls(np.array(own), knots, 1.0)
        # As many shots with any observable wrong, for each wrong observable, as the samples had.
        p = self.wrong(margin, doublings)
        target = p.sum() * failed.any(axis=1).sum() / max(failed.sum(), 1)
        low, high = any_wrong(p, 0).sum(), any_wrong(p, 1).sum()
        independence = np.clip((target - low) / (high - low), 0, 1) if high > low else 1
        return self._replace(independence=float(independence))

    def wrong(self, margin: np.ndarray, doublings: ArrayLike = 0) -> np.ndarray:
        """The probability that each observable is wrong, from margins [shots, observables]."""
        log_odds = (_features(margin, self.knots, doublings) * self.coefficients).sum(axis=2)
        return np.where(abs(margin) < NO_PATH, _sigmoid(log_odds), 0)


def any_wrong(p: np.ndarray, independence: float) -> np.ndarray:
    """The probability that any observable of a shot is wrong, from [shots, observables]."""
    likeliest = p.max(axis=1)
    independent = -np.expm1(np.log1p(-p.clip(max=1 - 1e-16)).sum(axis=1))
    return likeliest + independence * np.maximum(independent - likeliest, 0)


def _features(margin: np.ndarray, knots: np.ndarray, doublings: ArrayLike) -> np.ndarray:
    """The terms of the regression, on a last axis. A margin is negative if the decoder differs.

    The log-odds are piecewise linear in a positive margin, and step up at zero.
    """
    m, knots = margin / knots[-1], knots / knots[-1]
    pieces = (-(m.clip(low, high) - low) for low, high in pairwise([0, *knots, np.inf]))
    terms = 1, *pieces, m < 0, np.sqrt(np.maximum(-m, 0)), np.reshape(doublings, (-1, 1))
    return np.stack(np.broadcast_arrays(*terms), axis=-1)


def _logistic(x: np.ndarray, y: np.ndarray, centre: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The likeliest coefficients from `_LOWEST` up, under a normal prior about `centre`."""

    def loss(b: np.ndarray) -> float:
        z = x @ b
        return np.logaddexp(0, z).sum() - z[y].sum() + prior @ (b - centre) ** 2 / 2

    b = centre
    for _ in range(_NEWTON_STEPS):
        p = _sigmoid(x @ b)
        gradient = (y - p) @ x - prior * (b - centre)
        curvature = (x.T * (p * (1 - p))) @ x + np.diag(prior)
        # Newton's step within the bounds is a problem of least squares.
        root = np.linalg.cholesky(curvature)
        step = lsq_linear(root.T, np.linalg.solve(root, gradient), (_LOWEST - b, np.inf), "bvls").x
        if step @ gradient < _CONVERGED:
            break
        before = loss(b)
        while loss(b + step) > before:
            step /= 2
        b = b + step
    return b


def _sigmoid(log_odds: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-log_odds.clip(-_LOG_ODDS, _LOG_ODDS)))
