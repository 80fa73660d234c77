"""Decoders by name. Each turns the probabilities of one shot into a function on packed events."""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import pymatching
import stim

from driftdem.dem.graph import LEAST, Graph
from driftdem.errors import InputError
from driftdem.structure.model import Structure
from driftdem.structure.snapshot import Snapshot
from driftdem.structure.writer import DemWriter

Decode = Callable[[np.ndarray], np.ndarray]  # packed events to packed observable flips
Compile = Callable[[Snapshot], Decode]

_PACKED = {"bit_packed_shots": True, "bit_packed_predictions": True}
# Packages that publish sinter decoders, and the function that lists them.
_CATALOGUES = (
    "stimbposd:sinter_decoders",
    "chromobius:sinter_decoders",
    "tesseract_decoder:make_tesseract_sinter_decoders_dict",
)


def compiler(structure: Structure, decoder: Any) -> Compile:
    """`matching`, `correlated`, a sinter decoder, or the name of one."""
    if decoder == "matching":
        return _matching(structure)
    if decoder == "correlated":
        return _correlated(structure)
    return _sinter(structure, named(decoder) if isinstance(decoder, str) else decoder)


def _matching(structure: Structure) -> Compile:
    graph = Graph(structure)

    def compile(snapshot: Snapshot) -> Decode:
        matching = graph.matching(graph.weights(snapshot))
        return lambda events: matching.decode_batch(events, **_PACKED)

    return compile


def _correlated(structure: Structure) -> Compile:
    exits = "".join(f"error({LEAST}) D{d}\n" for d in Graph(structure).stranded)
    writer = DemWriter(structure, as_given=False)

    def compile(snapshot: Snapshot) -> Decode:
        dem = stim.DetectorErrorModel(exits) + writer.dem(snapshot)
        matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
        return lambda events: matching.decode_batch(events, enable_correlations=True, **_PACKED)

    return compile


def _sinter(structure: Structure, decoder: Any) -> Compile:
    if not any(hasattr(decoder, name) for name in ("compile_decoder_for_dem", "decode_via_files")):
        raise InputError(f"{decoder!r} is not a sinter decoder")
    writer = DemWriter(structure, as_given=False)

    def compile(snapshot: Snapshot) -> Decode:
        dem = writer.dem(snapshot)
        try:
            compiled = decoder.compile_decoder_for_dem(dem=dem)
        except (NotImplementedError, AttributeError):  # it only decodes files
            return lambda events: import_module("sinter").predict_observables(
                dem=dem,
                dets=events,
                decoder="own",
                custom_decoders={"own": decoder},
                bit_pack_result=True,
            )
        except (ValueError, ImportError) as error:
            raise InputError(f"the decoder refuses the model: {error}") from None
        return lambda events: compiled.decode_shots_bit_packed(
            bit_packed_detection_event_data=events
        )

    return compile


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
            f"unknown decoder {name!r}: use matching or correlated, or install sinter for others"
        ) from None
    if name not in known:
        raise InputError(f"unknown decoder {name!r}: use matching, correlated, {', '.join(known)}")
    return known[name]
