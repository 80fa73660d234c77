"""The values of a drift signal over a record."""

import hashlib
from collections.abc import Callable, Sequence

import numpy as np

from driftdem.errors import InputError
from driftdem.files import plugin
from driftdem.limits import MAX_UPDATES
from driftdem.simulate.signals import spec

Curve = Callable[[np.ndarray], np.ndarray]

_KNOTS = 2**17  # a longer random walk or 1/f series is drawn at this many times and joined
_OWN_KNOTS = 2**22  # likewise, a user's signal


def curve(terms: Sequence[spec.Term], length: int, name: str = "", member: str = "") -> Curve:
    """g as a function of an array of times, for a record of `length` cycles or shots.

    A random term's realisation follows from its seed, its place in the sum and `name`, and
    also from `member` unless the term is shared.
    """
    parts = [
        _curve(term, length, _generator(term, place, name, member))
        for place, term in enumerate(terms)
    ]
    return lambda t: sum((part(t) for part in parts), start=np.zeros(np.shape(t)))


def is_shared(term: spec.Term) -> bool:
    """Whether every qubit or gate that follows the term sees the same values."""
    return not isinstance(term, spec.RandomTerm) or term.shared


def _generator(term: spec.Term, place: int, name: str, member: str) -> np.random.Generator:
    seed = term.seed if isinstance(term, spec.RandomTerm) else 0
    identity = f"{seed}/{place}/{name}/{'' if is_shared(term) else member}"
    return np.random.default_rng(int.from_bytes(hashlib.sha256(identity.encode()).digest()))


def _curve(term: spec.Term, length: int, rng: np.random.Generator) -> Curve:
    match term:
        case spec.Constant(value=value):
            return lambda t: np.asarray(value)
        case spec.Sine(amplitude=amplitude, period=period, phase=phase):
            return lambda t: amplitude * np.sin(2 * np.pi * t / period + phase)
        case spec.Ramp(amplitude=amplitude, start=start, end=end):
            return _joined([start, end or max(length - 1, start + 1)], [0, amplitude])
        case spec.Step(amplitude=amplitude, start=start):
            return lambda t: amplitude * (t >= start)
        case spec.Burst(amplitude=amplitude, start=start, decay=decay):
            return lambda t: amplitude * (t >= start) * np.exp(-abs(t - start) / decay)
        case spec.RandomWalk():
            return _random_walk(term, length, rng)
        case spec.OneOverF():
            return _one_over_f(term, length, rng)
        case spec.Telegraph():
            return _telegraph(term, length, rng)
        case spec.Trace():
            return _trace(term, length)
        case spec.OwnSignal():
            return _own(term, length)


def _joined(times: Sequence[float] | np.ndarray, values: Sequence[float] | np.ndarray) -> Curve:
    return lambda t: np.interp(t, times, values)


def _knots(length: int) -> tuple[np.ndarray, float]:
    times = np.linspace(0, max(length - 1, 1), min(max(length, 2), _KNOTS))
    return times, float(times[1])


def _random_walk(term: spec.RandomWalk, length: int, rng: np.random.Generator) -> Curve:
    times, spacing = _knots(length)
    moves = rng.normal(0, term.step * spacing**0.5, len(times) - 1)
    walk = np.concatenate([[0], np.cumsum(moves)])
    if (bound := term.bound) is not None:
        walk = abs((walk - bound) % (4 * bound) - 2 * bound) - bound
    return _joined(times, walk)


def _one_over_f(term: spec.OneOverF, length: int, rng: np.random.Generator) -> Curve:
    times, spacing = _knots(length)
    size = 2 * len(times)  # half is thrown away, so that the record does not end where it began
    f = np.fft.rfftfreq(size, spacing)[1:]
    amplitudes = f ** (-term.exponent / 2) * (f <= max(1 / term.shortest_period, f[0]))
    spectrum = amplitudes * (rng.normal(size=len(f)) + 1j * rng.normal(size=len(f)))
    series = np.fft.irfft(np.concatenate([[0], spectrum]), size)[: len(times)]
    series = (series - series.mean()) * term.rms / series.std()
    bound = term.bound or np.inf
    return _joined(times, series.clip(-bound, bound))


def _telegraph(term: spec.Telegraph, length: int, rng: np.random.Generator) -> Curve:
    dwells = np.array([term.dwell, term.dwell_on or term.dwell])
    if 2 * length / dwells.sum() > MAX_UPDATES:
        raise InputError(f"the telegraph would jump more than {MAX_UPDATES:,} times")
    first = int(rng.random() < dwells[1] / dwells.sum())
    pairs = int(2 * length / dwells.sum()) + 50  # the chance of running out is below 1e-15
    jumps = np.cumsum(rng.exponential(np.roll(dwells, first), (pairs, 2)))
    return lambda t: term.amplitude * ((first + np.searchsorted(jumps, t)) % 2)


def _trace(term: spec.Trace, length: int) -> Curve:
    from driftdem.files.trace import read_trace  # it imports pandas

    times, values = read_trace(term.file, time=term.time_column, value=term.column)
    times = (times - times[0]) / (times[-1] - times[0])
    mean = np.trapezoid(values, times) if term.normalise else 1.0
    if mean == 0:
        raise InputError(f"{term.file}: cannot normalise a trace whose mean is zero")
    return _joined(times * max(length - 1, 1), values * term.scale / mean)


def _own(term: spec.OwnSignal, length: int) -> Curve:
    """Each job calls the function anew, so a random one would part the truth from the shots."""
    times = np.linspace(0, length - 1, min(length, _OWN_KNOTS))
    first, again = (
        plugin.call(term.file, "signal", times.copy(), **term.options) for _ in range(2)
    )
    try:
        values = np.broadcast_to(np.asarray(first, float), times.shape)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise InputError(f"{term.file}: signal must return a finite number for each time in t")
    if not np.array_equal(first, again):
        raise InputError(f"{term.file}: signal differs from call to call; seed its random numbers")
    return _joined(times, values)
