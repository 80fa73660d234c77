"""The `auto` method: calibrated expectation-maximisation. docs/auto.md derives it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from driftdem.correlators.counts import count_ends
from driftdem.correlators.timeline import Timeline
from driftdem.drift.significance import LEVEL
from driftdem.errors import Concern, DataWarning, warn
from driftdem.events.record import Events
from driftdem.fit.faults import KnownFaults, diagnosed, gross_and_unexplained
from driftdem.fit.iteration import Fitting
from driftdem.fit.layout import Layout
from driftdem.fit.moments import measure_moments
from driftdem.fit.sample import Sample, WindowGraph
from driftdem.fit.table import factored
from driftdem.progress import progress
from driftdem.rates.table import Rates, guess_ends
from driftdem.structure.model import Structure
from driftdem.structure.names import plural
from driftdem.structure.project import is_matchable
from driftdem.windows.estimates import measured_ends

# The work of a pass is the links of a window times the windows: about a nanosecond each.
_FIRST_WORK = 1 << 24  # the first steps are long and need little data
_USUAL_WORK = 1 << 29  # always spent
_MOST_WORK = 1 << 33  # spent only as far as precision asks for it
_GROWTH = 4  # of the sample, which halves the errors
_PRECISE = 0.08  # relative error of a typical rate, which costs a decoder 0.5% more failures
_WINDOWS = (256, 1 << 22)  # in a sample: enough to step on, and few enough to index
_BINS = (1024, 1 << 14)  # of time: the least wanted, and the most
_MOST_CELLS = 1 << 22  # units times bins


def auto(structure: Structure, events: Events, axis: str) -> Rates:
    """Estimate with nothing to tune: a static model unless the events show drift or faults."""
    diagnosis = diagnosed(Timeline(structure, axis), events)
    structure, known = diagnosis.structure, KnownFaults.of(diagnosis)
    layout, p_value = Layout(Timeline(structure, axis)), float(diagnosis.p_values.min())
    windows, edges, per_bin = _windows_and_bins(layout, events.shots, changes=p_value < LEVEL)

    model = Fitting.of(layout, len(edges) - 1, drifts=diagnosis.still_drifts)
    sampled = _fit_on_samples(
        model, windows, events, known.probabilities(edges, layout.classes), per_bin
    )
    warn(gross_and_unexplained(diagnosis), _not_converged(model))
    edges, table = factored(model, events, known, edges)

    ends = np.zeros((0, 2))
    if axis == "rounds":
        guess = guess_ends(structure, replace(table, faults=()).at([0, -1]))
        ends = measured_ends(known.added_to_ends(guess, structure), count_ends(structure, events))
    info = {"method": "auto", "axis": axis, "shots": events.shots, "p_value": p_value}
    info |= {"clipped": 0, "sampled": sampled}
    info |= {} if diagnosis.new_classes else {"new_classes": False}
    apart = structure.copies > 1 if axis == "shots" else None
    return Rates(structure, axis, edges, table, ends, info, diagnosis.counts, apart)


def _windows_and_bins(
    layout: Layout, shots: int, *, changes: bool
) -> tuple[WindowGraph, np.ndarray, int]:
    """The record's windows, the bounds of the bins of time, and the windows in each bin."""
    wanted = int(np.clip(layout.timeline.length(shots) // _BINS[0], *_BINS)) if changes else 1
    windows = WindowGraph.of(layout, shots, wanted)
    usual = _sample_size(windows, _USUAL_WORK)
    if usual < len(windows.spacetime):  # every bin gets a window of the rough sample before it
        wanted = min(wanted, usual // _GROWTH)
    return windows, *_bins(windows, min(wanted, _MOST_CELLS // len(layout.classes)))


def _fit_on_samples(
    model: Fitting, windows: WindowGraph, events: Events, faults: np.ndarray, per_bin: int
) -> float:
    """Fit on ever larger samples, until one is enough. Returns its part of the record."""
    timeline, total = windows.layout.timeline, len(windows.spacetime)
    sizes, usual = list(_sample_sizes(windows)), _sample_size(windows, _USUAL_WORK)
    if usual < total and not is_matchable(timeline.structure):
        model.levels.moments = measure_moments(timeline, events)
    if model.levels.moments:  # a larger sample would add little to it
        sizes = [size for size in sizes if size <= usual]
    for size in progress(sizes, "fitting"):
        model.fit(Sample.of(windows, events, faults, size, per_bin), rough=size < usual)
        far = 2 * _GROWTH * size <= total  # or else the next sample is everything
        if size >= usual and far and model.error() < _PRECISE and not model.unsettled:
            break
    return size / total


def _not_converged(model: Fitting) -> DataWarning | None:
    if not model.unsettled:
        return None
    return DataWarning(
        f"the fit has not converged: the rates of {plural(model.unsettled, 'kind')} of error were "
        "still moving by more than a tenth at its last step, so they and their standard errors "
        "are not to be trusted; a second fit with these rates as --prior starts closer",
        Concern.NOT_CONVERGED,
    )


def _sample_size(windows: WindowGraph, work: int) -> int:
    """The windows that `work` pays for, or all of them if those are not twice as many."""
    size = int(np.clip(work // len(windows.graph.checks), *_WINDOWS))
    return len(windows.spacetime) if 2 * size > len(windows.spacetime) else size


def _sample_sizes(windows: WindowGraph) -> Iterator[int]:
    usual = _sample_size(windows, _USUAL_WORK)
    least = max(_FIRST_WORK // len(windows.graph.checks), _WINDOWS[0] // 8)
    yield from (size for size in (usual // _GROWTH**2, usual // _GROWTH) if size >= least)
    work = _USUAL_WORK * _GROWTH ** np.arange(3)
    yield from sorted({_sample_size(windows, int(w)) for w in work if w <= _MOST_WORK})


def _bins(windows: WindowGraph, wanted: int) -> tuple[np.ndarray, int]:
    """The bounds of `wanted` bins of whole windows, or a few more; and the windows in each."""
    t, timeline = windows.spacetime, windows.layout.timeline
    if t.axis == "shots":
        size = max(t.shots // max(wanted, 1), 1)
        return timeline.edges(t.shots, size), size
    size = max(t.count // max(wanted, 1), 1)
    inner = timeline.first + windows.margin + t.step * np.arange(size, t.count, size)
    return np.array([0, *inner, timeline.length(t.shots)]), size * t.shots
