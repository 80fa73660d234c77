"""The checks that read a record before any rate is fitted, and what they leave for afterwards.

`estimate` runs these steps in one go. The workflow stores a `Screening` beside the correlators, so
that the window methods need no events.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from driftdem.checks.detectors import broken_parts, broken_sites, faulty_detectors
from driftdem.checks.foreign import other_events
from driftdem.checks.layout import check_bit_order, check_shot_length
from driftdem.checks.misfit import CHECK, misfit
from driftdem.checks.order import check_shot_order
from driftdem.checks.pairs import Pairs, measure_pairs
from driftdem.checks.selection import check_post_selection, selection_warning
from driftdem.checks.shots import ShotSample
from driftdem.correlators.timeline import Timeline
from driftdem.errors import warn
from driftdem.estimation.methods import timeline_of
from driftdem.events.rearrange import fitted_to, shuffled
from driftdem.events.record import Events, as_events
from driftdem.rates.table import Rates
from driftdem.structure.find import find_structure
from driftdem.structure.loops import Model
from driftdem.structure.model import Structure
from driftdem.structure.selection import Selection, conditioned
from driftdem.version import VERSION

if TYPE_CHECKING:
    from driftdem.leakage.fit import LeakFit


@dataclass(frozen=True, eq=False)
class Screening:
    """What the checks found. Its fields are plain data: arrays, JSON values and dataclasses."""

    timeline: Timeline  # of the structure that is to be fitted
    info: dict[str, Any]  # for `Rates.info`
    ordered: bool  # whether the shots are in order of time
    readable: bool  # whether the record's rows are the model's shots
    discover: bool
    pairs: Pairs | None = None  # a bounded sample, with which the fitted rates are compared
    foreign: bool = False  # whether the events are of another kind than the model's
    looks_selected: bool = False  # whether the shots look post-selected on detectors not named


def screen(
    model: Model | Structure,
    events: Events | np.ndarray,
    *,
    axis: str | None,
    pairs_only: bool,
    discover: bool,
    post_selected: Selection = (),
) -> tuple[Screening, Events]:
    """Check the record as a whole. Also returns its events as the estimators take them."""
    info: dict[str, Any] = {"pairs_only": bool(pairs_only), "driftdem": VERSION}
    structure = model if isinstance(model, Structure) else find_structure(model)
    structure = conditioned(structure, post_selected)
    as_given = events if isinstance(events, Events) else as_events(events, structure.num_detectors)
    events = fitted_to(structure, as_given)
    if structure.post_selected:
        selected = structure.as_given(np.array(structure.post_selected))
        info["post_selected"] = sorted(selected.tolist())
    info["digest"] = events.digest()
    timeline = timeline_of(structure, events.shots, axis=axis, pairs_only=pairs_only)

    sample = ShotSample(as_given, events)
    # Sorting also disturbs the test of length, and a wrong layout disturbs every later check.
    bad_order = check_shot_order(timeline.structure, sample) if timeline.axis == "shots" else None
    bad_length = None if bad_order else check_shot_length(timeline.structure, sample)
    misread = bad_length or check_bit_order(timeline.structure, sample)
    unnamed = None if misread else check_post_selection(structure, sample)
    warn(bad_order, misread, unnamed, selection_warning(structure))
    if bad_order:
        events, info["ordered"] = shuffled(events), False
    if discover and not misread:
        from driftdem.discovery.search import enlarged

        structure, info["discovery"] = enlarged(timeline, events, pairs_only)
        timeline = Timeline(structure, timeline.axis)
    found = Screening(timeline, info, not bad_order, not misread, discover)
    return replace(found, looks_selected=bool(unnamed)), events


def with_pairs(screening: Screening, structure: Structure, events: Events) -> Screening:
    """Measure and check the pairs of detectors in the record, or in one of its loops."""
    timeline = Timeline(structure, screening.timeline.axis)
    pairs, foreign = None, None
    if screening.readable:
        pairs = measure_pairs(timeline, events, CHECK, screening.info["pairs_only"])
    if pairs is not None:
        foreign = other_events(pairs)
        warn(foreign)
    return replace(screening, timeline=timeline, pairs=pairs, foreign=bool(foreign))


def compared(rates: Rates, screening: Screening, leaks: "LeakFit | None" = None) -> Rates:
    """The rates with the figures of their comparison with the record. Warns if they misfit."""
    if not screening.foreign:  # events of another kind fit no model, so the fit says nothing
        warn(*broken_parts(rates))
    if screening.pairs is None:
        return rates
    faulty = faulty_detectors(screening.pairs, broken_sites(rates), screening.looks_selected)
    warn(*faulty)
    # The model has a stuck readout at one half on purpose, to erase its checks.
    pairs = screening.pairs.without(broken_sites(rates, only_stuck=True))
    if pairs is None:
        return rates
    figures, verdict = misfit(
        rates, pairs, discovered=screening.discover, faulty=bool(faulty), leaks=leaks
    )
    if not screening.foreign:
        warn(verdict)
    return replace(rates, info=rates.info | {"check": figures})
