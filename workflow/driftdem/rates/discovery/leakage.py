"""Leakage: a qubit that randomises the detectors around it for several cycles."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from driftdem.rates.check.pairs import OUTSIDE, Pairs
from driftdem.rates.discovery.qubits import Qubits

_FIRST_LAG = 2  # at shorter ones, ordinary errors are correlated too
_LIFETIMES = np.geomspace(0.5, 100, 107)  # in cycles, 5% apart
_SURE = 6  # standard errors, which leave out that the pairs of one event rise together
_LASTING = 3  # the same without its strongest lag: one stray mechanism is no leakage
_SWEEPS = 8
_RIDGE = 1e-9


class Leak(NamedTuple):
    qubit: int  # a row of `Qubits`
    rate: float  # leaks in a cycle
    stderr: float
    lifetime: float  # cycles
    sites: np.ndarray  # those that it disturbs


def leaks(pairs: Pairs, qubits: Qubits, level: float) -> list[Leak]:
    """A non-negative fit of the correlations that last, with a rate and a lifetime for each qubit.

    A leaked qubit may disturb the sites of its own errors, or all that its gates reach: both are
    fitted, and their rates added.
    """
    sample = pairs.sample
    seeds = pairs.significant(level)[_FIRST_LAG:].any(axis=0)
    reach = np.vstack([qubits.near, qubits.far])[:, sample.sites]
    suspect = [seeds[np.ix_(row, row)].any() for row in qubits.far[:, sample.sites]]
    if sample.lags < _FIRST_LAG + 2 or not any(suspect):
        return []
    columns = np.flatnonzero(np.tile(suspect, 2))
    qubit, n = columns % len(suspect), len(sample.sites)
    rows = [np.add.outer(at * n, at).ravel() for at in map(np.flatnonzero, reach[columns])]
    column = np.repeat(np.arange(len(rows)), [*map(len, rows)])
    cover = sparse.csc_array((np.ones(len(column)), (np.concatenate(rows), column)), (n * n, len(rows)))

    covariance, stderr, copies = pairs.shapes(OUTSIDE)
    parity = np.maximum(pairs.parity(covariance), -0.5)
    weight = (copies > 0) * ((1 + parity) / pairs.parity(stderr)) ** 2
    y, weight = (x[_FIRST_LAG:].reshape(-1, n * n) for x in (np.log1p(parity), weight))
    # By lag: [lags, columns] and [lags, columns, columns].
    moment = (weight * y) @ cover
    gram = [sparse.csr_array(cover.T @ cover.multiply(w[:, None])) for w in weight]
    profiles = _profiles(pairs)

    def solved(choice: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        shape = profiles[choice].T
        matrix = sum(g.multiply(np.outer(f, f)).toarray() for g, f in zip(gram, shape, strict=True))
        scale = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
        root = np.linalg.cholesky(matrix / np.outer(scale, scale) + _RIDGE * np.eye(len(scale)))
        target = (shape * moment).sum(axis=0)
        rate = nnls(root.T, np.linalg.solve(root, target / scale), maxiter=30 * len(scale))[0] / scale
        return rate, matrix, float(rate @ target)

    def alone(q: int, rate: np.ndarray, choice: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By lag, the moment and the norm of the qubit's pattern in what the others leave."""
        own, others = rate * (qubit == q), profiles[choice].T * rate * (qubit != q)
        pattern = np.array([g @ own for g in gram])
        return moment @ own - (pattern * others).sum(axis=1), pattern @ own

    start = max(range(0, len(_LIFETIMES), 15), key=lambda k: solved(np.full(len(qubit), k))[2])
    choice = np.full(len(qubit), start)
    for _ in range(_SWEEPS):
        rate = solved(choice)[0]
        for q in np.unique(qubit[rate > 0]):
            left, norm = alone(q, rate, choice)
            choice[qubit == q] = best = np.argmax(profiles @ left / np.sqrt(profiles**2 @ norm))
            rate[qubit == q] *= max(profiles[best] @ left / (profiles[best] ** 2 @ norm), 0)

    rate, matrix, _ = solved(choice)
    active = rate > 0
    inverse = np.linalg.pinv(matrix[np.ix_(active, active)], hermitian=True)
    found = []
    for q in np.unique(qubit[active]).tolist():
        own, k = qubit == q, choice[qubit == q][0]
        error = np.sqrt(own[active] @ inverse @ own[active])
        left, norm = (x * profiles[k] ** power for power, x in enumerate(alone(q, rate, choice), 1))
        rest = np.arange(len(left)) != np.argmax(left)
        if rate[own].sum() > _SURE * error and left[rest].sum() > _LASTING * np.sqrt(norm[rest].sum()):
            sites = np.flatnonzero(qubits.far[q])
            found.append(Leak(q, float(rate[own].sum()), float(error), float(_LIFETIMES[k]), sites))
    return found


def _profiles(pairs: Pairs) -> np.ndarray:
    """[lifetimes, lags]: the chance to be leaked at both ends of a lag, for one leak in a cycle.

    A shot starts with no leakage, which then builds up.
    """
    sample, stay = pairs.sample, np.exp(-1 / _LIFETIMES)[:, None]
    cycles, tiling = len(sample.detectors), sample.tiling
    start = (tiling.count - 1) * tiling.step / 2
    leaked = (1 - stay ** (start + 1 + np.arange(cycles))) / (1 - stay)
    lags = np.arange(_FIRST_LAG, sample.lags)
    return leaked.cumsum(axis=1)[:, cycles - lags - 1] / (cycles - lags) * stay ** (lags - 1)
