"""A sum of positive terms with a hierarchical log-normal prior, fitted to noisy observations.

    seen = exp(theta) @ design + noise,    theta = (effects of the term's groups) + its own effect.

Every effect has a Student-t prior, so a few may be far out. docs/strengths.md has the method.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from driftdem.structure.algebra import TINY

_FREEDOM = 4  # of the Student-t priors
_HYPERPRIOR = 3  # a scale's first guess counts as so many effects that were seen
_SIMULATIONS = 24  # of the whole model, against which the scales are learned
_STEPS = 30
_SETTLED = 0.03  # a smaller change of any logarithm ends the fit
_LONGEST_STEP = 1.5  # in a logarithm
_HALVINGS = 8
_FIRST_DEPARTURE, _WIDEST = 0.05, 0.5


class Level(NamedTuple):
    """One effect for each label. Those that are `learned` share a scale of at `least` so much."""

    labels: np.ndarray  # [terms]: 0, 1, ...
    scale: np.ndarray  # [effects]: the first guess
    least: float
    learned: np.ndarray  # [effects]


class _Linearised:
    """The Gaussian model around one theta. Its precision is sparse in (shared effects, theta)."""

    def __init__(
        self,
        jacobian: sparse.csr_array,
        noise: np.ndarray,
        shared: sparse.csr_array,
        prior: np.ndarray,
    ) -> None:
        self.jacobian, self.noise, self.shared, self.prior = jacobian, noise, shared, prior
        terms, count = shared.shape
        self._effects = sparse.block_array(
            [[sparse.eye_array(count), None], [-shared, sparse.eye_array(terms)]], format="csr"
        )
        information = (jacobian / noise) @ jacobian.T
        precision = (self._effects.T / prior) @ self._effects
        precision += sparse.block_diag([sparse.csr_array((count, count)), information])
        self._factor = splu(
            sparse.csc_array(precision),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    def theta(self, effects: np.ndarray) -> np.ndarray:
        count = self.shared.shape[1]
        return self.shared @ effects[:count] + effects[count:]

    def solve(self, seen: np.ndarray) -> np.ndarray:
        """The posterior mean [effects, cases] for observations [observations, cases]."""
        score = self.jacobian @ (seen / self.noise[:, None])
        padded = np.pad(score, ((self.shared.shape[1], 0), (0, 0)))
        return self._effects @ self._factor.solve(padded)

    def simulate(self, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Effects drawn from the prior, and noise."""
        rng = np.random.default_rng(seed)
        effects, noise = (
            np.sqrt(v)[:, None] * rng.standard_normal((len(v), count))
            for v in (self.prior, self.noise)
        )
        return effects, noise


@dataclass(frozen=True, eq=False)
class Posterior:
    """The mode, and the Gaussian around it."""

    theta: np.ndarray  # [terms]
    effects: list[np.ndarray]  # of each level
    scales: list[np.ndarray]  # of each level's effects, as learned
    departure: float  # the relative scatter of the loose observations about the model
    _model: _Linearised

    @property
    def noise(self) -> np.ndarray:
        """The variance of each observation, with the `departure`."""
        return self._model.noise

    def errors(self, count: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Draws [terms, count] of theta's error: the part due to the noise, and that which the
        observations cannot see and so leave to the prior. Their sum is a posterior draw."""
        model = self._model
        effects, noise = model.simulate(count, seed)
        unseen = effects - model.solve(model.jacobian.T @ model.theta(effects))
        return model.theta(model.solve(noise)), model.theta(unseen)


def fit(
    design: sparse.csr_array,
    seen: np.ndarray,
    variance: Callable[[np.ndarray], np.ndarray],
    loose: np.ndarray,
    levels: Sequence[Level],
    start: list[np.ndarray] | Posterior,
) -> Posterior:
    """Gauss-Newton steps, between which the priors' scales are learned.

    `variance` gives the noise at the fitted values. `loose` observations may also depart from the
    model, by a relative scatter that is learned. The last level has one effect for each term.
    `start` has the first effects of each level, or is an earlier fit to go on from.
    """
    shared = sparse.hstack([_indicator(level) for level in levels[:-1]], format="csr")
    cuts = np.cumsum([len(level.scale) for level in levels])[:-1]
    if isinstance(start, Posterior):
        effects, prior = np.concatenate(start.effects), start._model.prior
        scales, departure = [scale**2 for scale in start.scales], start.departure**2
    else:
        effects = np.concatenate(start)
        scales, departure = [level.scale**2 for level in levels], _FIRST_DEPARTURE**2
        prior = _robust(np.concatenate(scales), effects**2 + np.concatenate(scales))
    theta = shared @ effects[: cuts[-1]] + effects[cuts[-1] :]
    for _ in range(_STEPS):
        jacobian = sparse.csr_array(design * np.exp(theta)[:, None])
        fitted = jacobian.sum(axis=0)
        scatter = loose * fitted**2
        model = _Linearised(jacobian, variance(fitted) + departure * scatter, shared, prior)
        target = model.solve((seen - fitted + theta @ jacobian)[:, None])[:, 0]
        effects, before = _descend(model, design, seen, effects, target), theta
        theta = model.theta(effects)
        if abs(theta - before).max() < _SETTLED:
            break

        # A scale is right when the effects come out as large as they do in simulated data.
        true, noise = model.simulate(_SIMULATIONS, seed=0)
        simulated = jacobian.T @ model.theta(true) + noise
        found = model.solve(simulated)
        visible = np.minimum((found**2).mean(axis=1) / prior, 1)
        parts = (np.split(x, cuts) for x in (effects**2 / prior, visible))
        scales = [_rescaled(*each) for each in zip(levels, scales, *parts, strict=True)]
        prior = _robust(np.concatenate(scales), effects**2 + prior * (1 - visible))
        if loose.any():
            left = ((simulated - jacobian.T @ model.theta(found)) ** 2).mean(axis=1)
            weights = scatter / model.noise**2
            excess = weights @ ((seen - np.exp(theta) @ design) ** 2 - left)
            slope = weights @ (scatter * (left / model.noise) ** 2) + TINY
            departure = float(np.clip(departure + excess / slope, departure / 2, _WIDEST**2))
    roots = [np.sqrt(scale) for scale in scales]
    return Posterior(theta, np.split(effects, cuts), roots, float(np.sqrt(departure)), model)


def _indicator(level: Level) -> sparse.csr_array:
    terms = np.arange(len(level.labels))
    shape = len(terms), len(level.scale)
    return sparse.csr_array((np.ones(len(terms)), (terms, level.labels)), shape)


def _robust(scale: np.ndarray, square: np.ndarray) -> np.ndarray:
    """The variance of the Gaussian that stands for a Student-t prior, given an effect's square."""
    return (_FREEDOM * scale + square) / (_FREEDOM + 1)


def _rescaled(
    level: Level, now: np.ndarray, squares: np.ndarray, visible: np.ndarray
) -> np.ndarray:
    """MacKay's update of a squared scale, from the standardised effects and what shows of each."""
    mine = level.learned
    total = now * squares[mine].sum() + _HYPERPRIOR * level.scale**2
    return np.where(
        mine, np.maximum(total / (visible[mine].sum() + _HYPERPRIOR), level.least**2), now
    )


def _descend(
    model: _Linearised,
    design: sparse.csr_array,
    seen: np.ndarray,
    now: np.ndarray,
    target: np.ndarray,
) -> np.ndarray:
    """As far toward the target as lowers the negative log posterior."""

    def cost(effects: np.ndarray) -> float:
        misfit = seen - np.exp(model.theta(effects)) @ design
        return float(misfit**2 @ (1 / model.noise) + effects**2 @ (1 / model.prior))

    step, before = target - now, cost(now)
    step *= min(_LONGEST_STEP / (abs(model.theta(step)).max() + TINY), 1)
    for _ in range(_HALVINGS):
        if cost(now + step) <= before:
            break
        step /= 2
    return now + step
