"""The operations that differ between two records of a chip. See docs/transfer.md.

The test is on the detections and coincidences themselves, with the suspects that `findings` tries,
so the wide errors of confusable gates' own strengths play no part in it.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import stim
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular, svd
from scipy.special import chdtrc, chdtri

from driftdem.chip.observed import class_means, observe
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
_DIFFERENCING = 1.5  # differences of neighbours are correlated, which raises that law's edge
_FAINT = 0.1  # of the mean strength: the least change that is expected of any part
_MIX = 0.2  # relative error of a class's change, for a fault that is not quite depolarizing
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
    def simulated(self) -> Rates:
        """The side to which the changes are applied for their costs: the better record, since a
        broken part's rates do not say what it would be like if repaired. Or else the frame."""
        low = self._ordered[0].rates
        usable = low.activity and low.axis == self.frame.axis
        return low if usable and low.structure.labels == self.frame.structure.labels else self.frame

    @cached_property
    def p_value(self) -> float:
        """That nothing changed: from the best single suspect, or from all series together."""
        if self._stuck:
            return 0.0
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
            tried = selection.rivals(found, k)
            costs = np.array([x.cost + self._further_cost(x) for x in tried])
            best, order = tried[costs.argmin()], np.argsort(costs)
            groups = [tried[i].chosen[-1] for i in order if costs[i] < costs.min() + _APART]
            listed.append(self._change(groups, float(best.z[-1]), self._p_value(without, tried[0])))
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
        response, s, counts = self._suspects.response, self.frame.structure, rates.activity
        if counts and (self._counted or rates is self.frame):
            fractions = (counts.counts.sum(axis=0) / counts.chances)[: response.size]
            sampling = self._sampling(fractions, samples := float(counts.samples.sum()))
            # Beside transferred rates the model stands in, so that what it cannot fit cancels.
            if not self._counted and all("shots" in x.info for x in (self.before, self.after)):
                fractions = self._expected(rates)
            return _Side(fractions, samples, sampling + _excess_scatter(counts, sampling), rates)
        if not (s.circuit and rates.structure.circuit):
            raise InputError(
                "the two are of different models, and without a circuit for both, "
                "their qubits cannot be matched"
            )
        moved, same = onto(rates, s), _same_experiment(rates.structure, s)
        fractions, rounds = self._expected(moved), s.cycles if self.frame.axis == "rounds" else 1
        samples = moved.info["shots"] * rounds if "shots" in rates.info else np.inf
        loose = self._unseen(moved) + (0 if same else _OTHER_CIRCUIT)
        carried = sparse.diags_array((loose * np.minimum(fractions, 1 - fractions)) ** 2)
        covariance = self._sampling(fractions, samples) + carried
        return _Side(fractions, samples, covariance, rates if same else moved)

    def _sampling(self, fractions: np.ndarray, samples: float) -> sparse.csr_array:
        response = self._suspects.response
        one_count = sparse.diags_array((response.copies * samples) ** -2.0)
        return sparse.csr_array(response.covariance(fractions) / samples + one_count)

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
        if groups[0] == CHIP:
            members = [Suspect(Operation(EVERYTHING, ()), (), 1.0)]
            mean = _mean_strength(self._ordered[0].rates)
            levels = mean, mean * self._chip_factor(z)
        else:
            members = self._members(groups, z)
            levels = self._levels(groups[0], members[0], z)
        first, *alike = (
            errors.described(x.operation) | {"pauli": x.pauli} for x in members if x.operation
        )
        before, after = levels[::sign]
        entry = first | {"alike": alike, "before": float(before), "after": float(after)}
        entry |= {"once": True} if members[0].once and members[0].is_many else {}
        return Change(
            entry | {"p_value": p_value, "stuck": False}, sign * self._added(groups[0], z)
        )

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

    def _further_cost(self, fit: Solution) -> float:
        """What else speaks against the last group of a fit, in units of chi-squared.

        A change is expected to be about as large as the part's own noise: it has a Cauchy prior of
        that width. And the counts have no coincidences of three or more detectors, which tell a
        gate from its two qubits, so those classes' fitted rates are added.
        """
        group, z = fit.chosen[-1], np.maximum(abs(fit.z), _DEEPEST)
        width = 1.0
        if group != CHIP:
            level = -np.log(abs(self._correlator(0, group, self._suspects.groups[group][0])) + TINY)
            width = max(level, _FAINT * _mean_strength(self._ordered[0].rates))
        size, error = np.log(z[-1]) / width, np.sqrt(fit.variance[-1]) / z[-1] / width
        cost = 2 * np.log((1 + size**2 + error) / error)
        classes, seen, variance = self._hyperedges
        added = np.sum([*map(self._added, fit.chosen, z)], axis=0)[classes]
        return float(cost + ((seen - added) ** 2 / (variance + (_MIX * seen) ** 2)).sum())

    @cached_property
    def _hyperedges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those classes of the frame, the change of their attenuations, and its variance."""
        low, high = (side.rates for side in self._ordered)
        s, none = self.frame.structure, np.zeros(0, int)
        if (
            low.info.get("method") != high.info.get("method")
            or low.structure.labels != high.structure.labels
        ):
            return none, none, none
        classes = np.flatnonzero((s.detectors >= 0).sum(axis=1) > 2)
        before, after = observe(low), observe(high)
        level = (before.seen + after.seen) / 2
        variance = before.variance(level) + after.variance(level)
        return classes, (after.seen - before.seen)[classes], variance[classes]

    def _added(self, group: int, z: float) -> np.ndarray:
        """[classes of the frame]: the attenuation that a group adds to the better side."""
        if group == CHIP:
            factor = self._chip_factor(z)
            own = attenuation(class_means(self.simulated.snapshot()))
            return (factor - 1) * own / (1 if self._ordered[0].rates is self.simulated else factor)
        assert self._suspects.errors
        exponents = self._suspects.on_classes(self._suspects.groups[group][0])
        return -np.log(max(abs(z), _DEEPEST)) * exponents[self._suspects.errors.classes]

    def _chip_factor(self, z: float) -> float:
        response = self._suspects.response
        return chip_factor(response, response.state(self._ordered[0].fractions), z)

    def _levels(self, group: int, named: Suspect, z: float) -> tuple[float, float]:
        """On the better side and the worse: the p at which the named channel alone would make all
        errors of its group. One side is a calibration's own or the lower fit; z gives the other."""
        calibrated = [np.isinf(side.samples) for side in self._ordered]
        if calibrated[0] or (z <= 1 and not calibrated[1]) or abs(z) < _DEEPEST:
            low = self._correlator(0, group, named)
            high = low * z if low * z < 1 else self._correlator(1, group, named)
        else:
            high = self._correlator(1, group, named)
            low = high / z if abs(high / z) < 1 else self._correlator(0, group, named)
        random = 1 - named.power / 2  # the p at which the channel is fully random
        return random * (1 - low), random * (1 - high)

    def _correlator(self, side: int, group: int, named: Suspect) -> float:
        """The z of a group's own noise, on the better side (0) or the worse (1)."""
        assert self._suspects.errors
        alike = [x for x in self._suspects.groups[group] if bool(x.pauli) == bool(named.pauli)]
        alike = [named] if named.is_many else [x for x in alike if not x.is_many]
        own = 1 - 2 * _probabilities(self._ordered[side].rates, self._suspects.errors)
        flips = [own[x.errors[0]] for x in alike if x.power == 1 and not x.is_many]
        a = -np.log(np.maximum(abs(own), _DEEPEST))
        level = sum(a[list(x.errors)].mean() / x.power for x in alike)
        return float(np.prod(np.sign(flips)) * np.exp(-level))

    @property
    def _ordered(self) -> tuple[_Side, ...]:
        """The better side, then the worse."""
        return self._sides[:: 1 if self._forward else -1]


def _excess_scatter(counts: DetectionCounts, sampling: sparse.csr_array) -> sparse.csr_array:
    """The covariance of a record's mean fractions that is due to bursts and wandering.

    Differences of neighbouring blocks give the whole covariance, whatever steps the record has. In
    units of the `sampling` covariance, chance alone keeps their singular values below the edge of
    Marchenko and Pastur's law. What lies beyond is the excess.
    """
    size, used = sampling.shape[0], np.flatnonzero(counts.samples)
    starts = used[np.unique(np.linspace(0, len(used), _BLOCKS, endpoint=False).astype(int))]
    if counts.exposure is not None or len(starts) < 2:  # loops that differ are no scatter
        return sparse.csr_array((size, size))
    samples, count = np.add.reduceat(counts.samples, starts), len(starts) - 1
    blocks = (np.add.reduceat(counts.counts, starts) / counts.copies)[:, :size] / samples[:, None]
    weights = 1 / np.sqrt((1 / samples[1:] + 1 / samples[:-1]) * samples.sum() * count)
    steps = np.diff(blocks, axis=0).T * weights
    if size > _MOST_DENSE:
        excess = (steps**2).sum(axis=1) - sampling.diagonal()
        return sparse.diags_array(np.maximum(excess, 0), format="csr")
    root = cholesky(sampling.toarray(), lower=True)
    directions, values, _ = svd(solve_triangular(root, steps, lower=True), full_matrices=False)
    edge = _DIFFERENCING * (1 + np.sqrt(size / count)) ** 2
    excess = root @ directions * np.sqrt(np.maximum(values**2 - edge, 0))
    return sparse.csr_array(excess @ excess.T)


def _same_experiment(a: Structure, b: Structure) -> bool:
    if a.circuit and b.circuit:
        return stim.Circuit(a.circuit).without_noise() == stim.Circuit(b.circuit).without_noise()
    return a.num_detectors == b.num_detectors and a.loops == b.loops


@lru_cache(maxsize=4)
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
