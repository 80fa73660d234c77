"""Warnings of broken parts, and of detectors that are silent, random or inverted."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from driftdem.checks.paired import sites_over_time
from driftdem.checks.pairs import Pairs
from driftdem.checks.selection import EXPECTED, silent_throughout
from driftdem.errors import Concern, DataWarning
from driftdem.rates.factored import Fault, faults_of
from driftdem.rates.table import Rates
from driftdem.structure.names import label, percent, place, some
from driftdem.structure.sites import Sites

_SIGNIFICANT = 5  # standard errors
_RANDOM = 0.44  # a detector that fires more often says next to nothing
_QUIET = 0.35  # one that the model has firing less often should not come near one half
_MANY = 0.2  # of the detectors, at which it is no longer a few bad qubits
_ONE_PART = 2  # places whose detectors a single broken qubit makes random, in a matching code
_BROKEN = 0.15  # 1 - 2p of a fault, below which the part is dead or, below minus this, inverted


def broken_parts(rates: Rates) -> list[DataWarning]:
    """A statement of each stuck, dead or inverted part that the rates hold."""
    faults = [fault for fault in faults_of(rates) if fault.z.min() < _BROKEN]
    return [DataWarning(_statement(rates, fault), Concern.DETECTOR) for fault in faults]


def broken_sites(rates: Rates, *, only_stuck: bool = False) -> np.ndarray:
    """The sites whose detectors those parts flip."""
    faults = (x for x in faults_of(rates) if x.z.min() < _BROKEN and (x.stuck or not only_stuck))
    return np.unique([site for x in faults for site in _sites(rates, x)]).astype(int)


def _sites(rates: Rates, fault: Fault) -> np.ndarray:
    """In a small shot, the table's classes are the single copies of the structure's."""
    flipped = Sites(rates.structure).flipped[np.flatnonzero(fault.exponents)]
    return np.unique(flipped[flipped >= 0])


def _statement(rates: Rates, fault: Fault) -> str:
    s = rates.structure
    inverted = not fault.stuck and fault.z.min() < -_BROKEN
    when = _when(rates, fault.z < (-_BROKEN if inverted else _BROKEN))
    if fault.stuck and fault.errors:
        part = f"the readout of qubit {some(map(str, fault.errors[0][1]))}"
    else:  # several operations may fit alike, and `findings` lists them
        part = f"a part at {some(place(s, d) for d in Sites(s).detectors[_sites(rates, fault)])}"
    if inverted:
        return f"{part} is inverted {when}, and is decoded as such; findings says more"
    state = "stuck" if fault.stuck else "dead"
    return f"{part} is {state} {when}, so its checks are erased for the decoder; findings says more"


def _when(rates: Rates, bins: np.ndarray) -> str:
    """The times of the marked bins, in words."""
    bounds = rates.edges[np.flatnonzero(np.diff(bins, prepend=False, append=False))]
    unit = "shot" if rates.axis == "shots" else "cycle"
    if bins.all():
        return "throughout"
    if len(bounds) > 2:
        return f"{len(bounds) // 2} times from {unit} {bounds[0]:,} to {bounds[-1]:,}"
    return f"from {unit} {bounds[0]:,} " + ("on" if bins[-1] else f"to {bounds[1]:,}")


def faulty_detectors(pairs: Pairs, explained: np.ndarray, selected: bool) -> list[DataWarning]:
    """Detectors that fire far from how the prior has them, outside the `explained` sites.

    In a record that looks post-`selected`, silent detectors have had their warning.
    """
    return [DataWarning(text, Concern.DETECTOR) for text in _faulty(pairs, explained, selected)]


def _faulty(pairs: Pairs, explained: np.ndarray, selected: bool) -> Iterator[str]:
    sample, s = pairs.sample, pairs.sample.structure
    fired, n, expected = sample.fired, sample.size, pairs.prior[0]
    if not fired.any():
        yield (
            f"no detector fired in {n:,} samples: the rates may be only upper bounds, and if "
            "shots were post-selected on every detector they show nothing"
        )
        return
    named, unexplained = partial(_named, pairs), ~np.isin(sample.sites, explained)

    usual = np.median(fired[expected > 0] / expected[expected > 0]) if expected.any() else 0
    silent = unexplained & (fired == 0) & (n * usual * expected > EXPECTED)
    # A site that is silent in some rounds only is left to `check_post_selection`.
    site = sites_over_time(s, sample.detectors[sample.present])
    silent[sample.present] &= silent_throughout(site, fired[sample.present] == 0)
    if silent.any() and not selected:
        names, places = named(silent)
        yield (
            f"{names} never fired in {n:,} samples, where "
            f"{percent(usual * expected[silent].mean())} would be in line with the others: is a "
            f"qubit stuck or not read at {some(places)}, or were the shots post-selected "
            "(--post_selected)?"
        )

    inverted = unexplained & (fired > _above_half(n)) & (expected < 0.5)
    if inverted.any():
        names, places = named(inverted)
        always = fired[inverted].min() == 1
        often = "always" if always else f"in {_span(fired[inverted])} of samples"
        yield f"{names} fired {often}: is a readout or the reference inverted at {some(places)}?"

    # Inverted for half of the record, a detector looks random on average. The blocks tell.
    per_block = n // len(sample.counts)
    peak = sample.counts.max(axis=0) / per_block
    quiet = unexplained & (expected < _QUIET) & ~inverted
    sometimes = quiet & (peak > _above_half(per_block, _SIGNIFICANT + 1))
    if sometimes.any():
        names, places = named(sometimes)
        yield (
            f"{names} fired in up to {percent(peak[sometimes].max())} of samples in part of the "
            f"record: is a readout inverted or stuck at {some(places)} for a time?"
        )

    high = fired > np.maximum(_RANDOM, expected + _SIGNIFICANT / 2 / np.sqrt(n))
    if (random := quiet & high & ~sometimes).any():
        names, places = named(random)
        share = random.sum() / sample.present.sum()
        if share > _MANY and len(places) > _ONE_PART:
            yield (
                f"{percent(share)} of the detectors fired near 50% of the time, at "
                f"{some(places)}: these may be raw syndromes or measurements, not detection events"
            )
        else:
            yield (
                f"{names} fired near 50% of the time ({_span(fired[random])}), which says next to "
                f"nothing of errors: is a qubit dead, leaked or badly read at {some(places)}?"
            )


def _above_half(samples: int, sigmas: float = _SIGNIFICANT) -> float:
    """The detection fraction from which a detector surely fires more often than not."""
    return max(1 - _RANDOM, 0.5 + sigmas / 2 / np.sqrt(samples))


def _named(pairs: Pairs, marked: np.ndarray) -> tuple[str, list[str]]:
    """The first marked detector of each site, as text; and their distinct places."""
    sample, s = pairs.sample, pairs.sample.structure
    first = np.where(marked, sample.detectors, s.num_detectors).min(axis=0)
    detectors = np.sort(first[marked.any(axis=0)]).tolist()
    names = some(label(s, d) for d in detectors)
    if marked.sum() > len(detectors):
        names += f" ({marked.sum():,} detectors with their later cycles)"
    return names, list(dict.fromkeys(place(s, d) for d in detectors))


def _span(fractions: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(map(percent, (fractions.min(), fractions.max()))))
