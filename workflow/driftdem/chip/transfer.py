"""Rates for another circuit on the same qubits. See docs/transfer.md."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import stim

from driftdem.chip.identity import Part, Place, have_coordinates, parts_of, place_of
from driftdem.chip.observed import Observed, observe
from driftdem.chip.regression import errors_of, references, regress
from driftdem.correlators.timeline import choose_axis
from driftdem.errors import DataWarning, InputError, collected_warnings, warn, warnings_info
from driftdem.leakage.steps import find_steps
from driftdem.rates.factored import Factored, Fault, background, faults_of
from driftdem.rates.leakage import RATE, Leakage
from driftdem.rates.table import HIGHEST, Rates, require_rates
from driftdem.sources.errors import OperationErrors, by_operations, with_errors
from driftdem.structure.algebra import FAINTEST_PRIOR, TINY, probability
from driftdem.structure.channels import IDLE
from driftdem.structure.find import find_structure
from driftdem.structure.model import Structure
from driftdem.structure.names import plural, some
from driftdem.version import VERSION

# Relative standard errors: between two runs of one chip; of a class that is only a sum of its
# operations' errors; and of an operation that no run has seen.
_BETWEEN_RUNS, _FROM_CHANNELS, _UNSEEN = 0.1, 0.25, 0.6
_BY_QUBIT = ("parameters", "stderr", "lifetime", "lifetime_stderr")  # fields of `Leakage`
_BY_CLASS = {"pauli": 1.0, "pauli_spread": 0.0, "decoder": 1.0}  # and their values without any


class _Mean:
    """Weighted means over the runs, for each of several things that only some runs have."""

    def __init__(self, size: int) -> None:
        self.total: np.ndarray = np.zeros(size)
        self.weight: np.ndarray = np.zeros(size)

    def add(self, where: np.ndarray, values: np.ndarray, weights: np.ndarray | float) -> None:
        self.total[where] += weights * values
        self.weight[where] += weights

    def otherwise(self, default: np.ndarray | float) -> np.ndarray:
        return np.where(self.weight > 0, self.total / (self.weight + TINY), default)


class _Matches(NamedTuple):
    """Pairs of a class of the new circuit and one of an earlier run that the same errors make."""

    new: np.ndarray
    old: np.ndarray
    weight: np.ndarray  # adds to 1 for each new class

    def carried(self, values: np.ndarray) -> np.ndarray:
        """For each distinct new class in order, the mean of the old ones' values."""
        return np.bincount(self.new, self.weight * values[self.old])[np.unique(self.new)]


@dataclass(frozen=True, eq=False)
class _Run:
    """An earlier record, and the structure to which it is carried."""

    rates: Rates
    target: Structure
    located: bool

    @cached_property
    def observed(self) -> Observed:
        return observe(background(self.rates))

    @cached_property
    def errors(self) -> OperationErrors:
        return errors_of(self.rates.structure)

    @cached_property
    def parts(self) -> set[Part]:
        return set(parts_of(self.errors, self.located)[0])

    @cached_property
    def matches(self) -> _Matches:
        """A class of the first round is matched with its like, and others with the later ones."""
        theirs, pairs = _by_signature(self.rates.structure, self.located), []
        copies = self.rates.structure.copies
        for signature, classes in _by_signature(self.target, self.located).items():
            if not (old := theirs.get(signature)):
                continue
            apart = len(old) > 1 and copies[old[0]] == 1
            for c in classes:
                first = c == classes[0] and len(classes) > 1 and self.target.copies[c] == 1
                chosen = (old[:1] if first else old[1:]) if apart else old
                pairs += [(c, k, copies[k] / copies[chosen].sum()) for k in chosen]
        new, old_classes, weight = np.array(pairs).reshape(-1, 3).T
        return _Matches(new.astype(int), old_classes.astype(int), weight)


def transfer(rates: Rates | Iterable[Rates], circuit: stim.Circuit) -> Rates:
    """Constant rates for `circuit`, from earlier `rates` of the same chip, oldest first.

    Qubits are matched by their coordinates, or by index where a circuit has none. The runs' means
    are pooled, and a named fault is kept if it was still there when its part was last used.
    Operations that no run has get the circuit's own noise, scaled like the others of their kind.
    `info["unseen"]` lists them, and a `DataWarning` says so.
    """
    if not isinstance(circuit, stim.Circuit):
        raise InputError(f"expected a stim circuit, not {type(circuit).__name__}")
    with collected_warnings():  # of generic noise, which is replaced here
        structure = by_operations(find_structure(circuit))
    found = onto(rates, structure)
    warn(*(DataWarning(text) for text in found.info["warnings"]))
    return found


def onto(rates: Rates | Iterable[Rates], structure: Structure) -> Rates:
    """The same for a structure. Its warnings are only stored."""
    earlier, target = listed(rates), errors_of(structure)
    located = have_coordinates([target, *(errors_of(one.structure) for one in earlier)])
    parts = parts_of(target, located)[0]
    runs = [run for one in earlier if (run := _Run(one, structure, located)).parts & set(parts)]
    if not runs:
        raise InputError(
            "the circuit has no operation in common with the rates; qubits were matched by their "
            + ("coordinates" if located else "indices, since not all have coordinates")
        )
    lasting = list(_lasting_faults(runs, target))
    s = with_errors(structure, [k for _, rows in lasting for k in rows])
    runs = [replace(run, target=s) for run in runs]
    seen = np.array([any(part in run.parts for run in runs) for part in parts])
    p, spread = _class_rates(runs, s, seen)

    # As many shots of this circuit as would hold the runs' detectors.
    detectors = sum(
        run.rates.info.get("shots", 1) * run.rates.structure.num_detectors for run in runs
    )
    shots = max(round(detectors / s.num_detectors), 1)
    axis = choose_axis(s, shots) if runs[-1].rates.axis == "rounds" else "shots"
    size, length = (s.bulk, s.cycles) if axis == "rounds" else (len(p), shots)
    faults = tuple(_moved(fault, rows, s, size) for fault, rows in lasting)
    low, high = np.minimum(p, 1 - p), p > 0.5
    table = Factored(1, np.arange(size), low[:size], spread[:size], high[:size], faults=faults)
    ends = np.column_stack([p, low * np.sqrt(spread)])[size:]
    noisy = target.by_operation @ target.prior > 0
    unseen = [target.operations[k] for k in np.flatnonzero(noisy & ~seen)]
    info: dict[str, Any] = {"method": "transfer", "axis": axis, "shots": shots, "driftdem": VERSION}
    info["unseen"] = [target.described(operation) for operation in unseen]
    info |= warnings_info(_warnings(unseen, int(noisy.sum()), len(earlier) - len(runs)))
    edges = np.array([0, length])
    return Rates(s, axis, edges, table, ends, info, leakage=_leakage(runs, s, edges))


def listed(rates: Any) -> list[Rates]:
    """One `Rates`, or several."""
    found = list(rates) if isinstance(rates, Iterable) and not isinstance(rates, str) else [rates]
    if not found:
        raise InputError("no earlier rates were given")
    for one in found:
        require_rates(one)
    return found


def _warnings(
    unseen: Sequence[tuple[str, tuple[int, ...]]], total: int, unused: int
) -> list[DataWarning]:
    found = []
    if unseen:
        names = some([" ".join(map(str, (name, *qubits))) for name, qubits in unseen])
        found.append(
            f"the rates have never seen {len(unseen):,} of the circuit's {total:,} operations, "
            f"whose noise is guessed from others of their kind: {names}"
        )
    if unused:
        found.append(f"the circuit has no operation in common with {plural(unused, 'earlier run')}")
    return [*map(DataWarning, found)]


def _class_rates(runs: list[_Run], s: Structure, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probability of each class and its relative variance.

    A class that a run has too keeps its own rate, which decodes better than a sum of channels.
    """
    rates, inverted = _Mean(len(s.classes)), _Mean(len(s.classes))
    for run in runs:
        observed, matches = run.observed, run.matches
        level = matches.carried(observed.seen) + TINY
        variance = matches._replace(weight=matches.weight**2).carried(
            observed.variance(observed.seen)
        )
        # Weights that followed each estimate's own level would favour the low ones.
        relative = variance / level**2
        where = np.unique(matches.new)
        rates.add(where, level, 1 / (np.minimum(relative, _UNSEEN**2) + _BETWEEN_RUNS**2))
        inverted.add(where, matches.carried(observed.p > 0.5), 1.0)
    a, spread = rates.otherwise(0), 1 / (rates.weight + TINY)
    if not rates.weight.all():
        errors, design = errors_of(s), references(s, errors_of(s))[1]
        made = design * _error_factors(runs, s, seen)[:, None]
        total, guessed = made.sum(axis=0), ~seen[errors.operation] @ made
        a = rates.otherwise(total)
        doubt = _FROM_CHANNELS**2 + (_UNSEEN * guessed / (total + TINY)) ** 2
        spread = np.where(rates.weight > 0, spread, doubt)
    p = np.clip(probability(a), FAINTEST_PRIOR, HIGHEST)
    return np.where(inverted.otherwise(s.prior > 0.5) > 0.5, 1 - p, p), spread


def _error_factors(runs: list[_Run], s: Structure, seen: np.ndarray) -> np.ndarray:
    """[errors]: the factor on the `references` of the new circuit."""
    errors = errors_of(s)
    reference, design = references(s, errors)
    names = parts_of(errors, runs[0].located)[1]
    units, factors = _units(errors, reference), _Mean(len(names))
    for run in runs:
        fit = regress(background(run.rates))
        theirs = {name: k for k, name in enumerate(parts_of(run.errors, run.located)[1])}
        new, old = (
            np.array([(k, theirs[x]) for k, x in enumerate(names) if x in theirs], int)
            .reshape(-1, 2)
            .T
        )
        ratio = _units(run.errors, fit.reference)[old] / units[new]
        variance = np.add(*fit.deviations()).var(axis=0)[run.errors.operation[old]]
        # Without a wait for a readout in both circuits, idling is only scaled from the circuit's.
        unlike = ~np.isfinite(ratio)
        value = fit.factors[old] * np.where(unlike, 1, ratio)
        # Noise that a run's circuit lacked and its record did not show may still be in this one.
        told = (fit.factors[old] > 0) & ~(
            unlike & ((errors.prior[new] > 0) != (run.errors.prior[old] > 0))
        )
        weights = 1 / (variance + _BETWEEN_RUNS**2 + unlike * _UNSEEN**2)
        factors.add(new[told], value[told], weights[told])

    declared, found = errors.prior > 0, factors.otherwise(0)
    known = (design @ s.copies) * (declared & (factors.weight > 0))
    _, kind = np.unique([errors.operations[k].name for k in errors.operation], return_inverse=True)
    overall = found @ known / known.sum() if known.any() else 1.0
    by_kind = _Mean(kind.max() + 1)
    by_kind.total, by_kind.weight = np.bincount(kind, found * known), np.bincount(kind, known)
    return factors.otherwise(by_kind.otherwise(overall)[kind] * declared)


def _units(errors: OperationErrors, reference: np.ndarray) -> np.ndarray:
    """[errors]: the attenuation that is the same in every circuit, at the reference.

    For idling that is the total while other qubits are read, however many channels make it up.
    It is NaN where the circuit has only other idle noise.
    """
    stated = errors.by_operation @ (reference * (errors.prior > 0))
    scale = np.ones(len(stated))
    for k, (name, qubits) in enumerate(errors.operations):
        if name == IDLE and stated[k]:
            scale[k] = errors.readout_idling.get(qubits[0], np.nan) / stated[k]
    return np.maximum(reference, TINY) * np.where(errors.prior > 0, scale[errors.operation], 1)


def _by_signature(s: Structure, located: bool) -> dict[Hashable, list[int]]:
    """The classes, in order of time, by the errors that make them.

    Idling counts only where nothing else does, since its place depends on the noise model.
    """
    errors = errors_of(s)
    names, made = parts_of(errors, located)[1], errors.loadings[:, errors.classes].tocsc()
    found: defaultdict[Hashable, list[int]] = defaultdict(list)
    for c in np.argsort(s.detectors[:, 0], kind="stable").tolist():
        causes = frozenset(names[k] for k in made.indices[made.indptr[c] : made.indptr[c + 1]])
        if causes:
            found[frozenset(x for x in causes if x[0].name != IDLE) or causes].append(c)
    return found


def _lasting_faults(
    runs: list[_Run], target: OperationErrors
) -> Iterable[tuple[Fault, dict[int, float]]]:
    """Those at the end of the last run that used their parts, with {error of target: exponent}."""
    ours = {name: k for k, name in enumerate(parts_of(target, runs[0].located)[1])}
    for i, run in enumerate(runs):
        names = parts_of(run.errors, run.located)[1]
        for fault in faults_of(run.rates):
            theirs = {names[run.errors.number(*x[:3])]: x[3] for x in fault.errors}
            rows = {
                ours[name]: power
                for name, power in theirs.items()
                if name in ours and not any(name[0] in later.parts for later in runs[i + 1 :])
            }
            if rows and fault.z[-1] != 1:
                yield fault, rows


def _moved(fault: Fault, rows: dict[int, float], s: Structure, size: int) -> Fault:
    errors = errors_of(s)
    named: Any = tuple(
        (*errors.operations[errors.operation[k]], errors.pauli[k], x) for k, x in rows.items()
    )
    exponents = (np.array([*rows.values()]) @ errors.loadings[[*rows]])[errors.classes][:size]
    exponents = exponents.round() if fault.z[-1] < 0 else exponents
    return fault._replace(
        errors=named, exponents=exponents, z=fault.z[-1:], variance=fault.variance[-1:]
    )


def _leakage(runs: list[_Run], s: Structure, edges: np.ndarray) -> Leakage | None:
    """Each qubit's mean over the runs that show leakage; a qubit that none has gets the median."""
    leaky = [(run, run.rates.leakage) for run in runs if run.rates.leakage is not None]
    if not leaky:
        return None
    qubits = find_steps(s).qubits
    rows = {place_of(q, errors_of(s), runs[0].located): k for k, q in enumerate(qubits.tolist())}
    found = [_leakage_of(run, leakage, rows) for run, leakage in leaky]
    weights = np.array([leakage.total_error**-2 for _, leakage in leaky])
    sizes = (s.detectors >= 0).sum(axis=1)

    def pooled(name: str) -> Any:
        values = np.ma.masked_invalid([one[name] for one in found])
        return np.ma.average(values, axis=0, weights=weights)

    def by_qubit(name: str) -> np.ndarray:
        typical = np.median(np.concatenate([getattr(x, name) for _, x in leaky]), axis=0)
        return pooled(name).filled(typical)

    def by_class(name: str, default: float) -> np.ndarray:
        """A class that no run has is like the others with as many detectors."""
        values, like = pooled(name), _Mean(sizes.max() + 1)
        known = ~np.ma.getmaskarray(values)
        like.total, like.weight = (np.bincount(sizes, x) for x in (values.filled(0), known))
        return np.where(known, values.data, like.otherwise(default)[sizes])

    parameters, stderr, lifetime, lifetime_stderr = map(by_qubit, _BY_QUBIT)
    return Leakage(
        qubits=qubits,
        parameters=parameters,
        stderr=stderr,
        lifetime=lifetime,
        lifetime_stderr=lifetime_stderr,
        rate_covariance=np.diag(stderr[:, RATE] ** 2),
        total_error=min(leakage.total_error for _, leakage in leaky),
        edges=edges,
        rates=parameters[None, :, RATE],
        rates_stderr=stderr[None, :, RATE],
        **{name: by_class(name, default) for name, default in _BY_CLASS.items()},
    )


def _leakage_of(run: _Run, leakage: Leakage, rows: dict[Place, int]) -> dict[str, np.ndarray]:
    """A run's leakage on the new circuit's qubits and classes, with NaN where it has none."""
    new = np.array([rows.get(place_of(q, run.errors, run.located), -1) for q in leakage.qubits])
    found = {}
    for name in _BY_QUBIT:
        values = getattr(leakage, name)
        found[name] = np.full((len(rows), *values.shape[1:]), np.nan)
        found[name][new[new >= 0]] = values[new >= 0]
    for name in _BY_CLASS:
        found[name] = np.full(len(run.target.classes), np.nan)
        found[name][np.unique(run.matches.new)] = run.matches.carried(getattr(leakage, name))
    return found
