"""The parts of the chip that answer for the noise, and their shares of the logical errors."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from driftdem.chip.observed import observe
from driftdem.diagnosis.strengths import strengths
from driftdem.diagnosis.unmodelled import crosstalk_classes
from driftdem.logical.block import Levels
from driftdem.logical.forecast import variance
from driftdem.logical.regimes import Timeline
from driftdem.rates.table import Rates
from driftdem.structure.algebra import TINY, attenuation
from driftdem.structure.arrays import holding
from driftdem.structure.model import Structure
from driftdem.structure.sites import Sites

LEAKAGE, CROSSTALK, UNEXPLAINED = "leakage", "crosstalk", "unexplained"
PAULI = "pauli"  # the kind of every site, where there is no circuit

_DRAWS = 256  # of the fit's errors
_NONE = 1e-12  # errors, in place of none
_WIDEST = 2.0  # relative standard error of a strength that is drawn
_CLEAR = 4  # standard errors by which failures must grow with the noise, for shares to exist
_BROKEN = 1 / 3  # of the way to fully random: from here on a derivative understates a repair
_REPAIRS = 8  # that are simulated in one regime; more broken sources are repaired in sets

Entry = dict[str, Any]


class Listing(NamedTuple):
    """Rows of the result, each a sum of parts."""

    rows: list[Entry]
    parts: sparse.csr_array  # [parts, rows]


class Repair(NamedTuple):
    """The noise without some broken parts."""

    levels: Levels
    removed: np.ndarray  # [parts]: the fraction of each part's errors that is gone


class Parts:
    """In order: each operation, or without a circuit each site; each qubit's leakage; each pair's
    crosstalk; and what none of them explains.
    """

    def __init__(self, rates: Rates, timeline: Timeline) -> None:
        s = self._structure = rates.structure
        self._rates, self._timeline = rates, timeline
        found = self._strengths = strengths(rates) if s.circuit else None
        if found is None:
            named = self._groups = _sites(s)
            self._membership = sparse.eye_array(len(named), format="csr")
        else:
            self._present = np.flatnonzero(found.membership.sum(axis=1))  # operations with noise
            operations = [found.errors.operations[k] for k in self._present]
            named = [{"operation": x.name, **self._placed(x.qubits)} for x in operations]
            self._membership = found.membership[self._present]
            self._groups = [
                found.sources.described(group) | {"p": float(p), "stderr": float(stderr)}
                for group, p, stderr in zip(
                    found.sources.operations, found.mean, found.mean_stderr, strict=True
                )
            ]
        leaking = [] if rates.leakage is None else rates.leakage.qubits.tolist()
        self._named = named
        self._leaking = [self._placed([q]) for q in leaking]
        pairs = crosstalk_classes(rates)
        self._pairs = [self._placed(qubits) for qubits in pairs]
        crosstalk = np.zeros((len(s.classes), len(pairs)))
        for k, classes in enumerate(pairs.values()):
            crosstalk[classes, k] = 1
        self._crosstalk = _normalised(sparse.csr_array(crosstalk))
        self._kinds = [entry.get("operation", PAULI) for entry in named]
        self._kinds += [LEAKAGE] * len(self._leaking) + [CROSSTALK] * len(self._pairs)
        self._kinds += [UNEXPLAINED]
        self._leaks = slice(len(named), len(named) + len(self._leaking))

    def __len__(self) -> int:
        return len(self._kinds)

    def listings(self) -> dict[str, Listing]:
        """By their keys in the result."""
        each = sparse.eye_array(len(self), format="csr")
        own, nothing = each[:, : len(self._named)], Listing([], each[:, :0])
        groups = Listing(self._groups, own @ self._membership)
        kinds = list(dict.fromkeys([*self._kinds, LEAKAGE, CROSSTALK]))
        by_kind = holding(np.array([[kinds.index(kind)] for kind in self._kinds]), len(kinds))
        circuit = self._strengths is not None
        return {
            "kinds": Listing([{"kind": kind} for kind in kinds], by_kind),
            "sources": groups if circuit else nothing,
            "sites": nothing if circuit else groups,
            "operations": Listing(self._named, own) if circuit else nothing,
            LEAKAGE: Listing(self._leaking, each[:, self._leaks]) if circuit else nothing,
            CROSSTALK: Listing(self._pairs, each[:, self._leaks.stop : -1]),
            UNEXPLAINED: Listing([{}], each[:, -1:]),
        }

    def division(self, weights: np.ndarray) -> sparse.csr_array:
        """[causes + 1, parts]: how each cause divides, over spans of time with these weights.

        The last row is for the mechanisms that flip no detector.
        """
        made = self._made(weights)
        made = sparse.diags_array((self._crosstalk.sum(axis=1) == 0).astype(float)) @ made
        orphans = (made.sum(axis=1) == 0) & (self._crosstalk.sum(axis=1) == 0)
        leaks = sparse.eye_array(len(self._leaking))
        blocks = [
            [_normalised(made), None, self._crosstalk, sparse.csr_array(orphans[:, None])],
            [None, leaks, None, None],
            [None, None, None, sparse.eye_array(1)],
        ]
        return sparse.block_array(blocks, format="csr", dtype=float)

    def attenuations(self, weights: np.ndarray) -> np.ndarray:
        """What all the operations give each class, over spans of time with these weights."""
        return self._made(weights).sum(axis=1)

    def errors(self, weights: np.ndarray) -> np.ndarray:
        """How many Pauli errors each part makes in a shot, over spans with these weights."""
        p = (weights / weights.sum()).astype(np.float32) @ self._timeline.p
        return (self._structure.copies * p) @ self.division(weights)[: len(p)]

    def factors(self, harm: np.ndarray) -> np.ndarray:
        """[draws, parts]: factors on the parts' derivatives, as uncertain as the fit leaves them.

        `harm` is the hazard's derivative by each class's attenuation: an operation's harmless
        errors may be well known, and its harmful ones not.
        """
        rng, factors = np.random.default_rng(0), np.ones((_DRAWS, len(self)))
        if self._strengths is None:
            factors[:, : len(self._named)] = _scattered(self._counts**-0.5, rng)
        else:
            factors[:, : len(self._named)] = self._strengths.draws(_DRAWS, 0, harm)[
                :, self._present
            ]
        if self._pairs:
            seen = observe(self._rates)
            errors = np.sqrt(seen.variance(seen.seen) @ self._crosstalk)
            relative = errors / np.maximum(seen.seen @ self._crosstalk, TINY)
            factors[:, self._leaks.stop : -1] = _scattered(relative, rng)
        return factors

    def draws(self, derivatives: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """[draws, parts]: the `derivatives` times the `factors`, and with leakage's uncertainty."""
        rng, drawn = np.random.default_rng(1), derivatives * factors
        if (leakage := self._rates.leakage) is not None:
            relative = leakage.rate_stderr / np.maximum(leakage.rate, TINY)
            each = drawn[:, self._leaks] * _scattered(relative, rng)
            each /= np.maximum(each.sum(axis=1, keepdims=True), TINY)
            more = _scattered(np.array([leakage.total_error]), rng)
            drawn[:, self._leaks] = each * more * derivatives[self._leaks].sum()
            drawn[:, : len(self._named)] *= np.maximum(1 - (more - 1) * self._displaced, 0)
        return drawn

    def fit_variance(self, derivatives: np.ndarray) -> float:
        """Of the hazard, from its `derivatives` [replicates, parts].

        A group is known at best as well as a count of its errors. Pauli errors are not taken to
        make up for an error in the leakage: the fit matches their detections, but not their harm.
        """
        groups = derivatives[:, : len(self._named)] @ self._membership
        squares, counts = groups[0] ** 2 - variance(groups), self._counts
        found = max((squares / counts).sum(), groups[0].sum() ** 2 / counts.sum())
        if (leakage := self._rates.leakage) is not None:
            found += (leakage.total_error * derivatives[0, self._leaks].sum()) ** 2
        return float(found)

    def repairs(self, weights: np.ndarray, levels: Levels) -> list[Repair]:
        """The noise without each source or mechanism that is near one half at these times."""
        classes = len(levels.assumed)
        noise, made = levels.noise[:classes], self._made(weights)
        if (found := self._strengths) is None:
            broken = np.flatnonzero(noise > attenuation(_BROKEN / 2))
            errors = np.maximum(self._structure.copies * noise @ _normalised(made), TINY)
        else:
            left = abs(1 - found.p[self._timeline.rows] / found.sources.saturation)
            broken = np.flatnonzero(1 - weights @ left / weights.sum() > _BROKEN)
        repairs = []
        for chosen in np.array_split(broken, min(len(broken), _REPAIRS)) if len(broken) else ():
            if found is None:
                healthy = np.where(np.isin(np.arange(classes), chosen), 0, noise)
                removed = self._structure.copies * (noise - healthy) @ _normalised(made) / errors
            else:
                removed = self._membership[:, chosen].sum(axis=1)
                rest = made @ (1 - removed).clip(0)
                fraction = _normalised(made) @ removed
                # At one half a class says nothing of its other errors: the operations' fit does.
                healthy = np.where(fraction > 0.5, np.minimum(noise, rest), noise * (1 - fraction))
            assumed = np.maximum(levels.assumed - (noise - healthy), healthy)
            repaired = Levels(np.append(healthy, levels.noise[classes:]), assumed)
            repairs.append(Repair(repaired, np.pad(removed, (0, len(self) - len(removed)))))
        return repairs

    def _made(self, weights: np.ndarray) -> sparse.csr_array:
        """[classes, operations or sites]: in proportion to what each gives the class."""
        if (found := self._strengths) is None:
            return holding(Sites(self._structure).flipped, len(self._named))
        spans = np.flatnonzero(weights)
        made = found.attenuations(self._timeline.rows[spans], weights[spans])
        return sparse.csr_array(made[self._present].T)

    def _placed(self, qubits: Sequence[int]) -> Entry:
        places = self._strengths.sources.coordinates if self._strengths else {}
        return {"qubits": list(qubits), "coordinates": [list(places.get(q, ())) for q in qubits]}

    @cached_property
    def _counts(self) -> np.ndarray:
        """How many errors of each source or site the record held."""
        rates, s = self._rates, self._structure
        if rates.activity is None:  # not a fit
            return np.full(len(self._groups), np.inf)
        shots = rates.activity.samples.sum() / (s.cycles if rates.axis == "rounds" else 1)
        errors = self.errors(self._timeline.durations)[: len(self._named)]
        return np.maximum(shots * errors @ self._membership, _NONE)

    @cached_property
    def _displaced(self) -> float:
        """The detections that leakage causes, over those of the Pauli errors.

        Their sum is known, so if there is more leakage than was fitted there are fewer of those.
        """
        s, leakage = self._structure, self._rates.leakage
        p = self._timeline.durations.astype(np.float32) @ self._timeline.p
        detections = p * s.copies * (s.detectors >= 0).sum(axis=1) * (p < _BROKEN / 2)
        remaining = np.maximum(leakage.pauli, _NONE) if leakage else 1
        return max(float((detections / remaining).sum() / (detections.sum() + TINY)) - 1, 0)


def shares(derivatives: np.ndarray, drawn: np.ndarray, parts: sparse.csr_array) -> list[tuple]:
    """The share of each column of `parts`, and its standard error from the simulation and the fit.

    `derivatives` is [replicates, parts], and `drawn` is from `Parts.draws`. Shares are None if more
    noise does not clearly fail more.
    """
    total = derivatives.sum(axis=1)
    if total[0] <= _CLEAR * np.sqrt(variance(total)):
        return [(None, None)] * parts.shape[1]
    share = derivatives @ parts / total[:, None]
    possible = drawn @ parts / np.maximum(drawn.sum(axis=1, keepdims=True), TINY)
    stderr = np.sqrt(variance(share) + possible.var(axis=0))
    return list(zip(share[0].tolist(), stderr.tolist(), strict=True))


def _sites(s: Structure) -> list[Entry]:
    sites = Sites(s)
    return [
        {"detector": name, "coordinates": list(sites.place(d))}
        for name, d in zip(sites.names, sites.detectors.tolist(), strict=True)
    ]


def _normalised(matrix: sparse.csr_array) -> sparse.csr_array:
    """With each row that is not empty adding to 1."""
    return sparse.csr_array(sparse.diags_array(1 / np.maximum(matrix.sum(axis=1), TINY)) @ matrix)


def _scattered(relative: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """[draws, len(relative)]: positive factors of mean 1, with these standard deviations."""
    shape = np.clip(relative, 1e-6, _WIDEST) ** -2.0
    return rng.gamma(shape, 1 / shape, (_DRAWS, len(shape)))
