"""The qubits that surely leak, and those whose leakage surely changed, as entries for JSON."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from driftdem.leakage.steps import MEASURE, OWN_X, OWN_Z, RESULT, find_steps
from driftdem.rates.leakage import Leakage
from driftdem.structure.algebra import TINY
from driftdem.structure.arrays import holding
from driftdem.structure.model import Structure
from driftdem.structure.sites import Sites

_LEVEL = 0.01  # the chance to name any qubit that does not leak, on a chip where another does
_SHADOW = 0.1  # of a neighbour's rate or change: what an error in the form of its leaks can fake
_CYCLES = 12  # of a loop, which are enough to meet every site
_CONFUSED = -0.8  # correlation of two qubits' errors, from which on either may be the one


def leaky_qubits(s: Structure, leakage: Leakage) -> list[dict[str, Any]]:
    """docs/leakage.md describes the entries. Of two qubits that look alike, one stands for both."""
    rate, covariance = leakage.rate, leakage.rate_covariance
    sure, stderr = -ndtri(_LEVEL / len(rate)), np.sqrt(covariance.diagonal())
    correlation = covariance / (np.outer(stderr, stderr) + TINY)
    (own, near), reset = _places(s), find_steps(s, s.shortened(_CYCLES)[0]).resets > 0

    def error(weights: np.ndarray) -> float:
        return float(np.sqrt(max(weights @ covariance @ weights, 0)))

    def leaks(group: list[int]) -> bool:
        """Weaker leaks may be more frequent ones, so a sure share of all leakage will do too."""
        chosen = 1.0 * np.isin(np.arange(len(rate)), group)
        share = chosen - chosen @ rate / (rate.sum() + TINY)
        shadow = _SHADOW * (rate * near[group[0]]).max()
        return chosen @ rate > max(sure * min(error(chosen), error(share)), shadow)

    entries = []
    for q, rival in enumerate(correlation.argmin(axis=1).tolist()):
        confused = correlation[q, rival] < _CONFUSED and not (leaks([q]) or leaks([rival]))
        group = [q, rival] if confused and (rate[q], q) > (rate[rival], rival) else [q]
        if leaks(group):
            # A data qubit that disturbs one ancilla most looks like a leak that outlasts resets.
            outlasts = reset[q] and leakage.lifetime[q] > 1
            others = [*group[1:], *np.flatnonzero(outlasts & near[q] & ~reset).tolist()]
            entries.append(
                {
                    "kind": "leakage",
                    "qubits": _numbers(s, leakage, [q]),
                    "detectors": own[q],
                    "rate": float(rate[group].sum()),
                    "stderr": error(1.0 * np.isin(np.arange(len(rate)), group)),
                    "mechanisms": 0,
                    "alternatives": [
                        _numbers(s, leakage, [k]) for k in sorted(set(others)) if s.circuit
                    ],
                    "lifetime": float(leakage.lifetime[q]),
                    "lifetime_stderr": float(leakage.lifetime_stderr[q]),
                }
            )
    return entries


def changed_qubits(s: Structure, leakage: Leakage) -> Iterator[dict[str, Any]]:
    """Each step of a qubit's leak rate, in order of time and then the largest first."""
    own, _ = _places(s)
    for k, time in enumerate(leakage.edges[1:-1].tolist()):
        before, after = leakage.rates[k : k + 2]
        change = abs(after - before)
        error = np.hypot(*leakage.rates_stderr[k : k + 2]) + TINY
        for q in np.argsort(-change).tolist():
            if change[q] > _SHADOW * change.max():
                yield {
                    "qubits": _numbers(s, leakage, [q]),
                    "detectors": own[q],
                    "time": time,
                    "before": float(before[q]),
                    "after": float(after[q]),
                    "p_value": float(2 * ndtr(-change[q] / error[q])),
                }


def strongest_first(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Leakage counts for every cycle that it lasts."""
    return sorted(entries, key=lambda x: -x["rate"] * max(x.get("lifetime", 1), 1))


def _numbers(s: Structure, leakage: Leakage, rows: list[int]) -> list[int]:
    return leakage.qubits[rows].tolist() if s.circuit else []


def _places(s: Structure) -> tuple[list[list[int]], np.ndarray]:
    """The sites that each qubit's own errors flip; and [qubits, qubits], those that share any.

    For an ancilla, they are the sites of its measurement.
    """
    short, names = s.shortened(_CYCLES)[0], np.array(Sites(s).names)
    steps = find_steps(s, short)
    sites = holding(Sites(short).of(np.arange(short.num_detectors))[:, None], len(names))
    read, own = ((steps.reach(x) @ sites).toarray() > 0 for x in ((RESULT,), (OWN_X, OWN_Z)))
    ancilla = np.bincount(steps.qubit, steps.kind == MEASURE) > 1
    own[ancilla] = read[ancilla]
    return [names[row].tolist() for row in own], own @ own.T
