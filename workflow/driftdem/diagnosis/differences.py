"""The operations that differ between two records of a chip. See docs/transfer.md.

The test is on the detections and coincidences themselves, with the suspects that `findings` tries,
so the wide errors of confusable gates' own strengths play no part in it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import stim
from scipy import sparse
from scipy.special import chdtrc, chdtri

from driftdem.chip.observed import class_means
from driftdem.chip.transfer import onto
from driftdem.correlators.detections import DetectionCounts
from driftdem.diagnosis.strengths import strengths
from driftdem.errors import InputError
from driftdem.faults.causes import search
from driftdem.faults.contrasts import Contrast
from driftdem.faults.finding import TOLERANCE
from driftdem.faults.response import Response
from driftdem.faults.selection import CHIP, Selection, Solution, chip_factor
from driftdem.faults.stuck import newly_stuck, spoiled
from driftdem.faults.subsets import Subsets
from driftdem.faults.suspects import EVERYTHING, Suspect, Suspects
from driftdem.rates.table import Rates
from driftdem.sources.errors import OperationErrors, operation_errors
from driftdem.structure.algebra import TINY, attenuation, correlators, either
from driftdem.structure.channels import Operation
from driftdem.structure.model import Structure
from driftdem.structure.sites import Sites

_LEVEL = 0.01  # of each test, over all that it compares
_MOST = 24  # changes that are named
_BLOCKS = 64  # of a record, whose differences show how it scatters
_MOST_DENSE = 2000  # series, up to which they scatter together
_OTHER_CIRCUIT = 0.05  # relative error of a series that is carried over from another circuit
_APART = 9.0  # chi-squared by which the records tell a rival from the best
_LEFT_OVER = 5.0  # standard errors by which no series may miss the model with the changes
_HIDDEN = 1e3  # a variance that takes a series out of the fit
_DEEPEST = 1e-3  # the least |z| whose logarithm is taken


class Change(NamedTuple):
    entry: dict[str, Any]
    added: np.ndarray  # [classes of the frame]: the attenuation after, less that before


class _Side(NamedTuple):
    fractions: np.ndarray
    samples: float  # rounds or shots; infinite for a calibration
    covariance: sparse.csr_array
    rates: Rates  # on the frame's circuit


@dataclass(frozen=True, eq=False)
class Differences:
    """From `before` to `after`. A calibration is rates whose `info` has no shots."""

    before: Rates
    after: Rates

    @cached_property
    def frame(self) -> Rates:
        """The side in whose circuit and series the two are compared."""
        counted = [x for x in (self.after, self.before) if x.activity is not None]
        if not counted:
            raise InputError("neither side was estimated from events, so there is nothing to test")
        return counted[0]

    @cached_property
    def p_value(self) -> float:
        """That nothing changed: from the best single suspect, or from all series together."""
        selection = self._selection
        none = selection.fit((), np.zeros(0))
        single = min((self._p_value(none, x) for x in selection.extended(none, 3)), default=1.0)
        return min(2 * min(single, float(chdtrc(len(selection.errors), none.chi2))), 1.0)

    @cached_property
    def changes(self) -> list[Change]:
        """The most significant first; none without a circuit."""
        if self._suspects.errors is None:
            return []
        selection, found = self._explained
        listed = [self._stuck_change(k) for k in self._stuck]
        fits = [(selection.fit(*found.without(k)), k) for k in found.chosen]
        for without, k in sorted(fits, key=lambda fit: -fit[0].cost):
            best, *others = selection.rivals(found, k)
            rivals = [x.chosen[-1] for x in others if x.cost < best.cost + _APART]
            groups, z = [best.chosen[-1], *rivals], float(best.z[-1])
            listed.append(self._change(groups, z, self._p_value(without, best)))
        return _merged(listed)

    @cached_property
    def detectors(self) -> list[dict[str, Any]]:
        """The sites whose detection fraction changed, the most significant first."""
        sites, (before, after) = Sites(self.frame.structure), self._sides
        variance = (before.covariance + after.covariance).diagonal() + TINY
        squares = ((after.fractions - before.fractions) ** 2 / variance)[: len(sites)]
        selection, found = self._explained
        left = abs(selection.residual(found.chosen, found.z)) / selection.errors > _LEFT_OVER
        ends = self._counts.ends[: len(left)][left]
        return [
            {
                "detector": sites.names[k],
                "coordinates": list(sites.place(int(sites.detectors[k]))),
                "before": float(before.fractions[k]),
                "after": float(after.fractions[k]),
                "p_value": min(float(chdtrc(1, squares[k])) * len(sites), 1.0),
                "explained": bool(self.changes) and k not in ends,
            }
            for k in np.argsort(-squares).tolist()
            if squares[k] > chdtri(1, _LEVEL / len(sites)) or k in ends
        ]

    @property
    def _counts(self) -> DetectionCounts:
        assert self.frame.activity is not None
        return self.frame.activity

    @cached_property
    def _counted(self) -> bool:
        """Whether both sides have counts of the same series. Older files lack the last ones."""
        a, b = self.before.activity, self.after.activity
        if a is None or b is None or self.before.axis != self.after.axis:
            return False
        size = min(len(a.ends), len(b.ends))
        alike = all(
            np.array_equal(x[:size], y[:size]) for x, y in [(a.ends, b.ends), (a.copies, b.copies)]
        )
        return alike and _same_experiment(self.before.structure, self.after.structure)

    @cached_property
    def _suspects(self) -> Suspects:
        both = (self.before, self.after) if self._counted else (self.frame,)
        size = min(len(x.activity.ends) for x in both if x.activity)
        return Suspects(Response(Subsets(self.frame.structure, self.frame.axis, size)))

    @cached_property
    def _sides(self) -> tuple[_Side, _Side]:
        return self._side(self.before), self._side(self.after)

    def _side(self, rates: Rates) -> _Side:
        response, s = self._suspects.response, self.frame.structure
        calibrated = any("shots" not in x.info for x in (self.before, self.after))
        if rates.activity and (self._counted or rates is self.frame):
            fractions, scatter = _measured(rates.activity, response.size)
            samples = float(rates.activity.samples.sum())
            if not (self._counted or calibrated):  # what no model reproduces then cancels
                fractions = self._expected(rates)
        else:
            if not (s.circuit and rates.structure.circuit):
                raise InputError(
                    "the two are of different models, and without a circuit for both, "
                    "their qubits cannot be matched"
                )
            moved = onto(rates, s)
            fractions = self._expected(moved)
            unseen = self._unseen(moved)
            loose = unseen + _OTHER_CIRCUIT * (not _same_experiment(rates.structure, s))
            scatter = sparse.diags_array((loose * np.minimum(fractions, 1 - fractions)) ** 2)
            rounds = s.cycles if self.frame.axis == "rounds" else 1
            samples = moved.info["shots"] * rounds if "shots" in rates.info else np.inf
            rates = rates if _same_experiment(rates.structure, s) else moved
        one_count = sparse.diags_array((response.copies * samples) ** -2.0)
        covariance = response.covariance(fractions) / samples + scatter + one_count
        return _Side(fractions, samples, sparse.csr_array(covariance), rates)

    def _expected(self, rates: Rates) -> np.ndarray:
        response = self._suspects.response
        z = 1 - 2 * class_means(rates.snapshot())
        return response.fractions(correlators(response.subsets.flipping(rates.structure), z))

    def _unseen(self, moved: Rates) -> np.ndarray:
        """[series]: the share that comes from operations which the other side does not have."""
        errors, response = self._suspects.errors, self._suspects.response
        assert errors
        names = {(x["operation"], tuple(x["qubits"])) for x in moved.info["unseen"]}
        unseen = np.array([operation in names for operation in errors.operations])[errors.operation]
        made = (response.pool @ response.subsets.flipping(errors.structure)).maximum(0)
        return made @ (unseen @ errors.declared) / (made @ errors.declared.sum(axis=0) + TINY)

    @cached_property
    def _forward(self) -> bool:
        """Whether `before` is the better side. Faults are sought from that, as from one half
        nothing can be undone."""
        begins, ends = (newly_stuck(self._suspects, self._contrast(x)) for x in (True, False))
        if begins or ends:
            return bool(begins)
        response, (before, after) = self._suspects.response, self._sides
        sign = np.sign(1 - 2 * response.fractions(response.prior))
        weights = sign * response.copies * ~(response.is_pair | response.is_chain)
        return bool(weights @ (after.fractions - before.fractions) >= 0)

    def _contrast(self, forward: bool) -> Contrast:
        low, high = self._sides[:: 1 if forward else -1]
        variance = (low.covariance + high.covariance).diagonal()
        return Contrast(low.fractions, high.fractions, (low.samples, high.samples), variance)

    @cached_property
    def _stuck(self) -> list[int]:
        return newly_stuck(self._suspects, self._contrast(self._forward))

    @cached_property
    def _selection(self) -> Selection:
        (low, high, *_), suspects = self._contrast(self._forward), self._suspects
        hidden = sparse.diags_array(_HIDDEN * spoiled(suspects, self._stuck))
        covariance = self._sides[0].covariance + self._sides[1].covariance + hidden
        exact = Selection(suspects, suspects.response.state(low), high, covariance)
        return exact.loosened(TOLERANCE * (high - low))

    @cached_property
    def _explained(self) -> tuple[Selection, Solution]:
        """A few causes as `findings` seeks them, and then more while each is significant."""
        selection, found = search(self._selection, required=False)
        while len(found.chosen) < _MOST:
            better = next(iter(selection.extended(found, 3)), found)
            if better.cost > found.cost - selection.price:
                break
            found = better
        for k in found.chosen:
            if (fewer := selection.fit(*found.without(k))).cost < found.cost + selection.price:
                found = fewer
        return selection, found

    def _p_value(self, without: Solution, found: Solution) -> float:
        """Of one more group, with Bonferroni's correction for all suspects by their odds."""
        odds = np.exp(self._suspects.log_odds).sum()
        return min(float(chdtrc(1, max(without.cost - found.cost, 0)) * odds), 1.0)

    def _change(self, groups: list[int], z: float, p_value: float) -> Change:
        """`z` is what the first of the groups adds from the better side to the worse."""
        errors, sign = self._suspects.errors, 1 if self._forward else -1
        assert errors
        low = self._sides[not self._forward]
        if groups[0] == CHIP:
            response = self._suspects.response
            factor = chip_factor(response, response.state(low.fractions), z)
            members = [Suspect(Operation(EVERYTHING, ()), (), 1.0)]
            added = (factor - 1) * attenuation(class_means(self.frame.snapshot()))
            added /= 1 if low.rates is self.frame else factor
            mean = _mean_strength(low.rates)
            levels = mean, mean * factor
        else:
            members = self._members(groups, z)
            added = -np.log(max(abs(z), _DEEPEST)) * self._suspects.on_classes(members[0])
            added, levels = added[errors.classes], self._levels(groups[0], members[0], z)
        first, *alike = (
            errors.described(x.operation) | {"pauli": x.pauli} for x in members if x.operation
        )
        before, after = levels[::sign]
        entry = first | {"alike": alike, "before": float(before), "after": float(after)}
        entry |= {"once": True} if members[0].once and members[0].is_many else {}
        return Change(entry | {"p_value": p_value, "stuck": False}, sign * added)

    def _stuck_change(self, group: int) -> Change:
        entry, added = self._change([group], 0.0, 0.0)
        return Change(entry | {"alike": [], "stuck": True}, added)

    def _members(self, groups: list[int], z: float) -> list[Suspect]:
        """Each operation once, with the likeliest name first."""
        found = [x for k in groups if k != CHIP for x in self._suspects.groups[k]]
        first, *others = [x for x in found if x.power == 1 or z >= 0]
        distinct = {first.operation: first}
        for other in sorted(others, key=lambda x: bool(x.pauli)):
            distinct.setdefault(other.operation, other)
        return list(distinct.values())

    def _levels(self, group: int, named: Suspect, z: float) -> tuple[float, float]:
        """On the better side and the worse: the p at which the named channel alone would make all
        errors of its group. One side is a calibration's own or the lower fit; z gives the other."""
        errors, sides = self._suspects.errors, self._sides[:: 1 if self._forward else -1]
        assert errors
        alike = [x for x in self._suspects.groups[group] if bool(x.pauli) == bool(named.pauli)]
        alike = [named] if named.is_many else [x for x in alike if not x.is_many]

        def correlator(side: _Side) -> float:
            own = 1 - 2 * _probabilities(side.rates, errors)
            sign = np.prod(
                [np.sign(own[x.errors[0]]) for x in alike if x.power == 1 and not x.is_many]
            )
            a = -np.log(np.maximum(abs(own), _DEEPEST))
            return float(sign * np.exp(-sum(a[list(x.errors)].mean() / x.power for x in alike)))

        calibrated = [np.isinf(side.samples) for side in sides]
        if calibrated[0] or (z <= 1 and not calibrated[1]) or abs(z) < _DEEPEST:
            low = correlator(sides[0])
            high = low * z if low * z < 1 else correlator(sides[1])
        else:
            high = correlator(sides[1])
            low = high / z if abs(high / z) < 1 else correlator(sides[0])
        random = 1 - named.power / 2  # the p at which the channel is fully random
        return random * (1 - low), random * (1 - high)


def _measured(counts: DetectionCounts, size: int) -> tuple[np.ndarray, sparse.csr_array]:
    """The fractions of a record, and a covariance for the bursts and the wandering in it.

    Differences of neighbouring blocks give the variance of the mean, whatever steps it has. Half of
    that is added to the model's, which also has what is mere sampling.
    """
    used = np.flatnonzero(counts.samples)
    starts = used[np.unique(np.linspace(0, len(used), _BLOCKS, endpoint=False).astype(int))]
    fractions = (counts.counts.sum(axis=0) / counts.chances)[:size]
    if counts.exposure is not None or len(starts) < 2:  # loops that differ are no scatter
        return fractions, sparse.csr_array((size, size))
    samples = np.add.reduceat(counts.samples, starts)
    blocks = (np.add.reduceat(counts.counts, starts) / counts.copies)[:, :size] / samples[:, None]
    weights = 1 / np.sqrt(
        2 * (1 / samples[1:] + 1 / samples[:-1]) * samples.sum() * (len(starts) - 1)
    )
    steps = np.diff(blocks, axis=0) * weights[:, None]
    if size > _MOST_DENSE:
        return fractions, sparse.diags_array((steps**2).sum(axis=0), format="csr")
    return fractions, sparse.csr_array(steps.T @ steps)


def _same_experiment(a: Structure, b: Structure) -> bool:
    if a.circuit and b.circuit:
        return stim.Circuit(a.circuit).without_noise() == stim.Circuit(b.circuit).without_noise()
    return a.num_detectors == b.num_detectors and a.loops == b.loops


def _probabilities(rates: Rates, errors: OperationErrors) -> np.ndarray:
    """Each of these errors at one application, by a calibration or by a record's fit."""
    if (own := operation_errors(rates.structure)) is None:
        return errors.prior
    p = own.prior
    if "shots" in rates.info:
        p = either(strengths(rates).background(), strengths(rates).added())
    names = zip((errors.operations[k] for k in errors.operation), errors.pauli, strict=True)
    return np.array([p[own.numbers[name]] if name in own.numbers else 0.0 for name in names])


def _mean_strength(rates: Rates) -> float:
    """Over the operations that have noise."""
    if (errors := operation_errors(rates.structure)) is None:
        return 1.0
    totals = errors.by_operation @ _probabilities(rates, errors)
    return float(totals[totals > 0].mean())


def _merged(changes: list[Change]) -> list[Change]:
    """A change of one Pauli only gives the detail of an operation that is listed already."""
    kept: list[Change] = []
    for entry, added in sorted(changes, key=lambda change: bool(change.entry["pauli"])):
        names = {(x["operation"], tuple(x["qubits"])) for x in (entry, *entry["alike"])}
        whole = [
            k for k, (x, _) in enumerate(kept) if (x["operation"], tuple(x["qubits"])) in names
        ]
        if entry["pauli"] and whole:
            kept[whole[0]] = Change(kept[whole[0]].entry, kept[whole[0]].added + added)
        else:
            kept.append(Change(entry, added))
    return sorted(kept, key=lambda change: change.entry["p_value"])
