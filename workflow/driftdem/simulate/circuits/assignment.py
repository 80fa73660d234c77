"""Which of an experiment's signals and scales applies at each site."""

import difflib
from collections.abc import Collection, Iterable
from typing import NamedTuple

from driftdem.errors import InputError
from driftdem.simulate.circuits.sites import Site, qubit_names
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.signals.spec import Term
from driftdem.simulate.signals.values import is_shared


class Source(NamedTuple):
    """One g(t): keys of `signals()` and `scale` (None where none applies), and whose draw it is."""

    signal: str | None
    scale: str | None
    member: str


def assign(experiment: Experiment, sites: Iterable[Site]) -> dict[Site, Source]:
    """The source of every site. A name that fits no site, or is given twice, is refused."""
    sites = dict.fromkeys(sites)
    known = {name for site in sites for name in site.names}
    noise = _keys("noise", experiment.noise, known, "noise")
    scale = _keys("scale", experiment.scale, known, "noise")
    sources = {}
    for site in sites:
        source = Source(None, None, "")
        if (key := _most_specific(site.names, noise)) is not None:
            source = _source(f"noise.{key}", experiment.noise[key], site.member)
        sources[site] = source._replace(scale=_most_specific(site.names, scale))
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


def crosstalk(experiment: Experiment, qubits: dict[str, int]) -> dict[Site, Source]:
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
            site = Site("E" if spec.pauli else "DEPOLARIZE2", (1.0,), targets, pair, ())
            sources[site] = _source(f"crosstalk.{key}", spec.p, pair)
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
