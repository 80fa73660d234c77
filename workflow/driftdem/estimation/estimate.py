"""From a model and its detection events to rates, by any method, and checked against them."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from importlib.metadata import version
from typing import Any

import numpy as np

from driftdem.checks.length import other_length
from driftdem.checks.misfit import CHECK, misfit
from driftdem.checks.order import sorted_shots
from driftdem.checks.pairs import measure_pairs
from driftdem.checks.screening import faulty_detectors, other_events
from driftdem.correlators.counts import count
from driftdem.correlators.timeline import Timeline, choose_axis
from driftdem.errors import DataWarning, InputError
from driftdem.events.rearrange import fitted_to, shuffled
from driftdem.events.record import Events, as_events
from driftdem.rates.table import Rates, Table
from driftdem.structure.find import find_structure
from driftdem.structure.loops import Model
from driftdem.structure.model import Structure
from driftdem.structure.project import project
from driftdem.windows.bins import choose_bin

METHODS = ("auto", "static", "sliding", "iterative", "relative")


def estimate(
    model: Model | Structure,
    events: Events | np.ndarray,
    *,
    method: str = "auto",
    window: int | None = None,
    axis: str | None = None,
    causal: bool = False,
    pairs_only: bool = False,
    discover: bool = False,
    bin: int | None = None,
    **options: Any,
) -> Rates:
    """Estimate every mechanism of a stim circuit or DEM over time, from detection events alone.

    `method` is "auto", "static" or one of the paper's: "sliding", "iterative" and "relative",
    which take a `window` (chosen from the data if omitted) and their own `options`. All but "auto"
    count events in bins of `bin` cycles or shots, chosen likewise. `axis` is "rounds" or "shots";
    by default the longer. `causal` makes "auto" use past events only. `pairs_only` estimates the
    edges of the matching graph and no hyperedges. `discover` first adds the mechanisms that the
    events show and the model lacks.

    The result is compared with the record. Each doubt is a `DataWarning`, and is kept in
    `info["warnings"]`.
    """
    estimator = _estimator(method, causal)
    options = options if window is None else {"window": _whole(window, "window"), **options}
    bin = bin if bin is None else _whole(bin, "bin")
    if unknown := options.keys() - list(inspect.signature(estimator).parameters)[1:]:
        raise InputError(f"the {method} method takes no {min(unknown)}")
    info: dict[str, Any] = {"pairs_only": bool(pairs_only), "driftdem": version("driftdem")}

    with collected_doubts() as doubts:
        structure = model if isinstance(model, Structure) else find_structure(model)
        given = as_events(events, structure.num_detectors)
        events = fitted_to(structure, given)
        info["digest"] = events.digest()
        structure = project(structure) if pairs_only else structure
        axis = Timeline(
            structure, choose_axis(structure, events.shots) if axis is None else axis
        ).axis
        if disorder := axis == "shots" and _doubt(sorted_shots(structure, events)):
            events, info["ordered"] = shuffled(events), False
            method, options = "auto" if method == "auto" else "static", {}
            estimator = _estimator(method, causal=False)
        misread = not disorder and _doubt(other_length(structure, given))
        if discover and not misread:
            from driftdem.discovery.search import enlarged

            structure, info["discovery"] = enlarged(Timeline(structure, axis), events, pairs_only)

        def fit(s: Structure, record: Events) -> Rates:
            if method == "auto":
                return estimator(s, record, axis)
            size = bin or choose_bin(Timeline(s, axis), record.shots, method, options.get("window"))
            return estimator(count(s, record, axis, size), **options)

        def checked(s: Structure, record: Events) -> Rates:
            pairs = None if misread else measure_pairs(Timeline(s, axis), record, CHECK, pairs_only)
            if pairs is None:
                return fit(s, record)
            # Events of another kind fit no model: whatever else is amiss follows from that.
            foreign = _doubt(other_events(pairs))
            for doubt in faulty_detectors(pairs):
                _doubt(doubt)
            rates = fit(s, record)
            figures, verdict = misfit(rates, pairs, discovered=discover)
            _doubt(None if foreign else verdict)
            return replace(rates, info=rates.info | {"check": figures})

        if axis == "rounds" and len(structure.loops) > 1:
            from driftdem.estimation.loops import over_loops

            rates = over_loops(checked, structure, events)
        else:
            rates = checked(structure, events)
        rates = _constant(rates) if disorder else rates
    return replace(rates, info={**rates.info, **info, "warnings": doubts})


@contextmanager
def collected_doubts() -> Iterator[list[str]]:
    """The text of each `DataWarning` raised within. All warnings go on their way at the end."""
    doubts: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            yield doubts
    finally:
        for w in caught:
            if not issubclass(w.category, DataWarning):
                warnings.warn_explicit(w.message, w.category, w.filename, w.lineno)
            elif str(w.message) not in doubts:
                doubts.append(str(w.message))
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=4)


def _doubt(message: str | None) -> bool:
    if message:
        warnings.warn(message, DataWarning, stacklevel=2)
    return bool(message)


def _constant(rates: Rates) -> Rates:
    """Without the drift that chance can leave in shuffled shots."""
    if rates.bins == 1:
        return rates
    rows = np.arange(rates.bins)
    p = rates.table.mean(rows, np.diff(rates.edges))
    table = Table(p[None], rates.table.errors(rows[[rates.bins // 2]]))
    return replace(rates, edges=rates.edges[[0, -1]], table=table)


def _estimator(method: str, causal: bool) -> Callable[..., Rates]:
    """Imported on demand, to keep start-up short."""
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    if causal and method != "auto":
        raise InputError(f"only the auto method can be causal, not {method}")
    module, name = f"windows.{method}", method
    if method == "auto":
        module, name = ("tracker.causal", "track") if causal else ("fit.fit", "auto")
    return getattr(import_module(f"driftdem.{module}"), name)


def _whole(value: Any, name: str) -> int:
    if isinstance(value, str | bool) or not 1 <= value < 2**63 or value != int(value):
        raise InputError(f"the {name} is {value!r}; it must be a positive whole number")
    return int(value)
