"""Which model decodes each shot of a record, and the loop that applies it."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from numbers import Integral
from typing import NamedTuple

import numpy as np

from driftdem.decoding.matching import Compile, Decode
from driftdem.decoding.reuse import spans
from driftdem.errors import Concern, DataWarning, InputError, warn
from driftdem.events.record import Events
from driftdem.progress import progress
from driftdem.rates.table import Rates
from driftdem.structure.snapshot import Snapshot
from driftdem.threads import forked

_TASK_BYTES = 1 << 19
_TASKS = 64  # at least so many, if there are shots enough, so that the cores finish together
_GRAIN = 64  # shots that belief matching takes together


class Period(NamedTuple):
    """Shots of the record that share a decoder, and the times of the rates that it is built for."""

    shots: range
    times: range

    def model(self, rates: Rates) -> Snapshot:
        """The mean of the rates over those times."""
        return rates.average(self.times.start, self.times.stop)


def schedule(rates: Rates, events: Events, shot: int | None) -> list[Period]:
    """The periods of a record: one if the model of a `shot` is asked for, or if none differs."""
    length, everything = int(rates.edges[-1]), range(events.shots)
    if shot is not None and (isinstance(shot, bool) or not isinstance(shot, Integral)):
        raise InputError(f"the shot is {shot!r}; it must be a whole number, or -1 for the last")
    varying = rates.axis == "shots" and rates.bins > 1
    if shot is not None and (shot < -1 or (varying and shot >= length)):
        raise InputError(f"there is no shot {shot}: the rates cover 0 to {length - 1}")
    if not varying:
        return [Period(everything, range(length))]
    if shot is not None:
        return [Period(everything, range(shot % length, shot % length + 1))]
    advice = (
        "estimate from the other shots with these rates as --prior, or decode them with the model "
        "of one shot: --shot -1 (shot=-1) takes the last"
    )
    if events.shots != length:
        raise InputError(
            f"the rates vary over {length} shots, but there are {events.shots} to "
            f"decode, so their times are unknown; {advice}"
        )
    if rates.info.get("digest") not in (None, events.digest()):
        message = (
            "these are not the shots that the rates were estimated from (their digest differs), "
            f"yet each is decoded with the rates of the same place in that run; {advice}"
        )
        warn(DataWarning(message, Concern.OTHER_EVENTS))
    return [Period(range(*ends), range(*ends)) for ends in pairwise(spans(rates))]


def over_periods(
    rates: Rates, periods: list[Period], compile: Compile, events: Events, *, fork: bool = True
) -> Iterator[tuple[slice, np.ndarray]]:
    """Decode whole shots, each with its period's model. Gives batches of (shots, outputs)."""

    @lru_cache(maxsize=1)
    def decoder(period: Period) -> Decode:
        return compile(period.model(rates))

    def work(task: tuple[Period, slice]) -> tuple[slice, np.ndarray]:
        period, shots = task
        return shots, decoder(period)(events.block(shots.start, shots.stop))

    step = max(min(_TASK_BYTES // events.row_bytes, events.shots // _TASKS) // _GRAIN, 1) * _GRAIN
    tasks = [
        (period, slice(first, min(first + step, period.shots.stop)))
        for period in periods
        for first in period.shots[::step]
    ]
    return iter(progress(forked(work, tasks) if fork else map(work, tasks), "decoding", len(tasks)))
