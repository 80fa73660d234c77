"""Decode each shot with the model of its own time."""

import warnings
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np

from driftdem.decoding.decoders import compiler
from driftdem.decoding.matchable import check_matchable
from driftdem.decoding.matching import Decode, unpacked
from driftdem.decoding.names import BUILT_IN
from driftdem.decoding.reuse import spans
from driftdem.decoding.windows import WindowDecoder, cuts_of, is_long
from driftdem.errors import DataWarning, InputError, warn
from driftdem.events.rearrange import fitted_to
from driftdem.events.record import Events
from driftdem.leakage.views import decoder_rates
from driftdem.progress import progress
from driftdem.rates.table import Rates
from driftdem.structure.model import Structure
from driftdem.structure.snapshot import Snapshot
from driftdem.threads import forked

_TASK_BYTES = 1 << 19
_TASKS = 64  # at least so many, if there are shots enough, so that the cores finish together
_GRAIN = 64  # shots that belief matching takes together


def predict(
    rates: Rates, events: Events | np.ndarray, *, decoder: Any = "matching", shot: int | None = None
) -> np.ndarray:
    """Predict the observable flips, as booleans of shape (shots, observables).

    `decoder` is "matching", "correlated", "belief", a sinter decoder or the name of one. With rates
    that vary over shots, `events` must be the shots that they describe. Any other shots are decoded
    with the model of one `shot`; -1 is the last.
    """
    s = rates.structure
    events = fitted_to(s, events)
    bounds, model = _schedule(decoder_rates(rates), events, shot)
    if not s.num_observables:
        return np.zeros((events.shots, 0), bool)
    periods = [range(*ends) for ends in pairwise(bounds)]
    if decoder in BUILT_IN:
        check_matchable(s, decoder)
        if is_long(s) and (cuts := cuts_of(usual := model(range(events.shots)))):
            windows = WindowDecoder(usual, cuts, decoder)
            flips = np.concatenate([windows.decode(model(x), events, x) for x in periods])
            return unpacked(flips, s.num_observables).view(bool)
    return unpacked(_whole(s, decoder, model, events, periods), s.num_observables).view(bool)


def _schedule(
    rates: Rates, events: Events, shot: int | None
) -> tuple[list[int], Callable[[range], Snapshot]]:
    """The shots at which the model changes, and the model of any range of shots."""
    varying = rates.axis == "shots" and rates.bins > 1
    if shot is not None and (isinstance(shot, bool) or not isinstance(shot, Integral)):
        raise InputError(f"the shot is {shot!r}; it must be a whole number, or -1 for the last")
    if shot is not None or not varying:
        snapshot = rates.snapshot(shot)
        return [0, events.shots], lambda shots: snapshot
    advice = "decode other shots with the model of one shot: --shot -1 (shot=-1) takes the last"
    if events.shots != rates.edges[-1]:
        raise InputError(
            f"the rates vary over {rates.edges[-1]} shots, but there are {events.shots} to "
            f"decode, so their times are unknown; {advice}"
        )
    if rates.info.get("digest") not in (None, events.digest()):
        warnings.warn(
            "these are not the shots that the rates were estimated from (their digest differs), "
            f"yet each is decoded with the rates of the same place in that run; {advice}",
            DataWarning,
            stacklevel=3,
        )
    return spans(rates), lambda shots: rates.average(shots.start, shots.stop)


def _whole(
    structure: Structure,
    decoder: Any,
    model: Callable[[range], Snapshot],
    events: Events,
    periods: list[range],
) -> np.ndarray:
    compile = compiler(structure, decoder, discards=True)

    @lru_cache(maxsize=1)
    def built(period: range) -> Decode:
        return compile(model(period))

    def work(task: tuple[range, slice]) -> tuple[slice, np.ndarray]:
        period, shots = task
        return shots, built(period)(events.block(shots.start, shots.stop))

    step = max(min(_TASK_BYTES // events.row_bytes, events.shots // _TASKS) // _GRAIN, 1) * _GRAIN
    tasks = [(x, slice(first, min(first + step, x.stop))) for x in periods for first in x[::step]]
    # A decoder that the caller made may hold threads or a GPU, which do not survive a fork.
    results = forked(work, tasks) if isinstance(decoder, str) else map(work, tasks)
    size, discards = -(-structure.num_observables // 8), 0
    flips = np.zeros((events.shots, size), np.uint8)
    for shots, predicted in progress(results, "decoding", len(tasks)):
        flips[shots] = predicted[:, :size]
        discards += np.count_nonzero(predicted[:, size:])
    if discards:
        message = (
            f"the decoder flags {discards:,} of {events.shots:,} shots as discards; their "
            "predictions are given all the same, and count towards the failures"
        )
        warn(DataWarning(message))
    return flips
