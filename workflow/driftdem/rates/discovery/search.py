"""The whole search, from a record to a larger structure and an account of what it gained."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from driftdem.correlators.frames import Frames
from driftdem.errors import DataWarning
from driftdem.events.record import Events
from driftdem.rates.check.names import some
from driftdem.rates.check.pairs import measure_pairs
from driftdem.rates.check.sample import Effort
from driftdem.rates.check.screening import other_events
from driftdem.rates.discovery.causes import causes
from driftdem.rates.discovery.extend import extended
from driftdem.rates.discovery.leakage import leaks
from driftdem.rates.discovery.qubits import qubits_of
from driftdem.rates.discovery.sets import HEAVIEST, correlated_sets, lone_detections
from driftdem.structure.model import Structure
from driftdem.structure.sites import Sites

_SEARCH = Effort(cells=1 << 15, sites=1024, lags=13, bits=1 << 30, tiles=1 << 21)
# The chance of any false discovery. These add up to 3%, which leaves room for rough tails.
_PAIRS, _LONE = 0.025, 0.005


def enlarged(frames: Frames, events: Events, pairs_only: bool) -> tuple[Structure, dict[str, Any]]:
    """The structure with the mechanisms that were found; and these and their causes, as JSON."""
    s = frames.structure
    pairs = measure_pairs(frames, events, _SEARCH, pairs_only)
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
    seeds, qubits, leaking, sets = pairs.significant(_PAIRS), None, [], []
    if seeds.any():
        leaking, leaked = leaks(pairs, qubits := qubits_of(s), seeds)
        sets = correlated_sets(pairs, seeds, leaked, 2 if pairs_only else HEAVIEST)
    first = extended(s, sets)
    within = replace(sample, tiling=replace(sample.tiling, structure=first.structure))
    lone = lone_detections(within, _LONE)
    second = extended(first.structure, lone)

    found = sorted([*sets, *lone], key=lambda one: -one.p)
    labels = {
        one: s.labels_of(np.array([at]))[0] for one, at in (first.added | second.added).items()
    }
    if (guessed := first.guessed + second.guessed) and s.num_observables:
        _warn(
            f"no known errors flip {some(labels[one] for one in guessed)}: these mechanisms were "
            "added as flipping no observable, which may be wrong"
        )
    account = {
        "samples": sample.tiles.size,
        "mechanisms": [
            {"detectors": labels[x], "p": x.p, "stderr": x.stderr} for x in found if x in labels
        ],
        "causes": [],
    }
    if found or leaking:
        account["causes"] = causes(s, found, leaking, qubits or qubits_of(s))
    return second.structure, account


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
