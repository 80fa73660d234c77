"""The cumulants that leakage gives to sets of detectors, exactly. docs/leakage.md derives them."""

from itertools import combinations, product

import numpy as np
from scipy import sparse

from driftdem.compiled import kernel
from driftdem.leakage.steps import (
    ERRORS,
    GATE,
    OWN_X,
    OWN_Z,
    PARTNER_FLIP,
    PARTNER_PHASE,
    RESET,
    RESULT,
    Steps,
)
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

_OWN, _PARTNER = 1 << OWN_X | 1 << OWN_Z, 1 << PARTNER_FLIP | 1 << PARTNER_PHASE
_DIFFERENCE = 1e-6  # of a parameter, for its derivative


def outcomes(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What a step of a leaked qubit may do, and [qubits, outcomes, ...] how likely each is.

    An outcome has a bit for each of the step's errors that then happens with probability 1/2.
    """
    own, partner, phase, readout = (parameters[:, k] for k in (OWN, PARTNER, PHASE, READOUT))
    cases = product(
        [(0, 1 - own), (_OWN, own * (1 - partner)), (_OWN | _PARTNER, own * partner)],
        [(0, 1 - phase), (1 << PARTNER_PHASE, phase)],
        [(0, 1 - readout), (1 << RESULT, readout)],
    )
    masks, chances = zip(*((a | b | c, p * q * r) for (a, p), (b, q), (c, r) in cases), strict=True)
    return np.array(masks, np.uint8), np.stack(chances, axis=1)


def survival(steps: Steps, parameters: np.ndarray) -> np.ndarray:
    """[steps, ...]: the chance that a leak outlasts each step, from [qubits, PARAMETERS, ...]."""
    by_kind = np.ones((len(parameters), 3, *parameters.shape[2:]))
    by_kind[:, GATE] = np.exp(-np.exp(parameters[:, DECAY]).T / steps.gates).T
    by_kind[:, RESET] = parameters[:, SURVIVAL]
    return by_kind[steps.qubit, steps.kind]


def lifetime(steps: Steps, parameters: np.ndarray) -> np.ndarray:
    """[qubits, ...], in cycles. A leak begins, on average, half a cycle before the next reset."""
    lasts = np.exp(-np.exp(parameters[:, DECAY])) * (parameters[:, SURVIVAL].T ** steps.resets).T
    return 1 / 2 + lasts / (1 - lasts)


def births(steps: Steps, parameters: np.ndarray) -> np.ndarray:
    """[steps, ...]: the leaks that begin at each step, at one leak in a cycle.

    Those that are carried over from before the shot begin at the qubit's first gate.
    """
    gates = np.flatnonzero(steps.kind == GATE)
    born = np.zeros((len(steps.kind), *parameters.shape[2:]))
    born.T[..., gates] = 1 / steps.gates[steps.qubit[gates]]
    first = gates[np.searchsorted(gates, steps.starts[:-1])]
    born[first] += parameters[:, CARRIED] * lifetime(steps, parameters)
    return born


def under_way(steps: Steps, parameters: np.ndarray) -> np.ndarray:
    """[steps, sets]: the expected leaks under way at unit rates, for sets of parameters."""
    stay = survival(steps, parameters)
    alive = births(steps, parameters)
    first, count = steps.starts[:-1], np.diff(steps.starts)
    for k in range(1, count.max()):  # the k-th step of all qubits at once
        step = first[count > k] + k
        alive[step] += alive[step - 1] * stay[step - 1]
    return alive


class LeakCumulants:
    """The model of the cumulants of `subsets`, rows of up to three detectors padded with -1.

    A cumulant is a signed sum of -ln<parity> over the parts of its subset. Each qubit adds its own
    term to that, and only qubits that reach every detector of the subset leave anything.
    """

    def __init__(self, steps: Steps, subsets: np.ndarray) -> None:
        self._steps, self._size = steps, len(subsets)
        count, size = len(steps.qubits), steps.detectors.shape[1]
        reach = sparse.csr_array(steps.reach().T)
        filled = np.where(subsets < 0, subsets[:, :1], subsets)
        common = reach[filled[:, 0]]
        for column in filled.T[1:]:
            common = common.multiply(reach[column])
        self._subset, self._qubit = common.nonzero()

        # A term is a qubit with a part of a subset; many subsets have a part in common.
        members, width = subsets[self._subset], subsets.shape[1]
        scale = 0.5 ** ((members >= 0).sum(axis=1) - 1)
        rows, terms, weights = [], [], []
        for k in range(1, width + 1):
            for part in combinations(range(width), k):
                row = np.flatnonzero((members[:, part] >= 0).all(axis=1))
                term = np.full((len(row), 1 + width), -1)
                term[:, 0], term[:, 1 : 1 + k] = self._qubit[row], members[row][:, part]
                rows.append(row)
                terms.append(term)
                weights.append((-1) ** (k + 1) * scale[row])
        every = np.vstack(terms)
        keys = np.ravel_multi_index(tuple(every.T + 1), (count + 1, *[size + 1] * width))
        _, first, column = np.unique(keys, return_index=True, return_inverse=True)
        self._terms, entries = every[first], (np.concatenate(rows), column)
        self._sum = sparse.csr_array((np.concatenate(weights), entries), (len(scale), len(first)))

        # For each detector and qubit, the steps whose errors flip it, with a bit for each error.
        flips = steps.detectors.tocoo()
        step, error = np.divmod(flips.row, len(ERRORS))
        entries = flips.col.astype(np.int64) * count + steps.qubit[step], step
        self._flips = sparse.csr_array((1 << error, entries), (size * count, len(steps.qubit)))

    def per_leak(self, parameters: np.ndarray) -> sparse.csr_array:
        """[subsets, qubits]: the cumulants at one leak in a cycle. They are linear in the rates."""
        values = self._evaluate(parameters[:, :, None])[:, 0]
        shape = self._size, len(parameters)
        return sparse.csr_array((values, (self._subset, self._qubit)), shape)

    def linearised(self, parameters: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The cumulants, and their derivatives by the flattened [qubits, PARAMETERS].

        A term depends on one qubit only, so one parameter of all qubits can be varied at once.
        """
        n = len(PARAMETERS)
        values = self._evaluate(parameters[:, :, None] + _DIFFERENCE * np.eye(n))
        unit, rate = values[:, [RATE]], parameters[self._qubit, RATE, None]
        slopes = rate * (values - unit) / _DIFFERENCE
        slopes[:, [RATE]] = unit
        columns = (n * self._qubit[:, None] + np.arange(n)).ravel()
        starts = n * np.searchsorted(self._subset, np.arange(self._size + 1))
        jacobian = sparse.csr_array(
            (slopes.ravel(), columns, starts), (self._size, parameters.size)
        )
        return np.bincount(self._subset, (rate * unit)[:, 0], self._size), jacobian

    def _evaluate(self, parameters: np.ndarray) -> np.ndarray:
        """At unit rates, for each of several sets of parameters along the last axis."""
        steps, flips = self._steps, self._flips
        seen = np.arange(1 << len(ERRORS))  # the errors of a step that flip a parity, as bits
        masks, chances = outcomes(parameters)
        randomises = (seen[:, None] & masks > 0) @ chances
        alive, stay = under_way(steps, parameters), survival(steps, parameters)
        arrays = flips.indptr.astype(np.int64), flips.indices.astype(np.int64), flips.data
        out = np.zeros((len(self._terms), stay.shape[1]))
        scratch = np.zeros(len(stay), np.int64), np.zeros(stay.shape[1])
        _attenuations(self._terms, *arrays, alive, stay, randomises, *scratch, out)
        return self._sum @ out


@kernel
def _attenuations(
    terms: np.ndarray,
    starts: np.ndarray,
    steps: np.ndarray,
    errors: np.ndarray,
    alive: np.ndarray,
    stay: np.ndarray,
    chance: np.ndarray,
    seen: np.ndarray,
    spent: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each qubit and set of detectors, the expected leaks that randomise the set's parity.

    Each leak counts at the first step where it does. `spent` holds those that have counted and
    are still under way, and chance[qubit, errors] is that of a step to randomise the parity.
    """
    qubits, _, sets = chance.shape
    for t in range(len(terms)):
        q, first, last = terms[t, 0], len(alive), 0
        for k in range(1, terms.shape[1]):
            if terms[t, k] >= 0:
                row = terms[t, k] * qubits + q
                for i in range(starts[row], starts[row + 1]):
                    seen[steps[i]] ^= errors[i]
                    first, last = min(first, steps[i]), max(last, steps[i])
        for v in range(sets):
            spent[v] = 0
        for step in range(first, last + 1):
            bits, seen[step] = seen[step], 0
            if bits:
                for v in range(sets):
                    fresh = (alive[step, v] - spent[v]) * chance[q, bits, v]
                    out[t, v] += fresh
                    spent[v] += fresh
            for v in range(sets):
                spent[v] *= stay[step, v]
