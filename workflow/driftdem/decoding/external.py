"""Other people's decoders, through sinter's interface."""

from collections import Counter
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import stim

from driftdem.decoding.matching import Compile, Decode, assumed_flips
from driftdem.dem.graph import LEAST, MOST, require_unrollable
from driftdem.errors import InputError
from driftdem.structure.mechanisms import combined
from driftdem.structure.model import ErrorClass, Structure
from driftdem.structure.snapshot import Snapshot
from driftdem.structure.writer import DemWriter


def external(structure: Structure, decoder: Any) -> Compile:
    """The decoder gets a DEM that it cannot misread.

    That has one set of observables for each set of detectors, no probability above one half, and
    no mechanism without a detector.
    """
    if not any(hasattr(decoder, name) for name in ("compile_decoder_for_dem", "decode_via_files")):
        raise InputError(f"{decoder!r} is not a sinter decoder")
    s = structure
    require_unrollable(s, s.num_detectors)
    plain = replace(s, classes=tuple(map(_unambiguous, s.classes)), silent=())
    writer = DemWriter(plain, as_given=False)

    def compile(snapshot: Snapshot) -> Decode:
        bulk, ends = (np.minimum(p, 1 - p).clip(LEAST, MOST) for p in snapshot[2:])
        decode = _compiled(decoder, writer.dem(Snapshot(plain, snapshot.runs, bulk, ends)))
        detectors, observables = assumed_flips(snapshot, s.mechanisms)

        def predicted(events: np.ndarray) -> np.ndarray:
            flips = _checked(decode(events ^ detectors), len(events), len(observables))
            flips[:, : len(observables)] ^= observables
            return flips

        return predicted

    return compile


def _checked(predictions: Any, shots: int, size: int) -> np.ndarray:
    """A copy of a decoder's answer. Sinter lets it append a byte that flags a shot to discard."""
    flips = np.array(predictions)
    if flips.dtype != np.uint8 or flips.shape not in ((shots, size), (shots, size + 1)):
        raise InputError(
            f"the decoder returned {flips.dtype} of shape {flips.shape}, where sinter's interface "
            f"asks for bit-packed uint8 of shape {(shots, size)}"
        )
    return flips


def _compiled(decoder: Any, dem: stim.DetectorErrorModel) -> Decode:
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
    return lambda events: compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)


def _unambiguous(c: ErrorClass) -> ErrorClass:
    """The class with only those instructions that flip its likeliest observables."""
    if len(c.instructions) == 1:
        return c
    masks = [combined(v.components).observables for v in c.instructions]
    shares: Counter[int] = Counter()
    for mask, instruction in zip(masks, c.instructions, strict=True):
        shares.update({mask: instruction.share})
    ((best, _),) = shares.most_common(1)
    return c._replace(
        instructions=tuple(v for v, m in zip(c.instructions, masks, strict=True) if m == best)
    )
