"""From a model and its detection events to rates, by any method, and checked against them."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import import_module
from importlib.metadata import version
from typing import Any

import numpy as np

from driftdem.checks.length import check_shot_length
from driftdem.checks.misfit import CHECK, misfit
from driftdem.checks.order import check_shot_order
from driftdem.checks.pairs import measure_pairs
from driftdem.checks.screening import faulty_detectors, other_events
from driftdem.correlators.counts import count
from driftdem.correlators.timeline import Timeline, choose_axis
from driftdem.errors import InputError, collected_warnings, warn, warnings_info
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

    The result is compared with the record. Each `DataWarning` is also kept in `info["warnings"]`.
    """
    if window is not None:
        options = {"window": _whole(window, "window"), **options}
    chosen = _Method(method, causal, None if bin is None else _whole(bin, "bin"), options)
    info: dict[str, Any] = {"pairs_only": bool(pairs_only), "driftdem": version("driftdem")}

    with collected_warnings() as found:
        structure = model if isinstance(model, Structure) else find_structure(model)
        as_given = as_events(events, structure.num_detectors)
        events = fitted_to(structure, as_given)
        info["digest"] = events.digest()
        if pairs_only:
            structure = project(structure)
        timeline = Timeline(
            structure, choose_axis(structure, events.shots) if axis is None else axis
        )

        # Sorting also disturbs the test of length, and a wrong length disturbs every later check.
        bad_order = check_shot_order(structure, events) if timeline.axis == "shots" else None
        bad_length = None if bad_order else check_shot_length(structure, as_given)
        warn(bad_order, bad_length)
        if bad_order:
            events, chosen, info["ordered"] = shuffled(events), chosen.for_unordered_shots(), False
        if discover and not bad_length:
            from driftdem.discovery.search import enlarged

            structure, info["discovery"] = enlarged(timeline, events, pairs_only)

        def fit(structure: Structure, events: Events) -> Rates:
            own = Timeline(structure, timeline.axis)
            if bad_length:
                return chosen.fit(own, events)
            return _fit_and_check(chosen, own, events, pairs_only=pairs_only, discovered=discover)

        if timeline.axis == "rounds" and len(structure.loops) > 1:
            from driftdem.estimation.loops import over_loops

            rates = over_loops(fit, structure, events)
        else:
            rates = fit(structure, events)
        if bad_order:
            rates = _constant(rates)
    warn(*found)
    return replace(rates, info=rates.info | info | warnings_info(found))


@dataclass(frozen=True)
class _Method:
    """An estimator with its settings."""

    name: str
    causal: bool = False
    bin: int | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        accepted = list(inspect.signature(_estimator(self.name, self.causal)).parameters)[1:]
        unknown = self.options.keys() - accepted
        if unknown:
            raise InputError(f"the {self.name} method takes no {min(unknown)}")

    def for_unordered_shots(self) -> "_Method":
        return _Method("auto" if self.name == "auto" else "static", bin=self.bin)

    def fit(self, timeline: Timeline, events: Events) -> Rates:
        estimator = _estimator(self.name, self.causal)
        if self.name == "auto":
            return estimator(timeline.structure, events, timeline.axis)
        window = self.options.get("window")
        size = self.bin or choose_bin(timeline, events.shots, self.name, window)
        return estimator(count(timeline.structure, events, timeline.axis, size), **self.options)


def _fit_and_check(
    method: _Method, timeline: Timeline, events: Events, *, pairs_only: bool, discovered: bool
) -> Rates:
    """Fit the rates, and compare the model with a sample of the record before and after."""
    pairs = measure_pairs(timeline, events, CHECK, pairs_only)
    if pairs is None:
        return method.fit(timeline, events)
    foreign = other_events(pairs)
    warn(foreign, *faulty_detectors(pairs))
    rates = method.fit(timeline, events)
    figures, verdict = misfit(rates, pairs, discovered=discovered)
    if not foreign:  # events of another kind fit no model, so their misfit is no news
        warn(verdict)
    return replace(rates, info=rates.info | {"check": figures})


def _constant(rates: Rates) -> Rates:
    """The time average, which removes any drift that chance left in shuffled shots."""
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
