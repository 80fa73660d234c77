"""Leakage: a qubit that randomises the detectors around it for several cycles."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from driftdem.checks.paired import PairedSample
from driftdem.checks.pairs import OUTSIDE, Pairs
from driftdem.discovery.qubits import Qubits
from driftdem.structure.algebra import TINY

FIRST_LAG = 2  # at shorter ones, ordinary errors are correlated too
_LIFETIMES = np.geomspace(0.5, 100, 107)  # in cycles, 5% apart
_LAST_GATE = 0.6  # of a cycle: when, on average, an ancilla last meets each of its data qubits
_SURE = 5  # standard errors, which leave out that the pairs of one leak rise together
_LASTING = 3  # the same without its strongest lag: one stray mechanism is no leakage
_UNEVEN = 0.2  # sites meet a qubit at different moments of a cycle, and so feel it unequally
_ALIKE = 0.5  # prior spread of ln(lifetime) about the chip's, for qubits whose data say little
_SHADOW = 0.05  # of a neighbour's rate: what its unevenness can pass off as another leak
_EARLY = 3  # lags from the first on, in which most of the signal lies
_SWEEPS = 4
_RIDGE = 1e-9
_ROUGH = 2  # factor by which a pair may exceed the fit and still be put down to leakage


class Leak(NamedTuple):
    qubit: int  # a row of `Qubits`
    rate: float  # leaks in a cycle
    stderr: float
    lifetime: float  # cycles


@dataclass(frozen=True, eq=False)
class _Problem:
    """Weighted least squares, as normal equations by lag. Qubit q has columns 2q and 2q + 1."""

    moment: np.ndarray  # [lags, columns]
    gram: list[sparse.csr_array]  # for each lag, [columns, columns]
    profiles: np.ndarray  # [lifetimes, lags]

    def rates(self, kept: np.ndarray, life: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """At these lifetimes: [qubits, 2] rates, the error of their sum, and the gain in fit."""
        columns = np.flatnonzero(np.repeat(kept, 2))
        shape = self.profiles[life[columns // 2]].T
        matrix = np.zeros((len(columns), len(columns)))
        for gram, f in zip(self.gram, shape, strict=True):
            matrix += gram[columns][:, columns].toarray() * np.outer(f, f)
        scale = np.sqrt(np.maximum(matrix.diagonal(), TINY))
        matrix = matrix / np.outer(scale, scale) + _RIDGE * np.eye(len(scale))
        target = (shape * self.moment[:, columns]).sum(axis=0) / scale
        root = np.linalg.cholesky(matrix)
        x = nnls(root.T, np.linalg.solve(root, target), maxiter=30 * len(scale))[0]
        rate, on = np.zeros(2 * len(kept)), x > 0
        rate[columns] = x / scale
        sums = (columns[on] // 2 == np.arange(len(kept))[:, None]) / scale[on]
        variance = (sums @ np.linalg.inv(matrix[np.ix_(on, on)]) * sums).sum(axis=1)
        return rate.reshape(-1, 2), np.sqrt(variance), float(x @ target)

    def alone(self, q: int, rate: np.ndarray, life: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By lag, the moment and the norm of a qubit's pattern in what the others leave."""
        own = (rate * (np.arange(len(rate)) == q)[:, None]).ravel()
        others = self.profiles[np.repeat(life, 2)].T * (rate.ravel() - own)
        pattern = np.array([g @ own for g in self.gram])
        return self.moment @ own - (pattern * others).sum(axis=1), pattern @ own

    def lifetimes(self, rate: np.ndarray, life: np.ndarray, usual: int) -> np.ndarray:
        """The likeliest for each qubit in turn."""
        penalty = (np.log(_LIFETIMES / _LIFETIMES[usual]) / _ALIKE) ** 2
        rate, life = rate.copy(), life.copy()
        for q in np.flatnonzero(rate.any(axis=1)).tolist():
            left, norm = self.alone(q, rate, life)
            left, norm = self.profiles @ left, self.profiles**2 @ norm
            life[q] = np.argmax(left.clip(0) ** 2 / norm - penalty)
            rate[q] *= max(left[life[q]] / norm[life[q]], 0)
        return life

    def lasts(self, q: int, rate: np.ndarray, life: np.ndarray) -> bool:
        left, norm = self.alone(q, rate, life)
        left, norm = left * self.profiles[life[q]], norm * self.profiles[life[q]] ** 2
        rest = np.arange(len(left)) != np.argmax(left)
        return bool(left[rest].sum() > _LASTING * np.sqrt(norm[rest].sum()))


def leaks(pairs: Pairs, qubits: Qubits, seeds: np.ndarray) -> tuple[list[Leak], np.ndarray]:
    """A non-negative fit of the correlations that last, with a rate and a lifetime for each qubit.

    A leaked qubit may disturb the sites of its own errors, or all that its gates reach: both are
    fitted, and their rates added. Only qubits that reach one of the `seeds` are tried. Also gives
    the most that the leaks can add to the `parity` of each shape.
    """
    sample = pairs.sample
    reach = np.stack([qubits.near, qubits.far], axis=1)[:, :, sample.sites]
    lasting = seeds[FIRST_LAG:].sum(axis=0) > 0
    kept = np.array([lasting[np.ix_(far, far)].any() for far in reach[:, 1]])
    # The first and last detectors of a shot watch only part of a cycle.
    ends = int(sample.windows.size == sample.structure.num_detectors)
    if not kept.any() or min(sample.lags, len(sample.detectors) - 2 * ends) < FIRST_LAG + 2:
        return [], np.zeros(seeds.shape)
    inner = Pairs.of(_inner(sample), pairs.basis) if ends else pairs
    start = ends + (sample.windows.count - 1) * sample.windows.step / 2
    profiles = _profiles(inner.sample, start)
    problem = _problem(inner, reach, profiles[:, FIRST_LAG:])

    coarse = range(0, len(_LIFETIMES), 6)
    usual = max(coarse, key=lambda k: problem.rates(kept, np.full(len(kept), k))[2])
    life = np.full(len(kept), usual)

    def bound(rate: np.ndarray) -> np.ndarray:
        most = np.zeros(seeds.shape)
        for q in np.flatnonzero(rate.any(axis=1)):
            near, far = (np.outer(sites, sites) for sites in reach[q])
            most[:FIRST_LAG] += profiles[life[q], 0] * (rate[q, 0] * near + rate[q, 1] * far)
            most[FIRST_LAG:] += profiles[life[q], FIRST_LAG] * rate[q].sum() * far
        return _ROUGH * most

    together = bound(problem.rates(kept, life)[0])  # with the qubits that cannot be singled out
    while kept.any():
        for _ in range(_SWEEPS):
            life = problem.lifetimes(problem.rates(kept, life)[0], life, usual)
        rate, stderr, _ = problem.rates(kept, life)
        kept = rate.sum(axis=1) > 0
        sure = {q: rate[q].sum() / stderr[q] for q in np.flatnonzero(kept).tolist()}
        beside = (reach[:, 1] * rate.sum(axis=1, keepdims=True)).max(axis=0)
        weak = [
            q
            for q in sure
            if sure[q] < _SURE
            or rate[q].sum() < _SHADOW * beside[reach[q, 1]].max()
            or not problem.lasts(q, rate, life)
        ]
        if not weak:
            break
        # Qubits with nearly the same sites make each other unsure, so only a few go at a time.
        kept[sorted(weak, key=sure.__getitem__)[: len(weak) // 4 + 1]] = False

    found: dict[int, Leak] = {}
    for q in sorted(np.flatnonzero(kept).tolist(), key=lambda q: -rate[q].sum()):
        # Correlations fade as the qubit returns, and also as it leaks anew.
        returns = max(1 / _LIFETIMES[life[q]] - rate[q].sum(), 1 / _LIFETIMES[-1])
        blamed = _neighbour(inner, qubits, q) if qubits.reset[q] else q
        leak = Leak(blamed, float(rate[q].sum()), float(stderr[q]), float(1 / returns))
        if first := found.get(blamed):
            error = float(np.hypot(first.stderr, leak.stderr))
            leak = first._replace(rate=first.rate + leak.rate, stderr=error)
        found[blamed] = leak
    most = np.maximum(np.maximum(together, bound(rate)), _lasting(inner, sample.lags))
    return [*found.values()], most * bool(found)


def _lasting(pairs: Pairs, lags: int) -> np.ndarray:
    """The same bound from the record alone, for leaks that reach further than the circuit says."""
    covariance, stderr, copies = pairs.shapes(OUTSIDE)
    early = slice(FIRST_LAG, FIRST_LAG + _EARLY)
    weight = ((copies > 0) / pairs.parity(stderr) ** 2)[early]
    total, norm = (x.sum(axis=0) for x in (weight * pairs.parity(covariance)[early], weight))
    total, norm = total + total.T, norm + norm.T
    level = np.where(total > _LASTING * np.sqrt(norm), total / norm.clip(TINY), 0)
    # At short lags, leaks too brief to last add about as much again.
    return _ROUGH * np.where(np.arange(lags) < FIRST_LAG, 2, 1)[:, None, None] * level


def _neighbour(pairs: Pairs, qubits: Qubits, ancilla: int) -> int:
    """The data qubit whose other sites last together with the ancilla's, or else the ancilla.

    A reset should end an ancilla's leakage, and a leaked data qubit may disturb one of its
    ancillas far more than the others.
    """
    near = qubits.near[:, pairs.sample.sites]
    covariance, stderr, copies = (x[FIRST_LAG : FIRST_LAG + _EARLY] for x in pairs.shapes(OUTSIDE))
    covariance, variance = covariance.sum(axis=0), (stderr**2 * (copies > 0)).sum(axis=0)
    others = near & ~near[ancilla]
    total, noise = (others @ (x + x.T) @ near[ancilla] for x in (covariance, variance))
    z = total / np.sqrt(noise.clip(TINY)) * (~qubits.ancilla & (near @ near[ancilla]))
    return int(z.argmax()) if z.max() > _SURE else ancilla


def _inner(sample: PairedSample) -> PairedSample:
    n, detectors = len(sample.sites), sample.detectors[1:-1]
    lags = min(sample.lags, len(detectors))
    return replace(sample, detectors=detectors, lags=lags, bits=sample.bits[:, n:-n])


def _profiles(sample: PairedSample, start: float) -> np.ndarray:
    """[lifetimes, lags]: the chance to be leaked at both ends of a lag, for one leak in a cycle.

    A shot starts with no leakage, which then builds up; the sample begins at cycle `start`.
    """
    stay, cycles = np.exp(-1 / _LIFETIMES)[:, None], len(sample.detectors)
    leaked = _LIFETIMES[:, None] * (1 - stay ** (start + _LAST_GATE + np.arange(cycles)))
    lags = np.arange(sample.lags)
    mean = leaked.cumsum(axis=1)[:, cycles - lags - 1] / (cycles - lags)
    return np.where(lags, mean * stay ** (lags - 1), mean + 1)


def _problem(pairs: Pairs, reach: np.ndarray, profiles: np.ndarray) -> _Problem:
    n = reach.shape[2]
    rows = [np.add.outer(at * n, at).ravel() for at in map(np.flatnonzero, reach.reshape(-1, n))]
    entries = np.concatenate(rows), np.repeat(np.arange(len(rows)), [*map(len, rows)])
    cover = sparse.csr_array((np.ones(len(entries[0])), entries), (n * n, len(rows)))
    covariance, stderr, copies = pairs.shapes(OUTSIDE)
    parity = np.maximum(pairs.parity(covariance), -0.5)
    y, variance = (
        x[FIRST_LAG:] for x in (np.log1p(parity), (pairs.parity(stderr) / (1 + parity)) ** 2)
    )
    weight = (copies[FIRST_LAG:] > 0) / variance
    # The unevenness is the same at all lags, so it leaves their weights in proportion.
    weight /= 1 + _UNEVEN**2 * (weight * y.clip(0)).sum(axis=0) ** 2 / weight.sum(axis=0).clip(
        1
    ) / len(y)
    y, weight = y.reshape(-1, n * n), weight.reshape(-1, n * n)
    gram = [sparse.csr_array(cover.T @ cover.multiply(w[:, None])) for w in weight]
    return _Problem((weight * y) @ cover, gram, profiles)
