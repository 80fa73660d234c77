"""Rates over the rounds of several loops: each is estimated alone, and the results are joined."""

from collections.abc import Callable

import numpy as np

from driftdem.correlators.counts import count_ends
from driftdem.correlators.detections import DetectionCounts, detection_bins
from driftdem.correlators.loops import SingleLoop, joint_series, single_loops
from driftdem.correlators.parities import count_parities
from driftdem.correlators.timeline import Timeline
from driftdem.errors import DataWarning, InputError, collected_warnings, warn
from driftdem.events.record import Events
from driftdem.rates.forward import expected_fractions
from driftdem.rates.table import GUESS_ERROR, Rates, Table
from driftdem.structure.algebra import attenuation, probability
from driftdem.structure.model import Structure
from driftdem.structure.names import some
from driftdem.windows.estimates import UNKNOWN, measured_ends

Estimator = Callable[[Structure, Events], Rates]

_MOST_CELLS = 1 << 25  # of the joined table, 270 MB: it has every loop's columns at all times
_FEWEST_CYCLES = 4  # whole ones, from which a variance can still be measured


def over_loops(estimator: Estimator, structure: Structure, events: Events) -> Rates:
    """Apply an estimator that knows one loop on the rounds axis to a structure with several.

    Outside its own loop, a column holds its nearest value. A loop that is too short for the
    estimator keeps its prior, with a warning. `info` is that of the longest loop.
    """
    parts = single_loops(structure)
    found, untracked = [], []
    for part in parts:
        longest = part.origin == structure.loop.origin
        try:
            if not longest and len(Timeline(part.structure, "rounds").times(1)) < _FEWEST_CYCLES:
                raise InputError("the loop is too short")
            found.append(_estimated(estimator, part, events))
        except InputError as error:
            if longest:
                raise
            found.append(_prior(part.structure))
            untracked.append((_cycles(part), error))
    if untracked:
        where = some(cycles for cycles, _ in untracked)
        message = f"cycles {where} keep their prior and are not tracked: {untracked[0][1]}"
        warn(DataWarning(message))
    edges, table = _joined(structure, parts, found)
    info = max(found, key=lambda rates: rates.structure.loop.repeats).info
    info = info | {"clipped": sum(rates.info.get("clipped", 0) for rates in found)}
    ends = _guessed_ends(structure, parts, found)
    if not info.get("causal"):
        ends = measured_ends(ends, count_ends(structure, events))
    return Rates(
        structure, "rounds", edges, table, ends, info, _detection_counts(structure, events)
    )


def _estimated(estimator: Estimator, part: SingleLoop, events: Events) -> Rates:
    """One loop's rates, with its cycles named in each of its warnings."""
    with collected_warnings() as found:
        rates = estimator(part.structure, part.events(events))
    warn(*(DataWarning(f"in cycles {_cycles(part)}, {w}", w.kind) for w in found))
    return rates


def _cycles(part: SingleLoop) -> str:
    return f"{part.start}-{part.stop - 1}"


def _prior(s: Structure) -> Rates:
    table = Table(s.prior[None], np.full((1, s.bulk), UNKNOWN))
    edges = np.array([0, s.cycles])
    return Rates(s, "rounds", edges, table, np.zeros((0, 2)))


def _joined(s: Structure, parts: list[SingleLoop], found: list[Rates]) -> tuple[np.ndarray, Table]:
    """A row wherever any loop's rates have one, or every few of them if that makes too many."""
    own = [
        part.start + rates.edges[rates.edges < part.stop - part.start]
        for part, rates in zip(parts, found, strict=True)
    ]
    step = -(-sum(map(len, own)) * s.bulk // _MOST_CELLS)
    times = np.concatenate([starts[::step] for starts in own])
    table = Table(*np.empty((2, len(times), s.bulk), np.float32))
    for part, rates in zip(parts, found, strict=True):
        when = np.clip(times, part.start, part.stop - 1) - part.start
        rows, which = np.unique(rates.row(when), return_inverse=True)
        table.p[:, part.columns] = rates.at(rows)[which]
        table.stderr[:, part.columns] = rates.table.errors(rows)[which]
    return np.concatenate([[0], times[1:], [s.cycles]]), table


def _guessed_ends(s: Structure, parts: list[SingleLoop], found: list[Rates]) -> np.ndarray:
    """Rates outside the loops: each prior, scaled as the preceding loop is (or the first)."""
    times, prior = s.cycle_of(s.detectors[s.bulk :, 0]), s.prior[s.bulk :]
    nearest = np.searchsorted([part.start for part in parts[1:]], times, side="right")
    ratio = np.ones(len(times))
    for k, (part, rates) in enumerate(zip(parts, found, strict=True)):
        rows = rates.row(np.clip(times[nearest == k], part.start, part.stop - 1) - part.start)
        expected = max(attenuation(part.structure.prior).sum(), 1e-12)
        ratio[nearest == k] = attenuation(rates.at(rows).astype(float)).sum(axis=1) / expected
    p = probability(attenuation(prior) * ratio)
    return np.column_stack([np.where(prior > 0.5, 1 - p, p), GUESS_ERROR * p])


def _detection_counts(s: Structure, events: Events) -> DetectionCounts:
    """The loops' detection counts on one grid of time, so that a change between two of them shows.

    Loops may differ by design. So a cycle's exposure is what the prior expects of it.
    """
    ends, series = joint_series(s)
    edges = detection_bins(s.cycles, len(ends))
    samples, copies = np.zeros(len(edges) - 1, np.int64), np.ones(len(ends), np.int64)
    counts = np.zeros((len(samples), len(ends)), np.int64)
    exposure = np.zeros(counts.shape, np.float32)
    for part, own in series.items():
        timeline, local = Timeline(part.structure, "rounds"), edges - part.start
        odd = count_parities(timeline, part.events(events), part.parity_subsets.subsets, local)
        counts[:, own] += (odd @ part.parity_subsets.pool.T).astype(np.int64)
        samples += (inside := timeline.samples(events.shots, local))
        expected = expected_fractions(_prior(part.structure), np.zeros(1, int))[0]
        exposure[:, own] += np.outer(
            inside, np.maximum(expected, 1e-12) * part.parity_subsets.copies
        )
        copies[own] = np.maximum(copies[own], part.parity_subsets.copies)
    return DetectionCounts(edges, samples, counts, ends, copies, exposure)
