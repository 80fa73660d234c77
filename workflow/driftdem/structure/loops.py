"""REPEAT blocks: their expanded size, and shortening the longest so that it need not unroll."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple, TypeAlias

import stim

from driftdem.errors import InputError
from driftdem.limits import (
    MAX_ANALYSED,
    MAX_DETECTORS,
    MAX_OBSERVABLES,
    MAX_REPEATS,
    MAX_TARGETS,
)

Model: TypeAlias = stim.Circuit | stim.DetectorErrorModel
_BLOCKS = (stim.CircuitRepeatBlock, stim.DemRepeatBlock)


class Shortened(NamedTuple):
    model: Model
    middle: int  # a detector halfway through the shortened block


def check_size(model: Model) -> None:
    """Refuse a model that would be too large even with its longest block folded."""
    repeats = max((runs for _, runs in _lines(str(model))), default=0)
    _refuse(repeats, MAX_REPEATS, "repetitions of one instruction")
    _refuse(model.num_detectors, MAX_DETECTORS, "detectors")
    _refuse(model.num_observables, MAX_OBSERVABLES, "observables")


def check_unrolled(model: Model) -> None:
    """Refuse a model that is too large to analyse unrolled."""
    hint = " outside its longest repeating REPEAT block"
    _refuse(model.num_detectors, MAX_ANALYSED, "detectors" + hint)
    if isinstance(model, stim.DetectorErrorModel):
        _refuse(model.num_errors, MAX_ANALYSED, "mechanisms" + hint)
    _refuse(
        sum(runs * (1 + line.count(" ")) for line, runs in _lines(str(model))),
        MAX_TARGETS,
        "instruction targets" + hint,
    )


def measurements(model: Model) -> float:
    """How many measuring instructions a circuit runs; a DEM does not say."""
    if isinstance(model, stim.DetectorErrorModel):
        return inf
    return sum(runs for line, runs in _lines(str(model)) if line.startswith("M"))


def shortened(model: Model, least: int) -> Shortened | None:
    """The model with its longest top-level block cut by a multiple of `least / 2` repetitions."""
    blocks = [(b.repeat_count, i) for i, b in enumerate(model) if isinstance(b, _BLOCKS)]
    count, i = max(blocks, default=(0, 0))
    kept = least + count % (least // 2)
    if count <= kept:
        return None
    body = model[i].body_copy()
    middle = (model[:i] + body * (kept // 2)).num_detectors
    return Shortened(model[:i] + body * kept + model[i + 1 :], middle)


def _refuse(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(f"the model expands to {size:,} {what}; the limit is {limit:,}")


def _lines(text: str) -> Iterator[tuple[str, int]]:
    """Each line of stim's text with the number of times that it runs."""
    runs = [1]
    for line in text.splitlines():
        line = line.strip()
        if line == "}":
            runs.pop()
            continue
        if line.endswith("{"):
            runs.append(runs[-1] * int(line.split()[-2]))
        yield line, runs[-1]
