"""From a model and its detection events to rates, by any method, and checked against them."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from driftdem.correlators.counts import Counts
from driftdem.correlators.timeline import Timeline
from driftdem.errors import DataWarning, InputError, collected_warnings, warn, warnings_info
from driftdem.estimation.methods import Method
from driftdem.estimation.screening import Screening, compared, screen, with_pairs
from driftdem.events.record import Events
from driftdem.rates.table import Rates, Table
from driftdem.structure.find import find_structure
from driftdem.structure.loops import Model
from driftdem.structure.model import Structure
from driftdem.structure.selection import Selection
from driftdem.windows.bins import coarsened

if TYPE_CHECKING:
    from driftdem.leakage.fit import LeakFit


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
    post_selected: Selection = (),
    prior: Rates | Iterable[Rates] | None = None,
    bin: int | None = None,
    **options: Any,
) -> Rates:
    """Estimate every mechanism of a stim circuit or DEM over time, from detection events alone.

    `method` is "auto", "static" or one of the paper's: "sliding", "iterative" and "relative",
    which take a `window` (chosen from the data if omitted) and their own `options`. All but "auto"
    count events in bins of `bin` cycles or shots, chosen likewise. `axis` is "rounds" or "shots";
    by default the longer. `causal` makes "auto" use past events only. `pairs_only` estimates the
    edges of the matching graph and no hyperedges. `discover` first adds the mechanisms that the
    events show and the model lacks. `post_selected` names the detectors that were silent in every
    shot that was kept, by number, by a boolean mask, or as in "D0-D3,D7". `prior` has
    earlier rates of the same chip, on which "auto" leans as far as the record agrees with them.

    The result is compared with the record. Each `DataWarning` is also kept in `info["warnings"]`.
    """
    if window is not None:
        options = {"window": _whole(window, "window"), **options}
    chosen = Method(method, causal, None if bin is None else _whole(bin, "bin"), options)
    chosen.check()
    return from_events(
        chosen,
        model,
        events,
        axis=axis,
        pairs_only=pairs_only,
        discover=discover,
        post_selected=post_selected,
        prior=prior,
    )


def from_events(
    method: Method,
    model: Model | Structure,
    events: Events | np.ndarray,
    *,
    prior: Rates | Iterable[Rates] | None = None,
    **screened: Any,
) -> Rates:
    """Check the record, fit the rates and compare them with it. `screened` goes to `screen`."""
    with collected_warnings() as found:
        if prior is not None:
            from driftdem.chip.prior import carried, with_prior, with_prior_leakage

            if method.name != "auto":
                raise InputError(f"only the auto method takes a prior, not {method.name}")
            model = model if isinstance(model, Structure) else find_structure(model)
            model = with_prior(model, earlier := carried(prior, model))
        screening, events = screen(model, events, **screened)
        if not screening.ordered:
            method = method.for_unordered_shots()
        structure, axis = screening.timeline.structure, screening.timeline.axis

        def leakage(structure: Structure) -> "LeakFit | None":
            if method.name != "auto" or method.causal or not screening.readable:
                return None
            from driftdem.leakage.fit import fit_leakage

            return fit_leakage(Timeline(structure, axis), events, screening.info["pairs_only"])

        def fit_loop(loop: Structure, events: Events) -> Rates:
            rates = method.fit(Timeline(loop, axis), events)
            return compared(rates, with_pairs(screening, loop, events))

        if axis == "rounds" and len(structure.loops) > 1:
            from driftdem.estimation.loops import over_loops

            rates, leaks = over_loops(fit_loop, structure, events), leakage(structure)
        else:
            rates = method.fit(screening.timeline, events)  # a fault may add to its structure
            leaks = leakage(rates.structure)
            rates = compared(rates, with_pairs(screening, rates.structure, events), leaks)
        if leaks:
            rates = leaks.added_to(rates)
        if prior is not None:
            rates = with_prior_leakage(rates, earlier[-1])
    return _finished(rates, screening, found)


def from_counts(
    method: Method, counts: Counts, screening: Screening, earlier: list[DataWarning]
) -> Rates:
    """What `from_events` gives for a window method, from counts in bins that divide its own.

    `screening` has its pairs, and `earlier` are the warnings that it raised.
    """
    with collected_warnings() as found:
        warn(*earlier)
        if not screening.ordered:
            method = method.for_unordered_shots()
        counts = coarsened(counts, method.bin_for(screening.timeline, counts.shots))
        rates = compared(method.fit_counts(counts), screening)
    return _finished(rates, screening, found)


def _finished(rates: Rates, screening: Screening, found: list[DataWarning]) -> Rates:
    warn(*found)
    if not screening.ordered:
        rates = _constant(rates)
    return replace(rates, info=rates.info | screening.info | warnings_info(found))


def _constant(rates: Rates) -> Rates:
    """The time average, which removes any drift that chance left in shuffled shots."""
    if rates.bins == 1:
        return rates
    rows = np.arange(rates.bins)
    p = rates.table.mean(rows, np.diff(rates.edges))
    table = Table(p[None], rates.table.errors(rows[[rates.bins // 2]]))
    return replace(rates, edges=rates.edges[[0, -1]], table=table)


def _whole(value: Any, name: str) -> int:
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not number or not 1 <= value < 2**63 or value != int(value):
        raise InputError(f"the {name} is {value!r}; it must be a positive whole number")
    return int(value)
