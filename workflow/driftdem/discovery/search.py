"""The search for missing mechanisms, from a record to a larger structure and a list of causes."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from driftdem.checks.foreign import other_events
from driftdem.checks.misfit import ROUGH
from driftdem.checks.paired import Effort, PairedSample
from driftdem.checks.pairs import OUTSIDE, Pairs, measure_pairs
from driftdem.correlators.timeline import Timeline
from driftdem.discovery.causes import causes
from driftdem.discovery.extend import Extension, extended
from driftdem.discovery.sets import HEAVIEST, Found, correlated_sets, single_detectors
from driftdem.errors import DataWarning
from driftdem.events.record import Events
from driftdem.leakage.evidence import LASTING
from driftdem.leakage.fit import LeakFit, fit_leakage
from driftdem.leakage.naming import leaky_qubits, strongest_first
from driftdem.structure.algebra import TINY
from driftdem.structure.model import Structure
from driftdem.structure.names import some
from driftdem.structure.sites import Sites

_SEARCH = Effort(cells=1 << 15, sites=1024, lags=13, bits=1 << 30, windows=1 << 21)
# The chance of any false discovery. These add up to 3%, which leaves room for rough tails.
_PAIRS, _SINGLES = 0.025, 0.005
_EARLY_LAGS = 3  # of the lasting ones, which hold most of leakage's signal
_SURE = 3  # standard errors


def enlarged(
    timeline: Timeline, events: Events, pairs_only: bool
) -> tuple[Structure, dict[str, Any]]:
    """The structure with the mechanisms that were found; and these and their causes, as JSON."""
    s = timeline.structure
    pairs = measure_pairs(timeline, events, _SEARCH, pairs_only)
    if pairs is None or other_events(pairs):
        reason = "the events are not of this model's kind" if pairs else "the record is too short"
        _warn(f"no mechanisms were looked for: {reason}")
        return s, {"samples": 0, "mechanisms": [], "causes": []}
    sample = pairs.sample
    if len(sample.sites) < len(Sites(s)):
        _warn(
            f"only {len(sample.sites):,} of {len(Sites(s)):,} sites were searched for mechanisms "
            "that the model lacks"
        )
    grown = Extension(s, {}, [])
    fit = fit_leakage(timeline, events, pairs_only)
    found: list[Found] = []

    def add(more: list[Found]) -> PairedSample:
        nonlocal grown
        structure, added, guessed = extended(grown.structure, more)
        grown = Extension(structure, grown.added | added, grown.guessed + guessed)
        found.extend([one for one in more if all(one.shape != old.shape for old in found)])
        return replace(sample, windows=replace(sample.windows, structure=structure))

    if (seeds := pairs.significant(_PAIRS)).any():
        heaviest = 2 if pairs_only else HEAVIEST
        leaked = np.zeros(seeds.shape) if fit is None else _leak_bound(pairs, fit)
        sample = add(correlated_sets(pairs, seeds, leaked, heaviest))
        # In the first and last cycles a mechanism shows only part of itself, which is found now.
        pairs = Pairs.of(sample, pairs.basis)
        sample = add(correlated_sets(pairs, seeds & pairs.significant(_PAIRS), leaked, heaviest))
    add(single_detectors(sample, _SINGLES))

    labels = {one: s.labels_of(np.array([at]))[0] for one, at in grown.added.items()}
    if grown.guessed and s.num_observables:
        _warn(
            f"no known errors flip {some(labels[one] for one in grown.guessed)}: these mechanisms "
            "were added as flipping no observable, which may be wrong"
        )
    if left_out := [one for one in found if one not in labels]:
        _warn(
            f"{len(left_out)} of the mechanisms that were found span too much of a loop to be "
            f"added, up to {max(one.shape[-1][0] for one in left_out)} cycles"
        )
    if fit and found:  # a mechanism that was missing may have passed for brief leaks
        fit = fit_leakage(Timeline(grown.structure, timeline.axis), events, pairs_only)
    entries = leaky_qubits(grown.structure, fit.leakage()) if fit else []
    entries += causes(s, found, labels) if found else []
    account = {
        "samples": sample.size,
        "mechanisms": [
            {"detectors": labels[one], "p": one.p, "stderr": one.stderr}
            for one in sorted(labels, key=lambda one: -one.p)
        ],
        "causes": strongest_first(entries),
    }
    return grown.structure, account


def _leak_bound(pairs: Pairs, fit: LeakFit) -> np.ndarray:
    """[lags, sites, sites]: the most that leakage is taken to add to each pair's `parity`.

    It may reach further than the circuit says, so what a pair shows at longer lags counts too.
    """
    sample, early = pairs.sample, slice(LASTING, LASTING + _EARLY_LAGS)
    covariance, stderr, copies = pairs.shapes(OUTSIDE)
    weight = ((copies > 0) / pairs.parity(stderr) ** 2)[early]
    total, norm = (x.sum(axis=0) for x in (weight * pairs.parity(covariance)[early], weight))
    total, norm = total + total.T, norm + norm.T
    lasting = np.where(total > _SURE * np.sqrt(norm), total / norm.clip(TINY), 0)
    # At short lags, leaks too brief to last add about as much again.
    seen = np.where(np.arange(sample.lags) < LASTING, 2, 1)[:, None, None] * lasting
    return ROUGH * np.maximum(2 * fit.pair_cumulants(sample.sites, sample.lags), seen)


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
