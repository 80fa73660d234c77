"""Earlier rates as the starting point of an estimate. See docs/transfer.md."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from driftdem.chip.observed import class_means
from driftdem.chip.transfer import listed, onto
from driftdem.errors import DataWarning, InputError, prefixed, warn
from driftdem.rates.factored import background
from driftdem.rates.table import Rates
from driftdem.structure.algebra import FAINTEST_PRIOR
from driftdem.structure.model import Structure

_SHORT = 0.25  # of the prior's shots: a record with fewer may miss leakage that is there
_CHANGED = 3.0  # standard errors by which its own leakage must differ from the prior's


def carried(prior: Rates | Iterable[Rates], structure: Structure) -> list[Rates]:
    """The earlier rates on this structure, as far as there are circuits to carry them by.

    Named faults are left out: one that is still there shows in a few shots.
    """
    earlier = [background(rates) for rates in listed(prior)]
    if not all(s.circuit for s in (structure, *(rates.structure for rates in earlier))):
        return earlier
    with prefixed("the prior: "):
        found = onto(earlier, structure)
    warn(*(DataWarning(f"the prior: {text}") for text in found.info["warnings"]))
    return [found]


def with_prior(structure: Structure, earlier: list[Rates]) -> Structure:
    """With the mean of these rates as the prior. Classes are matched by their detectors."""
    rows, weights = [], []
    for rates in earlier:
        s = rates.structure
        known = dict(zip(s.labels, class_means(rates.snapshot()), strict=True))
        shared = sum(label in known for label in structure.labels)
        if s.num_detectors != structure.num_detectors or shared < len(structure.classes) / 2:
            raise InputError(
                "the prior is of another model, and without a circuit for both, "
                "their qubits cannot be matched"
            )
        rows.append([known.get(*x) for x in zip(structure.labels, structure.prior, strict=True)])
        weights.append(rates.info.get("shots", 1))
    p = np.maximum(np.average(rows, axis=0, weights=weights), FAINTEST_PRIOR).tolist()
    classes = (c._replace(prior=x) for c, x in zip(structure.classes, p, strict=True))
    return replace(structure, classes=tuple(classes))


def with_prior_leakage(rates: Rates, prior: Rates) -> Rates:
    """A record that is too short to measure leakage keeps the prior's."""
    own, earlier = rates.leakage, prior.leakage
    if earlier is None or rates.info["shots"] > _SHORT * prior.info.get("shots", 0):
        return rates
    if own is not None:
        apart = abs(np.log(own.rate.sum() / earlier.rate.sum()))
        if apart > _CHANGED * np.hypot(own.total_error, earlier.total_error):
            return rates
    if rates.structure.labels != prior.structure.labels:
        return rates
    return replace(rates, leakage=replace(earlier, edges=rates.edges[[0, -1]]))
