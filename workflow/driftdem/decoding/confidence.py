"""The probability that each prediction is wrong. docs/decoding.md gives the method.

Each shot gets a logical margin. Shots sampled from the fitted model, leakage included, are decoded
and given margins too, and show how often a shot of each margin fails. No true flip is used.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from driftdem.compat.warnings import stored_warnings
from driftdem.decoding.calibration import Calibration, any_wrong
from driftdem.decoding.decoders import on_graph, silent_flips
from driftdem.decoding.margin import margins
from driftdem.decoding.matching import Compile, unpacked
from driftdem.decoding.schedule import Period, over_periods
from driftdem.decoding.windows import cycles_spanned, over_windows
from driftdem.dem.graph import Graph, Window
from driftdem.errors import Concern, DataWarning, warn
from driftdem.events.record import Events
from driftdem.leakage.sampler import LeakSampler
from driftdem.leakage.views import decoder_rates, pauli_rates
from driftdem.rates.table import Rates
from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.edges import edge_table
from driftdem.structure.model import Structure
from driftdem.structure.snapshot import Snapshot
from driftdem.structure.writer import DemWriter

_BLOCK = 48  # cycles of a long shot that share a margin, for mechanisms that span one cycle
_OVERLAP = 3  # such cycles that are read on each side of a block
_TIMES = 4  # of a drifting model, at which it is sampled
_SAMPLED = 0.2  # blocks that are sampled for each block of the record,
_FEWEST, _MOST = 4096, 1 << 16  # within these bounds
_CHEAP = 1 << 27  # mechanisms in all that are sampled however short the record is,
_ENOUGH = 1 << 14  # up to so many blocks, which give each fifth's failure rate to under a point
_MOST_MARGINS = 1 << 21  # of those blocks, over all observables
_FAILURES = 100  # that the calibration wants: they give its mean to 10%
_RAISES = 8  # times that the noise may be doubled to get them
_ERASED = 0.1  # a probability this near to one half erases its detectors
_MISFITS = Concern.MISFIT, Concern.NOT_CONVERGED, Concern.UNEXPLAINED


class _Trial(NamedTuple):
    """A block at one time: the Pauli errors that are sampled, and what the decoder is given."""

    pauli: Snapshot
    decoder: Snapshot
    time: int | None  # of the leakage; None for its mean


def wrong_probability(
    rates: Rates, periods: list[Period], decoder: str, events: Events, flips: np.ndarray
) -> np.ndarray:
    """For each shot, the probability that any of `flips`, the decoder's predictions, is wrong."""
    s, for_decoder = rates.structure, decoder_rates(rates)
    if any(found.kind in _MISFITS for found in stored_warnings(rates.info)):
        message = (
            "the confidence is calibrated on the fitted model, which does not reproduce all of the "
            "record (see the warnings of `estimate`), so shots may fail more often than stated"
        )
        warn(DataWarning(message, Concern.MISFIT))
    repeats, cuts = _blocks(s)
    graph = Graph(s.with_repeats(repeats))
    wrong, independence = np.zeros(flips.shape), 1.0
    if graph.relevant.any():
        margins_of = margins(graph, decoder)
        count = _sample_size(graph.structure, events.shots * (len(cuts) + 1))
        margin, failed, doublings = _sampled(rates, periods, graph, decoder, margins_of, count)
        calibration = Calibration.fit(abs(margin) if cuts else margin, failed, doublings)
        independence = calibration.independence
        if cuts:
            wrong = _over_blocks(for_decoder, periods, decoder, cuts, events, calibration)
        else:
            signs = 1 - 2 * (flips ^ unpacked(silent_flips(s), s.num_observables)).astype(np.int8)
            for shots, margin in over_periods(for_decoder, periods, margins_of, events):
                wrong[shots] = calibration.wrong(margin * signs[shots])
    found = any_wrong(wrong, independence)
    for _, p in s.silent:  # errors that no detector sees
        undone = found if s.num_observables == 1 else 0  # two flips of one observable cancel
        found += min(p, 1 - p) * (1 - found - undone)
    return found


def _blocks(s: Structure) -> tuple[list[int], list[int]]:
    """The cycles of each loop in a block, and the detectors at which a shot is cut into blocks.

    A loop is cut if it is longer than two blocks, and errors in it can flip an observable.
    """
    table, repeats = edge_table(s), []
    cuts: list[int] = []
    repeating = slice(table.bulk.shape[0])
    logical = s.loop_of(s.detectors[table.owner[repeating][table.mask[repeating] > 0], 0])
    for k, loop in enumerate(s.loops):
        block = _BLOCK * cycles_spanned(s, loop)
        is_cut = loop.repeats > 2 * block and k in logical
        repeats.append(block if is_cut else loop.repeats)
        if is_cut:
            step = block * loop.width
            cuts += range(loop.origin + step, loop.end - step // 2, step)
    return repeats, cuts


def _sample_size(block: Structure, blocks: int) -> int:
    """How many blocks to simulate, for a record that holds so many."""
    wanted = max(_SAMPLED * blocks, min(_CHEAP / block.copies.sum(), _ENOUGH), _FEWEST)
    return int(min(wanted, _MOST, _MOST_MARGINS / block.num_observables))


def _over_blocks(
    rates: Rates,
    periods: list[Period],
    decoder: str,
    cuts: list[int],
    events: Events,
    calibration: Calibration,
) -> np.ndarray:
    """[shots, observables]: the probability that an odd number of a shot's blocks fail."""
    s = rates.structure
    widths = [s.loops[k].width * cycles_spanned(s, s.loops[k]) for k in set(s.loop_of(cuts))]
    overlap = _OVERLAP * max(widths)
    cores = {
        Window(max(a - overlap, 0), min(b + overlap, s.num_detectors)): range(a, b)
        for a, b in pairwise([0, *cuts, s.num_detectors])
    }
    windows = list(cores)
    starts = np.array([window.first for window in windows])

    @lru_cache(maxsize=4)
    def compiler(window: Window) -> Compile:
        return margins(Graph(s, window), decoder, cores[window])

    total, erased = np.zeros((events.shots, s.num_observables)), False
    for period in periods:
        model, first = period.model(rates), period.shots.start
        erased |= bool((abs(model.bulk - 0.5) < _ERASED).any())

        def read(window: np.ndarray, shot: np.ndarray, size: int, first: int = first) -> np.ndarray:
            return events.cut(first + shot, starts[window], size)

        for _, shot, margin in over_windows(model, windows, compiler, read, len(period.shots)):
            np.add.at(
                total, first + shot, attenuation(calibration.wrong(abs(margin)).clip(max=0.5))
            )
    if erased:
        message = (
            "a dead readout can join errors that are far apart in a long shot, and the confidence "
            "looks at one block of cycles at a time: its probabilities are lower bounds"
        )
        warn(DataWarning(message))
    return probability(total)


def _sampled(
    rates: Rates, periods: list[Period], graph: Graph, decoder: str, margins_of: Compile, count: int
) -> tuple[np.ndarray, ...]:
    """The margins of `count` simulated blocks, and whether each observable was predicted wrongly.

    A margin is negative where it disagrees with the decoder. If too few fail, further blocks are
    sampled at twice the noise, and so on: the third array says how many times it was doubled.
    """
    s, rng = graph.structure, np.random.default_rng(0)
    trials, writer = (
        list(_trials(rates, periods, s)),
        DemWriter(replace(s, silent=()), as_given=False),
    )
    compile, found, failed, doublings = on_graph(graph, decoder), [], [], []
    leaks = None if rates.leakage is None else LeakSampler(rates, s)
    for doubled in range(_RAISES + 1):
        scale, shots = 2**doubled, count // len(trials) // (4 if doubled else 1)
        for trial in trials:
            sampler = writer.dem(_raised(trial.pauli, scale)).compile_sampler(
                seed=rng.integers(2**63)
            )
            events, actual, _ = sampler.sample(shots, bit_packed=True)
            if leaks:
                by_leaks = leaks.sample(shots, rng, trial.time, scale)
                events, actual = events ^ by_leaks[0], actual ^ by_leaks[1]
            model = _raised(trial.decoder, scale)
            predicted = compile(model)(events)
            signs = 1 - 2 * unpacked(predicted, s.num_observables).astype(np.int8)
            found.append(margins_of(model)(events) * signs)
            failed.append(unpacked(predicted ^ actual, s.num_observables).view(bool))
            doublings.append(np.full(shots, doubled))
        if sum(x.any(axis=1).sum() for x in failed) >= _FAILURES:
            break
    return tuple(map(np.concatenate, (found, failed, doublings)))


def _trials(rates: Rates, periods: list[Period], block: Structure) -> Iterator[_Trial]:
    """The model of a block at evenly spaced times of the record."""
    views = pauli_rates(rates), decoder_rates(rates)
    shortened = block is not rates.structure
    count = _TIMES if len(periods) > 1 or (shortened and rates.bins > 1) else 1
    starts = [period.shots.start for period in periods]
    for part in (np.arange(count) + 0.5) / count:
        period = periods[np.searchsorted(starts, part * periods[-1].shots.stop, side="right") - 1]
        pauli, for_decoder = (period.model(view) for view in views)
        if shortened:
            pauli, for_decoder = (_block_at(x, block, part) for x in (pauli, for_decoder))
        time = period.times[int(part * len(period.times))] if count > 1 else None
        yield _Trial(pauli, for_decoder, period.times[0] if len(period.times) == 1 else time)


def _block_at(snapshot: Snapshot, block: Structure, part: float) -> Snapshot:
    """The block, with the rates that hold this `part` of the way through each loop of a shot."""
    s = snapshot.structure
    repeats = np.array([loop.repeats for loop in s.loops])
    rows = np.searchsorted(np.cumsum(snapshot.runs), np.cumsum(repeats) - (1 - part) * repeats)
    bulk = snapshot.bulk[rows[s.loop_of(s.detectors[: s.bulk, 0])], np.arange(s.bulk)]
    return Snapshot.constant(block, np.append(bulk, snapshot.ends))


def _raised(snapshot: Snapshot, scale: float) -> Snapshot:
    """With every attenuation times `scale`. A probability above one half stays above."""

    def raised(p: np.ndarray) -> np.ndarray:
        low = probability(scale * attenuation(p.astype(float)))
        return np.where(p > 0.5, 1 - low, low)

    return snapshot._replace(bulk=raised(snapshot.bulk), ends=raised(snapshot.ends))
