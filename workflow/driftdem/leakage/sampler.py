"""Samples of fitted leakage: the detectors and observables that each leak flips."""

import numpy as np
from scipy import sparse

from driftdem.leakage.model import births, outcomes, survival
from driftdem.leakage.steps import ERRORS, find_steps
from driftdem.rates.table import Rates
from driftdem.structure.arrays import ranges
from driftdem.structure.model import Structure

_CERTAIN = 50.0  # -ln of a chance so small that it stands for zero
_CHUNK = 1 << 14  # leaks drawn at once


class LeakSampler:
    """Leaks are independent Poisson events, whose flips add modulo 2 to those of Pauli errors.

    `structure` is that of the rates, or the same `with_repeats`.
    """

    def __init__(self, rates: Rates, structure: Structure | None = None) -> None:
        if rates.leakage is None:
            raise ValueError("the rates have no leakage")
        self._leakage = rates.leakage
        steps = self._steps = find_steps(rates.structure, structure)
        self._flips = sparse.hstack([steps.detectors, steps.observables], format="csr")
        # Sums up to each step, from which a leak's first and last steps are drawn.
        self._born = np.append(0, np.cumsum(births(steps, self._leakage.parameters)))
        stay = np.maximum(survival(steps, self._leakage.parameters), np.exp(-_CERTAIN))
        self._hazard = np.append(0, np.cumsum(-np.log(stay)))
        self._outcomes, chances = outcomes(self._leakage.parameters)
        self._chances = np.cumsum(chances)  # those of qubit q run from q to q + 1

    def means(self, time: int | None = None) -> np.ndarray:
        """Each qubit's expected leaks in a shot, at the rates of one time or else on average."""
        rate = self._leakage.rate if time is None else self._leakage.at(time)
        return rate * np.diff(self._born[self._steps.starts])

    def draw(self, which: np.ndarray, rng: np.random.Generator) -> sparse.csr_array:
        """[leaks, detectors + observables]: what a new leak of each of these qubit rows flips."""
        parts = np.array_split(which, len(which) // _CHUNK + 1)
        return sparse.vstack([self._draw(part, rng) for part in parts], format="csr")

    def sample(
        self,
        shots: int,
        rng: np.random.Generator,
        time: int | None = None,
        scale: float | np.ndarray = 1.0,
    ) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
        """Bit-packed detection events and observable flips, and leaks as [shots, qubits]."""
        means = scale * self.means(time)
        which = np.repeat(np.arange(len(means)), rng.poisson(shots * means))
        shot = rng.integers(shots, size=len(which))
        leak, column = self.draw(which, rng).nonzero()
        size, packed = self._steps.detectors.shape[1], []
        for first, last in (0, size), (size, self._flips.shape[1]):
            kept = (column >= first) & (column < last)
            byte, bit = np.divmod(column[kept] - first, 8)
            rows = np.zeros((shots, -(-(last - first) // 8)), np.uint8)
            np.bitwise_xor.at(rows, (shot[leak[kept]], byte), (1 << bit).astype(np.uint8))
            packed.append(rows)
        leaks = sparse.csr_array((np.ones(len(which), int), (shot, which)), (shots, len(means)))
        return packed[0], packed[1], leaks

    def _draw(self, which: np.ndarray, rng: np.random.Generator) -> sparse.csr_array:
        born = self._born[self._steps.starts]
        start = np.searchsorted(self._born, rng.uniform(born[which], born[which + 1]), "right") - 1
        limit = self._hazard[start] + rng.exponential(size=len(which))
        stop = np.searchsorted(self._hazard, limit, side="right")
        leak, step = ranges(start, np.minimum(stop, self._steps.starts[which + 1]))
        outcome = np.searchsorted(self._chances, which[leak] + rng.random(len(step)))
        random = self._outcomes[outcome % len(self._outcomes)]
        random &= rng.integers(1 << len(ERRORS), size=len(step), dtype=np.uint8)
        hit, error = np.nonzero(np.unpackbits(random[:, None], 1, len(ERRORS), "little"))
        starts = np.searchsorted(leak[hit], np.arange(len(which) + 1))
        drawn = np.ones(len(hit), np.int8), len(ERRORS) * step[hit] + error, starts
        flips = sparse.csr_array(drawn, (len(which), self._flips.shape[0])) @ self._flips
        flips.data &= 1
        flips.eliminate_zeros()
        return flips
