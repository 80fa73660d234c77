"""The `auto` method: calibrated expectation-maximisation. docs/auto.md derives it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from driftdem.correlators.counts import count_ends
from driftdem.correlators.timeline import Timeline
from driftdem.drift.significance import LEVEL
from driftdem.errors import warn
from driftdem.events.record import Events
from driftdem.fit.chip import ChipSeries, fit_chip
from driftdem.fit.factors import CHIP, product
from driftdem.fit.faults import KnownFaults, diagnosed, gross_and_unexplained
from driftdem.fit.layout import Layout
from driftdem.fit.model import Fitting
from driftdem.fit.outside import rebalanced
from driftdem.fit.sample import Sample, Tiles
from driftdem.fit.support import measure_support
from driftdem.fit.thinning import factored
from driftdem.progress import progress
from driftdem.rates.table import HIGHEST, Rates
from driftdem.structure.model import Structure
from driftdem.structure.project import is_matchable
from driftdem.windows.estimates import end_rates

# The work of a pass is the links of a tile times the tiles: about a nanosecond each.
_FIRST_WORK = 1 << 24  # the first steps are long and need little data
_USUAL_WORK = 1 << 29  # always spent
_MOST_WORK = 1 << 33  # spent only as far as precision asks for it
_GROWTH = 4  # of the sample, which halves the errors
_PRECISE = 0.08  # relative error of a typical rate, which costs a decoder 0.5% more failures
_TILES = (256, 1 << 22)  # in a sample: enough to step on, and few enough to index
_BINS = (1024, 1 << 14)  # of time: the least wanted, and the most
_MOST_CELLS = 1 << 22  # units times bins


def auto(structure: Structure, events: Events, axis: str) -> Rates:
    """Estimate with nothing to tune: a static model unless the events show drift."""
    diagnosis = diagnosed(Timeline(structure, axis), events)
    structure, known = diagnosis.structure, KnownFaults.of(diagnosis)
    frames, p_value = Timeline(structure, axis), float(diagnosis.p_values.min())
    high, layout = structure.prior > 0.5, Layout(frames)
    length = frames.length(events.shots)
    wanted = int(np.clip(length // _BINS[0], *_BINS)) if diagnosis.p_values.min() < LEVEL else 1
    tiles = Tiles.of(layout, events.shots, wanted)
    usual = _sample_size(tiles, _USUAL_WORK)
    if usual < len(tiles.tiling):  # every bin gets a tile of the rough sample before it
        wanted = min(wanted, usual // _GROWTH)
    edges, per_bin = _bins(tiles, min(wanted, _MOST_CELLS // len(layout.classes)))

    model = Fitting.of(layout, len(edges) - 1, drifts=diagnosis.still_drifts)
    sizes = list(_sample_sizes(tiles))
    matchable = is_matchable(structure)
    if usual < len(tiles.tiling) and not matchable:
        model.levels.support = measure_support(frames, events)
    if model.levels.support:  # a larger sample would add little to it
        sizes = [size for size in sizes if size <= usual]
    added = known.probabilities(edges, layout.classes)
    for size in progress(sizes, "fitting"):
        sample = Sample.of(tiles, events, high, added, size, per_bin)
        model.fit(sample, rough=size < usual)
        far = 2 * _GROWTH * size <= len(tiles.tiling)  # or else the next sample is everything
        if size >= usual and far and model.error() < _PRECISE:
            break

    fitted, local = model.levels.p, list(model.factors.values())[CHIP in model.factors :]
    mean = np.minimum(fitted * model.drift.mean(axis=1)[layout.unit], HIGHEST)
    shift = rebalanced(sample, mean) / mean if matchable else np.ones(len(mean))
    level, spread = fitted * shift, model.levels.spread + (1 - 1 / shift).clip(-1, 1) ** 2
    drift = product(local, model.drift.shape)
    chip = fit_chip(layout, events, high, known, level, drift, edges, drifts=model.drifts)
    if chip is None:
        chip, local = ChipSeries(edges[[0, -1]], np.ones(1), np.zeros(1)), [*model.factors.values()]
    edges, table = factored(layout, high, level, spread, chip, local, edges, known)
    warn(gross_and_unexplained(diagnosis))
    if (shift != 1).any():
        table = replace(table, moved=shift.astype(np.float32))
    ends = np.zeros((0, 2))
    if axis == "rounds":
        ends = end_rates(structure, table.at([0, -1]), count_ends(structure, events))
    info = {"method": "auto", "axis": axis, "shots": events.shots, "p_value": p_value, "clipped": 0}
    info["sampled"] = size / len(tiles.tiling)
    apart = structure.copies > 1 if axis == "shots" else None
    return Rates(structure, axis, edges, table, ends, info, diagnosis.counts, apart)


def _sample_size(tiles: Tiles, work: int) -> int:
    """The tiles that `work` pays for, or all of them if those are not twice as many."""
    size = int(np.clip(work // len(tiles.graph.checks), *_TILES))
    return len(tiles.tiling) if 2 * size > len(tiles.tiling) else size


def _sample_sizes(tiles: Tiles) -> Iterator[int]:
    usual = _sample_size(tiles, _USUAL_WORK)
    least = max(_FIRST_WORK // len(tiles.graph.checks), _TILES[0] // 8)
    yield from (size for size in (usual // _GROWTH**2, usual // _GROWTH) if size >= least)
    work = _USUAL_WORK * _GROWTH ** np.arange(3)
    yield from sorted({_sample_size(tiles, int(w)) for w in work if w <= _MOST_WORK})


def _bins(tiles: Tiles, wanted: int) -> tuple[np.ndarray, int]:
    """The bounds of `wanted` bins of whole tiles, or a few more; and the tiles in each."""
    t, frames = tiles.tiling, tiles.layout.frames
    if t.axis == "shots":
        size = max(t.shots // max(wanted, 1), 1)
        return frames.edges(t.shots, size), size
    size = max(t.count // max(wanted, 1), 1)
    inner = frames.first + tiles.margin + t.step * np.arange(size, t.count, size)
    return np.array([0, *inner, frames.length(t.shots)]), size * t.shots
