"""Decode each shot with the model of its own time."""

from itertools import pairwise
from typing import Any

import numpy as np

from driftdem.decoding.decoders import compiler
from driftdem.dem.graph import LEAST
from driftdem.errors import InputError
from driftdem.events.rearrange import fitted_to
from driftdem.events.record import Events
from driftdem.limits import MAX_UNROLLED
from driftdem.progress import progress
from driftdem.rates.table import Rates
from driftdem.structure.mechanisms import combined
from driftdem.structure.snapshot import Snapshot

_CHUNK_BYTES = 1 << 20


def predict(rates: Rates, events: Events | np.ndarray, *, decoder: Any = "matching") -> np.ndarray:
    """Predict the observable flips, as booleans of shape (shots, observables).

    `decoder` is "matching", "correlated", a sinter decoder or the name of one. With rates that
    vary over shots, `events` must be the shots that they describe.
    """
    s = rates.structure
    events = fitted_to(s, events)
    if (size := sum(c.repeats for c in s.classes)) > MAX_UNROLLED:
        raise InputError(f"a shot has {size:,} mechanisms; decoding is limited to {MAX_UNROLLED:,}")
    spans = [0, events.shots]
    if rates.axis == "shots" and len(rates.p) > 1:
        if events.shots != rates.edges[-1]:
            raise InputError(
                f"the rates vary over {rates.edges[-1]} shots, but there are {events.shots} to "
                "decode, so their times are unknown"
            )
        changes = np.flatnonzero((rates.p[1:] != rates.p[:-1]).any(axis=1)) + 1
        spans = [0, *rates.edges[changes].tolist(), events.shots]
    compile = compiler(s, decoder)
    step = max(_CHUNK_BYTES // events.row_bytes, 1)
    pieces = [
        (shot, min(shot + step, last), shot == first)
        for first, last in pairwise(spans)
        for shot in range(first, last, step)
    ]
    flips = np.zeros((events.shots, s.num_observables), bool)
    for first, last, fresh in progress(pieces if s.num_observables else [], "decoding"):
        if fresh:
            snapshot, detectors, observables = _below_half(rates.snapshot(first))
            decode = compile(snapshot)
        packed = decode(events.block(first, last) ^ detectors)
        bits = np.unpackbits(packed, axis=1, count=s.num_observables, bitorder="little")
        flips[first:last] = bits ^ observables
    return flips


def _below_half(snapshot: Snapshot) -> tuple[Snapshot, np.ndarray, np.ndarray]:
    """Assume that each mechanism above one half happened, so that no decoder need take one.

    Returns the model of departures from that, and the detectors and observables that it flips.
    """
    s, runs, bulk, ends = snapshot
    detectors = np.zeros(s.num_detectors, bool)
    mask = 0
    high = np.append((bulk > 0.5).any(axis=0), ends > 0.5)
    for c in np.flatnonzero(high):
        cycles = (
            np.flatnonzero(np.repeat(bulk[:, c] > 0.5, runs)) if c < s.bulk else np.zeros(1, int)
        )
        for d in s.classes[c].detectors:
            detectors[d + s.loop.width * cycles] ^= True
        mask ^= combined(s.classes[c].variants[0].pieces).observables * (len(cycles) % 2)
    bulk, ends = (np.clip(np.minimum(p, 1 - p), LEAST, 0.499999) for p in (bulk, ends))
    observables = np.array([mask >> k & 1 for k in range(s.num_observables)], np.uint8)
    return Snapshot(s, runs, bulk, ends), np.packbits(detectors, bitorder="little"), observables
