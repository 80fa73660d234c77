"""The suite's kinds of drift s(t), each drawn afresh for every edge. A rate is p0 (1 + a s(t))."""

from collections.abc import Callable

import numpy as np

from driftdem.simulate.signals import spec
from driftdem.simulate.signals.values import curve

CYCLES = 50_000

Shape = Callable[[np.random.Generator], np.ndarray]

_RMS = 0.7  # that of a sine
_TRACE_SMOOTHING = 1000  # cycles: some 40 points of a trace of 2,000
_SWEEP = 3  # the ratio of a chirp's highest frequency to its lowest


def random_sine(rng: np.random.Generator, amplitude: float = 1.0) -> spec.Sine:
    return spec.Sine(
        amplitude=amplitude, period=rng.uniform(4800, 12800), phase=rng.uniform(0, 2 * np.pi)
    )


def sine(rng: np.random.Generator) -> np.ndarray:
    return _values(random_sine(rng))


def chirp(rng: np.random.Generator) -> np.ndarray:
    """A sine whose period shrinks or grows threefold, at a steady relative rate."""
    slowest = random_sine(rng)
    frequency = np.geomspace(1, _SWEEP, CYCLES)[:: rng.choice([-1, 1])] / (1.5 * slowest.period)
    return np.sin(2 * np.pi * np.cumsum(frequency) + slowest.phase)


def sawtooth(rng: np.random.Generator) -> np.ndarray:
    """A rise from -1 to 1, undone at once, as by a recalibration."""
    wave = random_sine(rng)
    return 2 * ((np.arange(CYCLES) / wave.period + wave.phase / (2 * np.pi)) % 1) - 1


def random_walk(rng: np.random.Generator) -> np.ndarray:
    """A random walk that strays by 1 in 2,500 cycles, and reflects at plus and minus 1."""
    return _values(spec.RandomWalk(step=0.02, bound=1, seed=_seed(rng)))


def one_over_f(rng: np.random.Generator) -> np.ndarray:
    return _values(spec.OneOverF(rms=_RMS, shortest_period=2000, bound=1, seed=_seed(rng)))


def telegraph(rng: np.random.Generator) -> np.ndarray:
    return _values(spec.Telegraph(amplitude=1.6, dwell=4000, seed=_seed(rng))) - 0.8


def steps(rng: np.random.Generator) -> np.ndarray:
    """Five jumps at random times, between levels that are uniform in [-1, 1]."""
    starts = [0, *np.sort(rng.uniform(0, CYCLES, 5))]
    jumps = np.diff(rng.uniform(-1, 1, len(starts)), prepend=0)
    return _values(*(spec.Step(amplitude=a, start=t) for a, t in zip(jumps, starts, strict=True)))


def bursts(rng: np.random.Generator) -> np.ndarray:
    """Six bursts at random times, over a level of -0.5."""
    starts = rng.uniform(0, CYCLES, 6)
    return _values(*(spec.Burst(amplitude=2.5, start=t, decay=1500) for t in starts)) - 0.5


def recorded(trace: spec.Trace) -> Shape:
    """The trace, scaled to the RMS of a sine and shifted cyclically by a random time.

    A moving average first removes the counting noise of the trace's own points.
    """
    raw = _values(trace)
    sums = np.cumsum(np.append(raw[-_TRACE_SMOOTHING:], raw))
    smooth = sums[_TRACE_SMOOTHING:] - sums[:-_TRACE_SMOOTHING]
    s = ((smooth - smooth.mean()) * _RMS / (smooth.std() or 1)).clip(min=-1)
    return lambda rng: np.roll(s, rng.integers(CYCLES))


def _values(*terms: spec.Term) -> np.ndarray:
    return curve(terms, CYCLES)(np.arange(CYCLES))


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**32))
