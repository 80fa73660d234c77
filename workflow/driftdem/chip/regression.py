"""The rates of the classes, regressed on the errors of the operations. See docs/strengths.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from driftdem.chip import hierarchy
from driftdem.chip.hierarchy import Level, Posterior
from driftdem.chip.observed import Observed, observe
from driftdem.errors import InputError
from driftdem.rates.table import Rates
from driftdem.sources.errors import OperationErrors, is_readout, operation_errors
from driftdem.sources.separate import alike
from driftdem.structure.algebra import TINY, attenuation, probability
from driftdem.structure.arrays import summing
from driftdem.structure.model import Structure

# Standard deviations of the logarithms, as (first guess, least); then for undeclared errors.
_CHIP = 3.0
_KIND, _UNDECLARED_KIND = 0.5, 1.5
_MIX, _UNDECLARED_MIX = (0.3, 0.1), 1.0  # of one Pauli over all operations of a kind
_GROUP, _UNDECLARED_GROUP = (0.5, 0.35), 1.0
_PAULI, _UNDECLARED_PAULI = (0.3, 0.05), 0.5
_GROUPS = 3  # their place among the levels
_WITHIN = 0.5  # of an operation, beside the others of its group

_FAINT = 0.02  # of a typical operation's noise: where an undeclared operation's prior is centred
_MEASURED = 0.9  # of an undeclared error's mechanisms must have a class, for it to be fitted
_NEEDED = 4.0  # standard errors from zero, for undeclared errors to be kept
_FIRST_STEPS = 200
_DRAWS = 400


@dataclass(frozen=True, eq=False)
class Regression:
    """Each error's attenuation is `factors` times its `reference`, at every application."""

    structure: Structure
    errors: OperationErrors
    observed: Observed
    reference: np.ndarray  # [errors]: the circuit's attenuation, or a faint one if it has none
    design: sparse.csr_array  # [errors, classes]: attenuations at the reference
    groups: np.ndarray  # [operations]: the same for those that syndromes cannot tell apart
    factors: np.ndarray  # [errors]: 0 for one that neither the circuit nor the record shows
    posterior: Posterior

    @cached_property
    def loadings(self) -> sparse.csr_array:
        """[operations, classes]: the fitted attenuations."""
        return sparse.csr_array(self.errors.by_operation @ (self.design * self.factors[:, None]))

    @cached_property
    def by_group(self) -> sparse.csr_array:
        """[groups, operations]: adds up the operations of each group."""
        return summing(self.groups)

    @cached_property
    def fitted(self) -> np.ndarray:
        return self.loadings.sum(axis=0)

    @cached_property
    def usual(self) -> np.ndarray:
        """[errors]: likelier than not, in the circuit or since all of its classes are."""
        errors, usual = self.errors, self.errors.prior > 0.5
        changed = (self.observed.p > 0.5) != (self.structure.prior > 0.5)
        odd = sparse.csr_array(errors.loadings[:, errors.classes].rint())
        odd.data %= 2
        odd.eliminate_zeros()
        sizes = np.diff(odd.indptr)
        suspects = np.flatnonzero((odd @ changed > sizes / 2) & (self.factors > 0))
        readout = np.array([is_readout(errors.operations[k]) for k in errors.operation[suspects]])
        for k in suspects[np.lexsort((-sizes[suspects], readout == 0))]:
            if changed[classes := odd[[k]].indices].mean() > 0.5:
                usual[k], changed[classes] = not usual[k], False
        return usual

    def p(self, scale: np.ndarray | float = 1.0) -> np.ndarray:
        """[errors]: probabilities at one application, with the attenuations times `scale`."""
        p = probability(self.reference * self.factors * scale)
        return np.where(self.usual, 1 - p, p)

    def deviations(
        self, count: int = _DRAWS, seed: int = 0, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws [count, operations] of the relative error of each operation's attenuation.

        The first part is the record's noise. The second is what syndromes leave to the prior,
        such as how a group divides, and another record of the same circuit shares it.
        The classes count by their `weights`, or else by their copies.
        """
        weights = self.structure.copies if weights is None else weights
        amounts = self.factors * (self.design @ weights)
        totals = self.errors.by_operation @ amounts
        means = self.errors.by_operation * amounts / (totals[:, None] + TINY)
        noise, unseen = ((means @ x).T for x in self.posterior.errors(count, seed))
        # The further a group is from its prior, the less the prior says of who moved it.
        moved = self.posterior.effects[_GROUPS][self.groups]
        width = np.hypot(max(_WITHIN, self.posterior.scales[_GROUPS].min()), np.maximum(moved, 0))
        parts = np.random.default_rng([seed, 1]).lognormal(-(width**2) / 2, width, noise.shape)
        joined = self.by_group
        wholes = (joined @ (parts * totals).T / (joined @ totals + TINY)[:, None]).T
        division = np.where(totals > 0, parts / (wholes[:, self.groups] + TINY) - 1, 0)
        return noise, unseen + division


def regress(rates: Rates) -> Regression:
    """The noise of the circuit's operations that explains the record's mean rates."""
    s, observed = rates.structure, observe(rates)
    errors = errors_of(s)
    declared = errors.prior > 0
    reference, design = references(s, errors)
    stated = errors.by_operation @ declared > 0
    typical = design * (declared | ~stated[errors.operation])[:, None]
    groups = alike(sparse.csr_array(errors.by_operation @ typical), s.bulk)

    levels = _levels(errors, groups)

    def fitted(used: np.ndarray, earlier: Posterior | None = None) -> Posterior:
        chosen = sparse.csr_array(design * used[:, None])
        chosen.eliminate_zeros()
        start = earlier or _starts(levels, chosen, observed)
        # The Paulis can match every class of a cycle, but then not those of the first and last.
        loose = (chosen.sum(axis=0) > 0) & (s.copies == 1)
        return hierarchy.fit(chosen, observed.seen, observed.variance, loose, levels, start)

    # An undeclared operation that looks like a declared one is left to it.
    used = stated | (np.bincount(groups, stated)[groups] == 0)
    used = used[errors.operation] & (declared | (design.sum(axis=1) > 0))
    posterior = fitted(used)
    kept = used & (declared | _needed(posterior, design @ s.copies * (used & ~declared), errors))
    if (kept != used).any():
        posterior = fitted(kept, posterior)
    factors = np.exp(posterior.theta) * kept
    return Regression(s, errors, observed, reference, design, groups, factors, posterior)


def errors_of(structure: Structure) -> OperationErrors:
    if (errors := operation_errors(structure)) is None:
        raise InputError(
            "these rates hold no circuit, so they say nothing of gates and qubits: "
            "estimate them from a circuit, not from a DEM"
        )
    return errors


def references(s: Structure, errors: OperationErrors) -> tuple[np.ndarray, sparse.csr_array]:
    """The `reference` and the `design` of a `Regression`."""
    stated, declared = attenuation(errors.prior), errors.prior > 0
    if not (totals := errors.by_operation @ stated).any():
        raise InputError("the circuit's errors are all certain, so it has no noise to fit")
    faint = _FAINT * np.median(totals[totals > 0]) / np.bincount(errors.operation)[errors.operation]
    known = errors.loadings[:, errors.classes]
    measured = known @ s.copies >= _MEASURED * (errors.loadings @ errors.structure.copies)
    design = errors.declared[:, errors.classes] + known * (faint * (measured & ~declared))[:, None]
    return np.where(declared, stated, faint), sparse.csr_array(design)


def _labels(*keys: list | np.ndarray) -> np.ndarray:
    numbers: dict[tuple, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in zip(*keys, strict=True)])


def _kinds(errors: OperationErrors) -> np.ndarray:
    return _labels([errors.operations[k].name for k in errors.operation], errors.prior > 0)


def _levels(errors: OperationErrors, groups: np.ndarray) -> list[Level]:
    """The chip, each kind of operation, each Pauli of a kind, each group, and each error."""
    kinds, every = _kinds(errors), np.arange(len(errors.pauli))
    levels = []
    for labels, (scale, least), undeclared in (
        (0 * every, (_CHIP, _CHIP), _CHIP),
        (kinds, (_KIND, _KIND), _UNDECLARED_KIND),
        (_labels(kinds, errors.pauli), _MIX, _UNDECLARED_MIX),
        (groups[errors.operation], _GROUP, _UNDECLARED_GROUP),
        (every, _PAULI, _UNDECLARED_PAULI),
    ):
        declared = np.bincount(labels, errors.prior > 0) > 0
        scales = np.where(declared, scale, undeclared)
        levels.append(Level(labels, scales, least, declared & (least < scale)))
    return levels


def _starts(levels: list[Level], design: sparse.csr_array, observed: Observed) -> list[np.ndarray]:
    """A factor for each group, by multiplicative least squares, spread over the levels.

    Starting from whole groups makes the fit blame one operation, and not the Paulis of several.
    """
    groups = levels[_GROUPS]
    patterns = sparse.csr_array(summing(groups.labels) @ design)
    seen = observed.seen + 1 / observed.counted
    factors = np.full(patterns.shape[0], seen.sum() / patterns.sum())
    for _ in range(_FIRST_STEPS):
        fitted = factors @ patterns
        weights = 1 / observed.variance(fitted)
        factors *= (patterns @ (weights * seen) + TINY) / (patterns @ (weights * fitted) + TINY)
    logs = np.log(factors)
    overall = np.median(logs[groups.learned])
    starts = [0 * level.scale for level in levels]
    starts[0], starts[_GROUPS] = np.array([overall]), np.maximum(logs - overall, -1)
    return starts


def _needed(posterior: Posterior, weights: np.ndarray, errors: OperationErrors) -> np.ndarray:
    """[errors]: whether the undeclared errors of its operation, or of its kind, are clear."""
    amounts, draws = weights * np.exp(posterior.theta), sum(posterior.errors(_DRAWS // 4))
    needed = np.zeros(len(amounts), bool)
    for labels in errors.operation, _kinds(errors):
        adding = summing(labels) * (amounts * ~needed)
        needed |= (adding.sum(axis=1) > _NEEDED * (adding @ draws).std(axis=1))[labels]
    return needed
