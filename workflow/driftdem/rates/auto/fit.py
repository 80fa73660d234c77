"""The `auto` method: calibrated expectation-maximisation. docs/auto.md derives it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from driftdem.correlators.activity import measure_activity
from driftdem.correlators.counts import count_ends
from driftdem.correlators.frames import Frames
from driftdem.events.record import Events
from driftdem.progress import progress
from driftdem.rates.auto.calibration import Bias, measure_bias
from driftdem.rates.auto.chip import fit_chip
from driftdem.rates.auto.factors import Factor, choose
from driftdem.rates.auto.layout import Layout
from driftdem.rates.auto.levels import Levels
from driftdem.rates.auto.sample import Sample, Tiles
from driftdem.rates.auto.thinning import factored
from driftdem.rates.checks import above_half
from driftdem.rates.shapes.significance import LEVEL, p_values, standardise
from driftdem.rates.table import Rates
from driftdem.rates.windows import end_rates
from driftdem.structure.model import Structure

# The work of a pass is the links of a tile times the tiles: about a nanosecond each.
_FIRST_WORK = 1 << 24  # the first steps are long and need little data
_USUAL_WORK = 1 << 29  # always spent
_MOST_WORK = 1 << 34  # spent only as far as precision asks for it
_GROWTH = 4  # of the sample, which halves the errors
_PRECISE = 0.05  # relative error of a typical rate, which costs a decoder 0.2% more failures
_TILES = (256, 1 << 22)  # in a sample: enough to step on, and few enough to index
_BINS = (1024, 1 << 14)  # of time: the least wanted, and the most
_MOST_CELLS = 1 << 22  # units times bins
_MOST_STEPS = 24  # on one sample
_SETTLED = 0.2  # root-mean-square step, in standard errors
_STALE = 0.1  # relative movement of the rates after which the bias is measured again
DEBUG = False


def auto(structure: Structure, events: Events, axis: str) -> Rates:
    """Estimate with nothing to tune: a static model unless the events show drift."""
    frames = Frames(structure, axis)
    activity = measure_activity(frames, events)
    p_value = float(p_values(standardise(activity, axis)).min())
    high, layout = above_half(structure, axis, activity), Layout(frames)
    length = frames.length(events.shots)
    wanted = int(np.clip(length // _BINS[0], *_BINS)) if p_value < LEVEL else 1
    tiles = Tiles.of(layout, events.shots, wanted)
    usual = _sample_size(tiles, _USUAL_WORK)
    edges, per_bin = _bins(tiles, min(wanted, usual // 2, _MOST_CELLS // len(layout.classes)))

    model = _Model(Levels.of(layout), np.ones((len(layout.classes), len(edges) - 1), np.float32))
    for size in progress(_sample_sizes(tiles), "fitting"):
        model.fit(
            Sample.of(tiles, events, high, size, per_bin), drifts=size >= usual, rough=size < usual
        )
        if size >= usual and model.error < _PRECISE:
            break

    local = [f for f in model.factors if len(f.x) > 1]
    drift = np.prod([np.ones_like(model.drift), *(f.by_unit() for f in local)], axis=0)
    chip = fit_chip(layout, events, high, model.levels.p, drift, edges)
    edges, table = factored(layout, high, model.levels.p, model.spread, chip, local, edges)
    ends = np.zeros((0, 2))
    if axis == "rounds":
        ends = end_rates(structure, table.at([0, -1]), count_ends(structure, events))
    info = {"method": "auto", "axis": axis, "shots": events.shots, "p_value": p_value, "clipped": 0}
    info["sampled"] = size / len(tiles.tiling)
    apart = structure.copies > 1 if axis == "shots" else None
    return Rates(structure, axis, edges, table, ends, info, activity, apart)


@dataclass(eq=False)
class _Model:
    levels: Levels
    drift: np.ndarray  # [units, bins]: the product of the factors
    factors: list[Factor] = field(default_factory=list)
    spread: np.ndarray = field(
        default_factory=lambda: np.ones(())
    )  # of the levels, with the bias's
    error: float = 1.0  # relative, of a typical rate
    twins: int = 0

    def fit(self, sample: Sample, *, drifts: bool, rough: bool) -> None:
        """Step until the rates settle on this sample."""
        levels, layout = self.levels, self.levels.layout
        bias: Bias | None = None
        moved, active = 0.0, 0
        for step in range(_MOST_STEPS):
            level, drift = levels.p, self.drift
            if bias is None or moved > _STALE:
                bias, moved = measure_bias(sample, level, drift, self.twins), 0.0
                self.twins += 1
            tally = bias.removed(sample.infer(level, drift), layout.unit)
            levels.update(tally)
            self.spread = levels.spread + (bias.spread / tally.sharp**2)[layout.unit]
            weight = level / level.sum()
            by_unit = np.bincount(layout.unit, weight)
            change, variance = weight @ np.log(levels.p / level) ** 2, weight @ self.spread
            if drifts and drift.shape[1] > 1:
                if not self.factors:
                    self.factors = choose(layout, levels.sources(), tally)
                else:
                    active = max(active, self.started)
                active += 1
                self.started = active
                self.drift = np.ones_like(drift)
                for factor in self.factors[:active]:
                    tally = factor.update(tally)
                    each = factor.by_unit()
                    self.drift *= each
                    variance += by_unit @ (factor.weights.power(2).T @ factor.variance.mean(axis=1))
                change += by_unit @ ((self.drift - drift) ** 2).mean(axis=1)
            moved += np.sqrt(change)
            self.error = np.sqrt(variance)
            if DEBUG:
                import time

                print(
                    f"{time.process_time():.2f}",
                    len(sample),
                    step,
                    f"change {np.sqrt(change):.4f} error {self.error:.4f} twins {self.twins}",
                    [(len(f.x), int((np.ptp(f.x, axis=1) > 0.05).sum())) for f in self.factors],
                )
            if (
                active >= len(self.factors)
                and np.sqrt(change) < _SETTLED * (2 if rough else 1) * self.error
            ):
                return


def _sample_size(tiles: Tiles, work: int) -> int:
    """The tiles that `work` pays for, or all of them if those are not twice as many."""
    size = int(np.clip(work // len(tiles.graph.checks), *_TILES))
    return len(tiles.tiling) if 2 * size > len(tiles.tiling) else size


def _sample_sizes(tiles: Tiles) -> Iterator[int]:
    usual = _sample_size(tiles, _USUAL_WORK)
    least = max(_FIRST_WORK // len(tiles.graph.checks), _TILES[0] // 8)
    yield from (size for size in (usual // _GROWTH**2, usual // _GROWTH) if size >= least)
    work = _USUAL_WORK * _GROWTH ** np.arange(4)
    yield from sorted({_sample_size(tiles, min(int(w), _MOST_WORK)) for w in work})


def _bins(tiles: Tiles, wanted: int) -> tuple[np.ndarray, int]:
    """The bounds of at least `wanted` bins of whole tiles, if there are so many; and their tiles."""
    t, frames = tiles.tiling, tiles.layout.frames
    if t.axis == "shots":
        size = max(t.shots // max(wanted, 1), 1)
        return frames.edges(t.shots, size), size
    size = max(t.count // max(wanted, 1), 1)
    inner = frames.first + tiles.margin + t.step * np.arange(size, t.count, size)
    return np.array([0, *inner, frames.length(t.shots)]), size * t.shots
