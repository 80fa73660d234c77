"""The chance that a decoder fails, and its derivatives, even where failures are rare.

Each effect occurs a Poisson number of times. Failures are collected at raised noise, where they
are common, and followed down to the true noise by thinning their errors (multilevel splitting).
docs/budget.md derives the weights that make the estimate unbiased.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from driftdem.structure.arrays import ranges

BATCHES = 32  # independent parts of a simulation, whose scatter gives its standard errors
SATURATED = 3.0  # occurrences of an effect at which it is as good as a coin: p = 0.499

_PILOT, _COMMON = 128, 2  # noise is raised until this many of so many shots fail
_RAISE = 1.25  # a step of the pilot: 1.6 to 6 times the failures, from distance 3 to 15
_HOPELESS = 2.0  # added errors for each detector: all are then random, so raise no further
_FIRST = 512  # shots of the first run, which shows what a shot costs
_ENOUGH = 1 << 14  # shots without a failure, at the highest noise: the decoder cannot fail
_CHUNK = 1 << 18  # errors sampled at once
_LONGEST = 4e6  # work in one run, which bounds the memory
_COPIES = 3  # failures carried down for each one collected: a fresh one costs more than a copy
_ELASTICITY = 3.0  # a first guess of d ln P / d ln noise, which only sizes the steps
_SURVIVAL = (
    0.3  # of a thinning that divides the failure rate by e, as measured; it sizes the copying
)
_PATIENCE = 64  # thickenings of one failure; nearly all fail again within three
_RARE = 0.1  # a failure rate below which averaging costs little beside finding the failures
_AVERAGING = 2  # Metropolis steps at the last level; each other level has one


class Errors(NamedTuple):
    """The errors of some shots, in any order: `effect[k]` occurs in shot `shot[k]`."""

    shots: int
    shot: np.ndarray
    effect: np.ndarray

    def merged(self, other: "Errors") -> "Errors":
        """The errors of both, in the same shots."""
        return Errors(
            self.shots, np.append(self.shot, other.shot), np.append(self.effect, other.effect)
        )

    def kept(self, errors: np.ndarray) -> "Errors":
        """The same shots, with only the errors marked."""
        return Errors(self.shots, self.shot[errors], self.effect[errors])

    def among(self, shots: np.ndarray) -> "Errors":
        """Only the shots marked."""
        left = self.kept(shots[self.shot])
        return Errors(int(shots.sum()), (np.cumsum(shots) - 1)[left.shot], left.effect)

    def repeated(self, copies: np.ndarray) -> "Errors":
        """With so many copies of each shot in its place."""
        stop = np.cumsum(copies)
        error, shot = ranges((stop - copies)[self.shot], stop[self.shot])
        return Errors(int(copies.sum()), shot, self.effect[error])


class Noise(NamedTuple):
    """What is simulated. Work is counted in detection events that plain matching would decode."""

    means: np.ndarray  # [effects]: occurrences in a shot
    causes: sparse.csr_array  # [effects, causes]: the part of each effect that is due to each cause
    detectors: int
    decode: Callable[[Errors], tuple[np.ndarray, float]]  # which shots fail, and the work done


class _OutOfWork(Exception):
    """A run has taken all that it was allowed."""


class Simulation:
    """A running estimate of the failure rate, and of its derivative by ln(each cause's noise)."""

    def __init__(self, noise: Noise, seed: list[int]) -> None:
        self._noise, self._rng = noise, np.random.default_rng(seed)
        self._sums = np.zeros((BATCHES, 1 + noise.causes.shape[1]))
        self._elasticity, self._unit, self._limit = _ELASTICITY, 0.0, np.inf
        self.shots, self.work = 0, 0.0
        self.start = 1.0  # how many times the noise the first shots have
        self.finished = not noise.means.any()  # whether more work would add nothing

    @property
    def replicates(self) -> np.ndarray:
        """[1 + BATCHES, 1 + causes]: the estimates, and then the same without each batch."""
        total = self._sums.sum(axis=0)
        others = (total - self._sums) * BATCHES / (BATCHES - 1)
        return np.vstack([total, others]) / max(self.shots, 1)

    @property
    def rate(self) -> float:
        return float(self._sums[:, 0].sum()) / max(self.shots, 1)

    @property
    def resolution(self) -> float:
        """What one more failure would add to the rate."""
        return self._unit / max(self.shots, 1)

    def begin(self, limit: float) -> None:
        """Find the noise to start from, and make a first run, in at most about `limit` work."""
        if not self.finished:
            self._limit, self._unit = limit, 1.0
            try:
                self._raise_noise()
                self._run(_FIRST)
            except _OutOfWork:
                self.finished = True

    def extend(self, work: float) -> None:
        """Simulate for about so much more work."""
        goal, self._limit = self.work + work, self.work + 3 * work + _LONGEST
        try:
            while not self.finished and (left := min(goal - self.work, _LONGEST)) > 0.1 * work:
                self._run(BATCHES * int(np.ceil(left / self.work * self.shots / BATCHES)))
        except _OutOfWork:
            self.finished = True

    def _raise_noise(self) -> None:
        """Set `start` to the least scale of the noise at which failures are common."""
        means = self._noise.means
        while True:
            raised = self._means(self.start)
            weak = raised[raised < SATURATED].sum()
            if not weak or (raised - means).sum() > _HOPELESS * self._noise.detectors:
                return
            worth_trying = self.start == 1 or weak * _PILOT > 1
            if worth_trying and self._fails(self._drawn(_PILOT, raised)).sum() >= _COMMON:
                return
            self.start *= _RAISE

    def _run(self, shots: int) -> None:
        """Add so many fresh shots to the sums."""
        errors, batch = self._failures(shots)
        collected, scale, elasticity = errors.shots, self.start, self._elasticity
        weight, unit = np.ones(collected), 1.0
        while scale > 1 and errors.shots:
            lower, before = max(scale * np.exp(-1 / elasticity), 1), weight.sum()
            if not self.shots:  # should the work run out, the rate at this noise is a bound
                self._unit = before / shots
            survival = _SURVIVAL ** (elasticity * np.log(scale / lower))
            unit = before * survival / (_COPIES * collected)
            copies = (weight / unit + self._rng.random(len(weight))).astype(int)
            high, low = self._means(scale), self._means(lower)
            errors = errors.repeated(copies)
            draw = self._rng.random(len(errors.effect))
            errors = errors.kept(draw * high[errors.effect] < low[errors.effect])
            alive = self._fails(errors)
            errors, batch = errors.among(alive), np.repeat(batch, copies)[alive]
            weight = unit * self._thickenings(errors, high - low)
            if lower > 1 and errors.shots:
                measured = np.log(before / weight.sum()) / np.log(scale / lower)
                elasticity = max((elasticity + measured) / 2, 1)
                errors = self._refreshed(errors, low, elasticity)
            scale = lower
        # Errors that play no part in a failure are noise in its derivatives: average them out.
        moves = _AVERAGING if weight.sum() < _RARE * shots else 0
        sums = self._scores(errors, batch, weight)
        for _ in range(moves):
            errors = self._refreshed(errors, self._noise.means, elasticity)
            sums += self._scores(errors, batch, weight)
        self._sums += sums / (moves + 1)
        self._unit = min(self._unit, unit)
        self._elasticity, self.shots = elasticity, self.shots + shots
        self.finished = not collected and shots > _ENOUGH

    def _failures(self, shots: int) -> tuple[Errors, np.ndarray]:
        """The failures among fresh shots at the starting noise, and the batch of each."""
        means, count = self._means(self.start), 0
        step = int(_CHUNK / (means.sum() + 1)) + 1
        shot, effect, batch = [], [], []
        for first in range(0, shots, step):
            errors = self._drawn(min(step, shots - first), means)
            failed = self._fails(errors)
            errors = errors.among(failed)
            shot.append(errors.shot + count)
            effect.append(errors.effect)
            batch.append((first + np.flatnonzero(failed)) % BATCHES)
            count += errors.shots
        return Errors(count, np.concatenate(shot), np.concatenate(effect)), np.concatenate(batch)

    def _scores(self, errors: Errors, batch: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Each batch's failures, and their errors of each cause beyond those of any shot."""
        means, causes = self._noise.means, self._noise.causes
        counts = sparse.csr_array(
            (weight[errors.shot], (batch[errors.shot], errors.effect)), (BATCHES, len(means))
        )
        failures = np.bincount(batch, weight, BATCHES)
        excess = (counts @ causes).toarray() - np.outer(failures, means @ causes)
        return np.column_stack([failures, excess])

    def _thickenings(self, errors: Errors, extra: np.ndarray) -> np.ndarray:
        """How often the `extra` noise must be tried on each shot before it fails again.

        More errors can cure a failure. Thinning finds it the less often for that, and this count
        makes up for it exactly.
        """
        tries, rows = np.zeros(errors.shots), np.arange(errors.shots)
        for _ in range(_PATIENCE):
            if errors.shots:
                tries[rows] += 1
                cured = ~self._fails(errors.merged(self._drawn(errors.shots, extra)))
                errors, rows = errors.among(cured), rows[cured]
        return tries

    def _refreshed(self, errors: Errors, means: np.ndarray, elasticity: float) -> Errors:
        """A Metropolis step among failures: redraw so many errors that about 1/e stay failures."""
        part = 1 / (1 + elasticity)
        moved = errors.kept(self._rng.random(len(errors.effect)) > part)
        moved = moved.merged(self._drawn(errors.shots, part * means))
        accepted = self._fails(moved)
        return moved.kept(accepted[moved.shot]).merged(errors.kept(~accepted[errors.shot]))

    def _means(self, scale: float) -> np.ndarray:
        means = self._noise.means
        return np.minimum(scale * means, np.maximum(means, SATURATED))

    def _drawn(self, shots: int, means: np.ndarray) -> Errors:
        effect = np.repeat(np.arange(len(means)), self._rng.poisson(shots * means))
        return Errors(shots, self._rng.integers(max(shots, 1), size=len(effect)), effect)

    def _fails(self, errors: Errors) -> np.ndarray:
        if self.work > self._limit:
            raise _OutOfWork
        failed, work = self._noise.decode(errors)
        self.work += work
        return failed
