"""A circuit's noise locations, the config's names for them, and the signal that drives each."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import stim

from driftdem.errors import InputError
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.signals.spec import Term
from driftdem.simulate.signals.values import is_shared
from driftdem.structure import channels

_GROUPS = {"d": "data", "a": "ancilla"}


class Location(NamedTuple):
    """One noise channel on one qubit, pair or Pauli product."""

    gate: str
    args: tuple[float, ...]
    targets: str
    member: str  # the qubit or the gate that it belongs to
    names: tuple[str, ...]  # most specific first


def split(circuit: stim.Circuit, qubits: dict[int, str]) -> Iterator[str | Location]:
    """The circuit as untagged lines, with a `Location` in place of each application of noise."""
    for line in channels.lines(circuit):
        if isinstance(line, channels.Channel):
            yield _location(line, qubits)
        elif isinstance(line, str):
            yield line if line == "}" else f"REPEAT {line.split()[-2]} {{"
        else:
            bare = stim.CircuitInstruction(line.name, line.targets_copy(), line.gate_args_copy())
            yield channels.exact(bare)


def qubit_names(qubit: str) -> tuple[str, ...]:
    """The names that a qubit answers to, the most specific first."""
    return (qubit, *filter(None, [_GROUPS.get(qubit[0])]), "qubits", "all")


def _location(channel: channels.Channel, qubits: dict[int, str]) -> Location:
    gate, on = channel.gate, [qubits.get(q, f"q{q}") for q in channel.qubits]
    measures = stim.gate_data(gate).produces_measurements and not gate.startswith("HERALDED")
    kinds = [kind for kind in (channel.tag, "measure" if measures else "") if kind]
    return Location(gate, channel.args, channel.targets, "-".join(on), _names(on, kinds, gate))


def _names(on: list[str], kinds: list[str], gate: str) -> tuple[str, ...]:
    if len(on) == 1:
        own, general, exact = on, qubit_names(on[0])[1:], []
    else:
        own, general, exact = [], ("all",), ["-".join(on), "-".join(on[::-1])] if on else []
        kinds = kinds if "measure" in kinds else [*kinds, "gates"]
    # Sorting puts a gate's ancilla before its data qubit.
    local = [f"{kind}:{qubit}" for kind in (*kinds, gate) for qubit in sorted(on)]
    return (*exact, *local, *own, *kinds, gate, *general)


class Source(NamedTuple):
    """One g(t): its keys in `signals()` and `scale`, each None where none applies.

    `member` is the qubit or gate, if each has its own realisation of a random signal.
    """

    signal: str | None
    scale: str | None
    member: str


def assign(experiment: Experiment, locations: Iterable[Location]) -> dict[Location, Source]:
    """The source of every location. A name that fits no location, or is given twice, is refused."""
    locations = dict.fromkeys(locations)
    known = {name for location in locations for name in location.names}
    noise = _keys("noise", experiment.noise, known, "noise")
    scale = _keys("scale", experiment.scale, known, "noise")
    sources = {}
    for location in locations:
        source = Source(None, None, "")
        if (key := _most_specific(location.names, noise)) is not None:
            source = _source(f"noise.{key}", experiment.noise[key], location.member)
        sources[location] = source._replace(scale=_most_specific(location.names, scale))
    return sources


def leakage(experiment: Experiment, qubits: dict[str, int]) -> dict[int, Source]:
    """The source of each leaky qubit's chance to leak."""
    known = {name for qubit in qubits for name in qubit_names(qubit)}
    keys = _keys("leakage", experiment.leakage, known, "qubit")
    return {
        q: _source(f"leakage.{key}", experiment.leakage[key].leak, qubit)
        for qubit, q in qubits.items()
        if (key := _most_specific(qubit_names(qubit), keys)) is not None
    }


def crosstalk(experiment: Experiment, qubits: dict[str, int]) -> dict[Location, Source]:
    """The channels that crosstalk adds to each cycle, with their sources."""
    sources = {}
    given: dict[str, str] = {}
    for key, spec in experiment.crosstalk.items():
        for pair in map(str.strip, key.split(",")):
            on = pair.split("-")
            if len(on) != 2 or on[0] == on[1]:
                raise InputError(f"crosstalk.{key}: {pair!r} is not two qubits joined by '-'")
            for name in on:
                _require(f"crosstalk.{key}", name, qubits, "qubit")
            if pair in given:
                raise InputError(
                    f"crosstalk.{key}: {pair!r} is also set by crosstalk.{given[pair]}"
                )
            given[pair] = key
            paulis = spec.pauli or ("", "")
            targets = " ".join(f"{p}{qubits[name]}" for p, name in zip(paulis, on, strict=True))
            location = Location("E" if spec.pauli else "DEPOLARIZE2", (1.0,), targets, pair, ())
            sources[location] = _source(f"crosstalk.{key}", spec.p, pair)
    return sources


def _source(place: str, signal: list[Term], member: str) -> Source:
    return Source(place, None, "" if all(map(is_shared, signal)) else member)


def _most_specific(names: Iterable[str], keys: dict[str, str]) -> str | None:
    return next((keys[name] for name in names if name in keys), None)


def _keys(field: str, written: Iterable[str], known: set[str], what: str) -> dict[str, str]:
    """Each name with the key that lists it."""
    keys: dict[str, str] = {}
    for key in written:
        for name in map(str.strip, key.split(",")):
            _require(f"{field}.{key}", name, known, what)
            if name in keys:
                raise InputError(f"{field}.{key}: {name!r} is also set by {field}.{keys[name]}")
            keys[name] = key
    return keys


def _require(place: str, name: str, known: Collection[str], what: str) -> None:
    if name not in known:
        close = difflib.get_close_matches(name, sorted(known), n=3)
        hint = f"; did you mean {' or '.join(map(repr, close))}?" if close else ""
        raise InputError(f"{place}: the circuit has no {what} named {name!r}{hint}")
