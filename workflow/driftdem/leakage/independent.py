"""Leakage as independent errors, and the Pauli rates that remain beside it."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize

from driftdem.leakage.cumulants import Cumulants
from driftdem.leakage.model import outcomes, under_way
from driftdem.leakage.steps import ERRORS, Steps
from driftdem.rates.leakage import RATE
from driftdem.structure.algebra import TINY
from driftdem.structure.model import Structure

_MOST_BOOKED = 2.0  # that the fit gives a class for leakage, as a multiple of the guess at that
_WIDEST = 2.0  # standard deviation of a Pauli rate's prior, as a multiple of its mean
FORM_ERROR = (
    0.1  # relative error of leakage's cumulants, for a chip that leaks otherwise than modelled
)
_KEPT = 0.1  # of an edge to the boundary, whatever the other edges take from it
_LEAST = 0.05  # of its prior mean, that a Pauli rate keeps


def marginals(s: Structure, steps: Steps, parameters: np.ndarray) -> sparse.csr_array:
    """[classes, qubits]: what each qubit's leakage adds to the mean attenuation of each class.

    This counts every error that leakage causes as if it were independent of the others.
    """
    bits = np.arange(1 << len(ERRORS))  # a set of a step's errors
    masks, chances = outcomes(parameters)
    chance = chances @ ((bits & ~masks[:, None] == 0) / 2.0 ** np.bitwise_count(masks)[:, None])

    # A set of detectors is known by the XOR of their random keys, which errors add up like flips.
    keys = np.append(np.random.default_rng(0).integers(1 << 62, size=s.num_detectors), 0)
    running = np.append(0, np.bitwise_xor.accumulate(keys[steps.detectors.indices]))
    errors = (running[steps.detectors.indptr[1:]] ^ running[steps.detectors.indptr[:-1]]).reshape(
        -1, len(ERRORS)
    )
    flipped = np.zeros((len(errors), 1), np.int64)
    for error in errors.T:
        flipped = np.hstack([flipped, flipped ^ error[:, None]])
    known = np.bitwise_xor.reduce(keys[s.mechanisms.detectors], axis=1)
    order = np.argsort(known)
    mechanism = order[np.searchsorted(known, flipped, sorter=order).clip(max=len(known) - 1)]
    step, which = np.nonzero(known[mechanism] == flipped)
    owner, qubit = s.mechanisms.owner[mechanism[step, which]], steps.qubit[step]
    leaks = parameters[qubit, RATE] * under_way(steps, parameters[:, :, None])[step, 0]
    each = 2 * leaks * chance[qubit, which] / s.copies[owner]
    return sparse.csr_array((each, (owner, qubit)), (len(s.classes), len(parameters)))


def remaining(
    data: Cumulants,
    leaked: np.ndarray,
    leaked_variance: np.ndarray,
    fitted: np.ndarray,
    fitted_variance: np.ndarray,
    booked: np.ndarray,
    prior: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The attenuation of each class that, with leakage, gives the record's cumulants; and variance.

    Leakage gives `leaked` of the cumulants `data`. The classes were `fitted` without regard to it,
    and so hold about `booked` of it. The model's own `prior` guesses at how the rest is divided.
    """
    h = data.mechanisms.astype(float)
    seen = h.sum(axis=0) > 0
    scale = max((fitted - booked)[seen].sum(), _LEAST * fitted[seen].sum()) / prior[seen].sum()
    mean = np.clip(scale * prior, fitted - _MOST_BOOKED * booked, fitted)
    variance = fitted_variance + np.minimum(booked, _WIDEST * mean) ** 2 + TINY

    information = h.power(2).T @ (1 / data.variance)
    unit = 1 / np.sqrt(information + 1 / variance)
    design = sparse.csr_array(h.multiply(unit).multiply(1 / np.sqrt(data.variance)[:, None]))
    target = (data.value - leaked - h @ mean) / np.sqrt(data.variance)
    stiffness = unit**2 / variance

    def misfit(x: np.ndarray) -> tuple[float, np.ndarray]:
        residual = design @ x - target
        return (residual @ residual + stiffness @ x**2) / 2, residual @ design + stiffness * x

    bounds = Bounds((_LEAST - 1) * mean / unit, np.inf)
    found = minimize(
        misfit,
        np.zeros(len(mean)),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"ftol": 1e-7},
    )

    # A class is told apart from the others in a cumulant only as far as their priors hold them.
    rows = h.tocoo()
    noise = data.variance + leaked_variance + (FORM_ERROR * leaked) ** 2 + h.power(2) @ variance
    others = np.maximum(
        noise[rows.row] - rows.data**2 * variance[rows.col], data.variance[rows.row]
    )
    information = np.bincount(rows.col, rows.data**2 / others, len(mean))
    return mean + unit * found.x, 1 / (information + 1 / variance)


def for_matching(
    s: Structure, data: Cumulants, modelled: np.ndarray, fitted: np.ndarray
) -> np.ndarray:
    """The attenuations of independent mechanisms that come closest to the `modelled` cumulants.

    Each class rises from its `fitted` value as the pairs of its detectors ask, but by no more than
    all do: beyond that it would be a short cut for chains of errors. Those of a single detector,
    the edges to the boundary, pay for the rise at their detectors, and it stops when they cannot.
    """
    singles, pairs = (data.mechanisms[data.size == k] for k in (1, 2))
    wanted, held = modelled[data.size == 2], pairs @ fitted
    ratio = np.minimum(wanted @ pairs / (held @ pairs + TINY), wanted.sum() / (held.sum() + TINY))
    rise = np.where(held @ pairs > 0, fitted * (ratio - 1), 0)
    boundary = fitted * ((s.detectors >= 0).sum(axis=1) == 1)
    cost, funds = singles @ rise, singles @ boundary
    if (spent := cost[funds > 0].sum()) > (most := (1 - _KEPT) * funds.sum()):
        rise, cost = rise * most / spent, cost * most / spent
    left = np.maximum(1 - cost @ singles / (funds @ singles + TINY), _KEPT)
    return np.where(boundary, fitted * left, fitted + rise)
