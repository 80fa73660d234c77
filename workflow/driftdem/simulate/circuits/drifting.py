"""An experiment's circuit as text, with the noise of any cycle or shot filled in."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import stim

from driftdem.errors import InputError
from driftdem.files.models import read_circuit
from driftdem.limits import MAX_DETECTORS, MAX_UPDATES
from driftdem.simulate.circuits import codes
from driftdem.simulate.circuits.assignment import Source, assign
from driftdem.simulate.circuits.sites import Site, split
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.signals.values import Curve, curve

_DEFAULT_UPDATES = {"rounds": 100_000, "shots": 5_000}
_CEILINGS = {"DEPOLARIZE1": 3 / 4, "DEPOLARIZE2": 15 / 16}
_STRONGEST_PRIOR = 0.1
_ROUNDING = 1e-12


class Channel(NamedTuple):
    """A noise instruction whose arguments are `args` times the g(t) of one source."""

    gate: str
    args: tuple[float, ...]
    targets: str
    source: int


class Part:
    """The circuit before, inside or after the repeating block."""

    def __init__(self, lines: list[str | Channel]) -> None:
        self.lines = lines
        channels = [line for line in lines if isinstance(line, Channel)]
        self._sources = np.array([c.source for c in channels for _ in c.args], dtype=int)
        self._args = np.array([arg for c in channels for arg in c.args])
        self._format = self.written(
            lambda c: f"{c.gate}({','.join(['%.10g'] * len(c.args))}) {c.targets}"
        )

    def written(self, spell: Callable[[Channel], str]) -> str:
        """The text, with each channel as `spell` gives it."""
        return "".join(f"{line if isinstance(line, str) else spell(line)}\n" for line in self.lines)

    def text(self, g: np.ndarray) -> str:
        """The text at one value of each source."""
        return self._format % tuple((g[self._sources] * self._args).tolist())


class Drifting:
    """The circuits of an `Experiment`.

    `head` is cycle 0, each pass through `body` is one more, and `tail` belongs to the last.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        if experiment.circuit is None:
            self.qubits = codes.layout(experiment).names
            stated, unit = codes.memory_circuit(experiment), codes.STRENGTH
        else:
            self.qubits = {}
            stated, unit = read_circuit(experiment.circuit), 1.0
        self.stated, own_cycles = _parts(stated)
        self.cycles = experiment.cycles or own_cycles
        self.length = self.cycles if experiment.axis == "rounds" else experiment.shots
        self.hold = experiment.hold or -(-self.length // _DEFAULT_UPDATES[experiment.axis])

        lines = [list(split(part, self.qubits)) for part in self.stated]
        sites = [line for part in lines for line in part if isinstance(line, Site)]
        self._check_shape(bool(sites))
        source_of = assign(experiment, sites)
        self.sources = list(dict.fromkeys(source_of.values()))
        number = {source: i for i, source in enumerate(self.sources)}
        channel = {
            site: Channel(site.gate, tuple(a / unit for a in site.args), site.targets, number[s])
            for site, s in source_of.items()
        }
        self.head, self.body, self.tail = (
            Part(_merged([line if isinstance(line, str) else channel[line] for line in part]))
            for part in lines
        )
        self._channels = list(channel.values())
        self._generic = min(unit, _STRONGEST_PRIOR / max(sum(c.args) for c in self._channels))

    def g(self, times: np.ndarray) -> np.ndarray:
        """g of every source at these cycles or shots, as [time, source]."""
        held = times // self.hold * self.hold
        return np.stack([g(held) for g in self._curves], axis=-1).clip(min=0)

    @property
    def updates(self) -> np.ndarray:
        """The times at which g takes a new value."""
        return np.arange(0, self.length, self.hold)

    def mean_g(self) -> np.ndarray:
        """Each source's mean over the record."""
        spans = np.diff(self.updates, append=self.length)
        return np.array([np.average(g(self.updates), weights=spans) for g in self._curves])

    def circuit(self, start: int = 0, cycles: int | None = None) -> stim.Circuit:
        """The true circuit of a memory experiment that begins at this cycle, or is this shot."""
        cycles = cycles or self.cycles
        return stim.Circuit("".join(self.pieces(start, cycles, cycles)))

    def pieces(self, start: int, cycles: int, most: int) -> Iterator[str]:
        """The text of `circuit`, in pieces of at most `most` cycles."""
        over_cycles = self.experiment.axis == "rounds"
        for first in range(0, cycles, most):
            last = min(first + most, cycles)
            edges = {first, max(first, 1), last}
            if over_cycles:
                edges.update(range(first + -(start + first) % self.hold, last, self.hold))
            cuts = sorted(edges)
            values = self.g(start + np.array(cuts[:-1]) * over_cycles)
            texts = [
                _repeated(self.body.text(g), b - a) if a else self.head.text(g)
                for (a, b), g in zip(pairwise(cuts), values, strict=True)
            ]
            yield "".join(texts) + (self.tail.text(values[-1]) if last == cycles else "")

    def prior(self, cycles: int | None = None) -> stim.Circuit:
        """The circuit at a constant noise that owes nothing to the experiment's signals.

        That is one generic strength for a built-in code, and a user's circuit as it stands,
        scaled down if it is saturated.
        """
        g = np.full(len(self.sources), self._generic)
        body = _repeated(self.body.text(g), (cycles or self.cycles) - 1)
        return stim.Circuit(self.head.text(g) + body + self.tail.text(g))

    def check_range(self) -> None:
        """Refuse a g(t) that makes some channel's probability negative or too large."""
        tightest: dict[int, tuple[float, str]] = {}
        for c in self._channels:
            bound = (_CEILINGS.get(c.gate, 1.0) / sum(c.args), c.gate)
            tightest[c.source] = min(bound, tightest.get(c.source, bound))
        for i, (ceiling, gate) in tightest.items():
            g = self._curves[i](self.updates)
            outside = np.maximum(-g, g - ceiling)
            if not outside[worst := int(outside.argmax())] <= _ROUNDING:
                noise, scale, member = self.sources[i]
                keys = [f"noise.{noise}"] * (noise is not None)
                keys += [f"scale.{scale}"] * (scale is not None)
                raise InputError(
                    f"{' times '.join(keys) or 'circuit'}: g(t){member and ' of ' + member} "
                    f"reaches {g[worst]:.4g} at t = {self.updates[worst]}, but {gate} needs it "
                    f"between 0 and {ceiling:.4g}"
                )

    @cached_property
    def _curves(self) -> list[Curve]:
        return [self._curve(source) for source in self.sources]

    def _curve(self, source: Source) -> Curve:
        scale = 1.0 if source.scale is None else self.experiment.scale[source.scale]
        if source.noise is None:
            level = scale * (self.experiment.circuit is not None)
            return lambda t: np.full(len(t), level)
        try:
            g = curve(self.experiment.noise[source.noise], self.length, source.noise, source.member)
        except InputError as error:
            raise InputError(f"noise.{source.noise}: {error}") from None
        return lambda t: scale * g(t)

    def _check_shape(self, noisy: bool) -> None:
        e = self.experiment
        if not noisy:
            raise InputError(f"circuit: {e.circuit} has no noise channel to scale")
        head, body, tail = (part.num_detectors for part in self.stated)
        if not body and (e.axis == "rounds" or e.cycles):
            raise InputError(
                f"circuit: {e.circuit} has no REPEAT block with detectors, so it has no cycles "
                "to count; use `axis: shots` without `cycles`"
            )
        if not 0 < head + body * (self.cycles - 1) + tail <= MAX_DETECTORS:
            raise InputError(f"cycles: a shot must have from 1 to {MAX_DETECTORS:,} detectors")
        if self.length > self.hold * MAX_UPDATES:
            raise InputError(f"hold: g(t) would take more than {MAX_UPDATES:,} values")


def check(experiment: Experiment) -> None:
    """Raise an `InputError`, naming the key, for anything that would stop the simulation."""
    Drifting(experiment).check_range()


def _parts(circuit: stim.Circuit) -> tuple[tuple[stim.Circuit, ...], int]:
    """What is before, in and after the longest block with detectors, and the cycles in all."""
    blocks = [
        (item.repeat_count, i)
        for i, item in enumerate(circuit)
        if isinstance(item, stim.CircuitRepeatBlock) and item.body_copy().num_detectors
    ]
    if not blocks:
        return (circuit, stim.Circuit(), stim.Circuit()), 1
    count, i = max(blocks)
    return (circuit[:i], circuit[i].body_copy(), circuit[i + 1 :]), count + 1


def _merged(lines: list[str | Channel]) -> list[str | Channel]:
    """Join neighbouring channels that differ only in their targets."""

    def kind(line: str | Channel) -> Channel | None:
        joinable = isinstance(line, Channel) and line.gate not in ("E", "ELSE_CORRELATED_ERROR")
        return line._replace(targets="") if isinstance(line, Channel) and joinable else None

    merged: list[str | Channel] = []
    for common, run in groupby(lines, kind):
        if common is None:
            merged += run
        else:
            targets = (line.targets for line in run if isinstance(line, Channel))
            merged.append(common._replace(targets=" ".join(targets)))
    return merged


def _repeated(text: str, times: int) -> str:
    return f"REPEAT {times} {{\n{text}}}\n" if times > 1 else text * times
