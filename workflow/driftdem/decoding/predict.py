"""Decode each shot with the model of its own time."""

from typing import Any, Literal, overload

import numpy as np

from driftdem.checks.layout import check_bit_order
from driftdem.decoding.decoders import compiler
from driftdem.decoding.matchable import check_matchable
from driftdem.decoding.matching import unpacked
from driftdem.decoding.names import BUILT_IN
from driftdem.decoding.schedule import Period, over_periods, schedule
from driftdem.decoding.windows import WindowDecoder, cuts_of, is_long
from driftdem.errors import DataWarning, InputError, warn
from driftdem.events.rearrange import fitted_to
from driftdem.events.record import Events, as_events
from driftdem.leakage.views import decoder_rates
from driftdem.rates.table import Rates, require_rates


@overload
def predict(
    rates: Rates,
    events: Events | np.ndarray,
    *,
    decoder: Any = ...,
    shot: int | None = ...,
    return_confidence: Literal[False] = ...,
) -> np.ndarray: ...


@overload
def predict(
    rates: Rates,
    events: Events | np.ndarray,
    *,
    decoder: Any = ...,
    shot: int | None = ...,
    return_confidence: Literal[True],
) -> tuple[np.ndarray, np.ndarray]: ...


def predict(
    rates: Rates,
    events: Events | np.ndarray,
    *,
    decoder: Any = "matching",
    shot: int | None = None,
    return_confidence: bool = False,
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """Predict the observable flips, as booleans of shape (shots, observables).

    `decoder` is "matching", "correlated", "belief", a sinter decoder or the name of one. With rates
    that vary over shots, `events` must be the shots that they describe. Any other shots are decoded
    with the model of one `shot`; -1 is the last.

    With `return_confidence` the result is a pair: the flips, and for each shot the probability that
    any of its observables is predicted wrongly. That needs a built-in decoder.
    """
    require_rates(rates)
    if return_confidence and decoder not in BUILT_IN:
        raise InputError(f"a confidence is given for the decoders {', '.join(BUILT_IN)} only")
    s, for_decoder = rates.structure, decoder_rates(rates)
    as_given = as_events(events, s.num_detectors)
    events = fitted_to(s, as_given)
    periods = schedule(for_decoder, events, shot)
    if not s.num_observables:
        nothing = np.zeros((events.shots, 0), bool)
        return (nothing, np.zeros(events.shots)) if return_confidence else nothing
    if rates.info.get("digest") != events.digest():  # `estimate` has checked its own record
        warn(check_bit_order(s, as_given))
    flips = unpacked(_decoded(for_decoder, periods, decoder, events), s.num_observables).view(bool)
    if not return_confidence:
        return flips
    from driftdem.decoding.confidence import wrong_probability  # Numba is slow to import

    return flips, wrong_probability(rates, periods, decoder, events, flips)


def _decoded(rates: Rates, periods: list[Period], decoder: Any, events: Events) -> np.ndarray:
    """The packed flips of every shot, decoded in windows if shots are long and the decoder can."""
    s = rates.structure
    if decoder in BUILT_IN:
        check_matchable(s, decoder)
    if decoder in BUILT_IN and is_long(s):
        mean = rates.average(periods[0].times.start, periods[-1].times.stop)
        cuts = cuts_of(mean)
        if cuts:
            windows = WindowDecoder(mean, cuts, decoder)
            models = [mean] if len(periods) == 1 else (x.model(rates) for x in periods)
            pairs = zip(models, periods, strict=True)
            return np.concatenate([windows.decode(model, events, x.shots) for model, x in pairs])

    size, discards = -(-s.num_observables // 8), 0
    flips, compile = np.zeros((events.shots, size), np.uint8), compiler(s, decoder, discards=True)
    # A decoder that the caller made may hold threads or a GPU, which do not survive a fork.
    for shots, found in over_periods(
        rates, periods, compile, events, fork=isinstance(decoder, str)
    ):
        flips[shots] = found[:, :size]
        discards += int(np.count_nonzero(found[:, size:]))
    if discards:
        message = (
            f"the decoder flags {discards:,} of {events.shots:,} shots as discards; their "
            "predictions are given all the same, and count towards the failures"
        )
        warn(DataWarning(message))
    return flips
