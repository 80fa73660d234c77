"""An experiment's circuit as text, with the noise of any cycle or shot filled in."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import stim

from driftdem.errors import InputError
from driftdem.files.models import read_circuit
from driftdem.limits import MAX_DETECTORS, MAX_UPDATES
from driftdem.simulate.circuits import codes
from driftdem.simulate.circuits.locations import Location, Source, assign, crosstalk, leakage, split
from driftdem.simulate.circuits.parts import (
    Line,
    Noise,
    Part,
    cut,
    entangles,
    repeated,
    used_qubits,
    with_crosstalk,
)
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.signals.values import Curve, curve
from driftdem.structure.channels import ceiling

_DEFAULT_UPDATES = {"rounds": 100_000, "shots": 5_000}
_STRONGEST_PRIOR = 0.1  # beyond it detectors saturate, and a prior says nothing
_NUDGE = 1e-4  # relative: enough for stim to see the third flip of a Pauli channel
_ROUNDING = 1e-12  # by which a sine that touches zero may dip below it


class Leaky(NamedTuple):
    """A qubit whose chance to leak is the g(t) of one source."""

    qubit: int
    source: int
    relax: float


class Drifting:
    """The circuits of an `Experiment`.

    Of the three `parts`, the head is cycle 0, each pass through the body is one more, and the tail
    belongs to the last.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self._signals = experiment, experiment.signals()
        if experiment.circuit is None:
            self.qubits = codes.layout(experiment).names
            stated, unit = codes.memory_circuit(experiment), codes.STRENGTH
        else:
            self.qubits = {}
            stated, unit = read_circuit(experiment.circuit), 1.0
        self.stated, own_cycles = cut(stated)
        self.cycles = experiment.cycles or own_cycles
        self.length = self.cycles if experiment.axis == "rounds" else experiment.shots
        self.hold = experiment.hold or -(-self.length // _DEFAULT_UPDATES[experiment.axis])

        lines = [list(split(part, self.qubits)) for part in self.stated]
        locations = [line for part in lines for line in part if isinstance(line, Location)]
        self._check_shape(bool(locations))
        names = {self.qubits.get(q, f"q{q}"): q for q in used_qubits(stated)}
        source_of, unstated = assign(experiment, locations), crosstalk(experiment, names)
        leaky = leakage(experiment, names)
        self.sources = list(
            dict.fromkeys([*source_of.values(), *unstated.values(), *leaky.values()])
        )
        number = {source: i for i, source in enumerate(self.sources)}
        noise = {
            location: Noise(
                location.gate, tuple(a / unit for a in location.args), location.targets, number[s]
            )
            for location, s in source_of.items()
        }
        added = [Noise(s.gate, s.args, s.targets, number[source]) for s, source in unstated.items()]
        known: list[list[Line]] = [
            [line if isinstance(line, str) else noise[line] for line in part] for part in lines
        ]
        self._known = self.parts = [Part(part) for part in known]
        if added:
            self.parts = [Part(part) for part in with_crosstalk(known, added)]
        self._channels = [*noise.values(), *added]
        generic = min(unit, _STRONGEST_PRIOR / max(sum(c.args) for c in noise.values()))
        self._generic = np.full(len(self.sources), generic)
        self._generic[[c.source for c in added]] = codes.STRENGTH
        relax = {f"leakage.{key}": spec.relax for key, spec in experiment.leakage.items()}
        self.leaky = [Leaky(q, number[s], relax[str(s.signal)]) for q, s in leaky.items()]
        if (added or leaky) and not any(entangles(line) for part in known for line in part):
            raise InputError(
                f"{'crosstalk' if added else 'leakage'}: it comes with two-qubit gates, and "
                f"{experiment.circuit} has none"
            )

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
        """The true circuit, but for leakage, of a shot that begins at this time."""
        cycles = cycles or self.cycles
        return stim.Circuit("".join(self.chunks(start, cycles, cycles)))

    def chunks(self, start: int, cycles: int, most: int) -> Iterator[str]:
        """The text of `circuit`, in chunks of at most `most` cycles."""
        over_cycles = self.experiment.axis == "rounds"
        head, body, tail = self.parts
        for first in range(0, cycles, most):
            last = min(first + most, cycles)
            edges = {first, max(first, 1), last}
            if over_cycles:
                edges.update(range(first + -(start + first) % self.hold, last, self.hold))
            cuts = sorted(edges)
            values = self.g(start + np.array(cuts[:-1]) * over_cycles)
            texts = [
                repeated(body.text(g), b - a) if a else head.text(g)
                for (a, b), g in zip(pairwise(cuts), values, strict=True)
            ]
            yield "".join(texts) + (tail.text(values[-1]) if last == cycles else "")

    def prior(self, cycles: int | None = None) -> stim.Circuit:
        """The circuit at a constant noise that owes nothing to the experiment's signals.

        That is one generic strength for a built-in code, and a user's circuit as it stands,
        scaled down if it is saturated.
        """
        return self._constant(self._known, cycles, self._generic)

    def complete(self, cycles: int | None = None) -> stim.Circuit:
        """The `prior` with the crosstalk too: it has every mechanism of the true circuit."""
        # A Pauli channel may equal two independent flips at its stated strength, but at no other.
        pauli = any(c.gate == "PAULI_CHANNEL_1" for c in self._channels)
        return self._constant(self.parts, cycles, self._generic * (1 - _NUDGE * pauli))

    def check_range(self) -> None:
        """Refuse a g(t) that makes some channel's probability negative or too large."""
        tightest = {leaky.source: (1.0, "leakage") for leaky in self.leaky}
        for c in self._channels:
            bound = (ceiling(c.gate) / sum(c.args), c.gate)
            tightest[c.source] = min(bound, tightest.get(c.source, bound))
        for i, (most, gate) in tightest.items():
            g = self._curves[i](self.updates)
            outside = np.maximum(-g, g - most)
            if not outside[worst := int(outside.argmax())] <= _ROUNDING:
                signal, scale, member = self.sources[i]
                keys = filter(None, [signal, scale and f"scale.{scale}"])
                raise InputError(
                    f"{' times '.join(keys) or 'circuit'}: g(t){member and ' of ' + member} "
                    f"reaches {g[worst]:.4g} at t = {self.updates[worst]}, but {gate} needs it "
                    f"between 0 and {most:.4g}"
                )

    def _constant(self, parts: list[Part], cycles: int | None, g: np.ndarray) -> stim.Circuit:
        head, body, tail = (part.text(g) for part in parts)
        return stim.Circuit(head + repeated(body, (cycles or self.cycles) - 1) + tail)

    @cached_property
    def _curves(self) -> list[Curve]:
        return [self._curve(source) for source in self.sources]

    def _curve(self, source: Source) -> Curve:
        scale = 1.0 if source.scale is None else self.experiment.scale[source.scale]
        if source.signal is None:
            level = scale * (self.experiment.circuit is not None)
            return lambda t: np.full(len(t), level)
        try:
            name = source.signal.removeprefix("noise.")
            g = curve(self._signals[source.signal], self.length, name, source.member)
        except InputError as error:
            raise InputError(f"{source.signal}: {error}") from None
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
