"""Decoders by name. Each turns the probabilities of one shot into a function on packed events."""

from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from driftdem.decoding.external import external
from driftdem.decoding.matching import Compile, Decode, correlated, packed, plain
from driftdem.decoding.names import BUILT_IN
from driftdem.dem.graph import Graph, Hypergraph
from driftdem.errors import InputError
from driftdem.structure.model import Structure
from driftdem.structure.snapshot import Snapshot
from driftdem.structure.stored import bits_of

# Packages that publish sinter decoders, and the function that lists them.
_CATALOGUES = (
    "stimbposd:sinter_decoders",
    "chromobius:sinter_decoders",
    "tesseract_decoder:make_tesseract_sinter_decoders_dict",
)


def compiler(structure: Structure, decoder: Any, *, discards: bool = False) -> Compile:
    """A decoder of whole shots: one of `BUILT_IN`, a sinter decoder, or the name of one.

    It takes the detectors in the structure's order. With `discards`, the byte by which a sinter
    decoder may flag a shot is left at the end of the predictions.
    """
    if decoder in BUILT_IN:
        inner = on_graph(Graph(structure), decoder)
    else:
        inner = external(structure, named(decoder) if isinstance(decoder, str) else decoder)
    silent = silent_flips(structure)

    def compile(snapshot: Snapshot) -> Decode:
        decode = inner(snapshot)

        def predicted(events: np.ndarray) -> np.ndarray:
            flips = decode(events)
            flips[:, : len(silent)] ^= silent
            return flips if discards else flips[:, : len(silent)]

        return predicted

    return compile


def on_graph(graph: Graph, decoder: str) -> Compile:
    """Assume that each mechanism above one half happened, and decode the departures from that."""
    if not graph.relevant.any():
        size = -(-graph.faults.shape[0] // 8)
        return lambda snapshot: lambda events: np.zeros((len(events), size), np.uint8)
    if decoder == "belief":
        from driftdem.decoding.belief import belief  # Numba is slow to import

        inner = belief(graph)
    else:
        inner = (plain if decoder == "matching" else correlated)(graph)
    hypergraph = cache(lambda: Hypergraph(graph))

    def compile(snapshot: Snapshot) -> Decode:
        decode = inner(snapshot)
        if not snapshot.above_half:
            return decode
        edges = hypergraph().likeliest @ (snapshot.at(hypergraph().mechanisms) > 0.5)
        detectors, outputs = (packed(m @ edges % 2) for m in (graph.checks, graph.faults))
        return lambda events: decode(events ^ detectors) ^ outputs

    return compile


def silent_flips(structure: Structure) -> np.ndarray:
    """The observables that are likelier flipped than not, by mechanisms that no detector sees."""
    flips = np.zeros(structure.num_observables, bool)
    for mask, p in structure.silent:
        flips[bits_of(mask)] ^= p > 0.5
    return packed(flips)


def named(name: str) -> Any:
    """A decoder that sinter or an installed package lists, or `module:function[:name]`."""
    if ":" in name:
        module, function, *key = name.split(":", 2)
        try:
            made = getattr(import_module(module), function)()
        except (ImportError, AttributeError, TypeError, ValueError) as error:
            raise InputError(f"cannot load the decoder {name}: {error}") from None
        if not isinstance(made, dict):
            return made
        if (key and key[0] in made) or (not key and len(made) == 1):
            return made[key[0]] if key else next(iter(made.values()))
        raise InputError(f"{name}: end it with one of :{', :'.join(made)}")
    known = {}
    try:
        known.update(import_module("sinter").BUILT_IN_DECODERS)
        for module, function in (entry.split(":") for entry in _CATALOGUES):
            if name not in known and find_spec(module):
                known.update(getattr(import_module(module), function)())
    except ImportError:
        raise InputError(
            f"unknown decoder {name!r}: use {', '.join(BUILT_IN)}, or install sinter for others"
        ) from None
    if name not in known:
        raise InputError(f"unknown decoder {name!r}: use {', '.join([*BUILT_IN, *known])}")
    return known[name]
