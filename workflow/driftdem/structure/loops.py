"""REPEAT blocks: their expanded size, and shortening the long ones so that they need not unroll."""

from collections.abc import Iterator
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
_FEW_PASSES, _MANY_PASSES = 16, 120
_OUTSIDE = " outside its long REPEAT blocks"


class Cut(NamedTuple):
    """So many `detectors` were taken out of a block, just before detector `at`."""

    at: int
    detectors: int


def check_size(model: Model) -> None:
    """Refuse a model that would be too large even with its long blocks folded."""
    repeats = max((runs for _, runs in _lines(str(model))), default=0)
    _refuse(repeats, MAX_REPEATS, "repetitions of one instruction")
    _refuse(model.num_detectors, MAX_DETECTORS, "detectors")
    _refuse(model.num_observables, MAX_OBSERVABLES, "observables")


def check_unrolled(model: Model) -> None:
    """Refuse a model that is too large to analyse unrolled."""
    _refuse(model.num_detectors, MAX_ANALYSED, "detectors" + _OUTSIDE)
    if isinstance(model, stim.DetectorErrorModel):
        _refuse(model.num_errors, MAX_ANALYSED, "mechanisms" + _OUTSIDE)
    _refuse(
        sum(runs * (1 + line.count(" ")) for line, runs in _lines(str(model))),
        MAX_TARGETS,
        "instruction targets" + _OUTSIDE,
    )


def shortened(model: Model, least: int) -> tuple[Model, list[Cut]]:
    """The model with each long block cut, by a multiple of `least / 2` passes, to `least` or so."""
    model = _opened(model)
    short, cuts, done = model[:0], [], 0
    for i, block in enumerate(model):
        if isinstance(block, _BLOCKS):
            kept, body = least + block.repeat_count % (least // 2), block.body_copy()
            if block.repeat_count > kept and (
                width := (body * 2).num_detectors - body.num_detectors
            ):
                short += model[done:i] + body * (kept // 2)
                cuts.append(Cut(short.num_detectors, (block.repeat_count - kept) * width))
                short += body * (kept - kept // 2)
                done = i + 1
    return short + model[done:], cuts


def _opened(model: Model) -> Model:
    """With short blocks written out where they hold long ones."""
    for i, block in enumerate(model):
        if isinstance(block, _BLOCKS) and block.repeat_count <= _FEW_PASSES:
            body = block.body_copy()
            if max((runs for _, runs in _lines(str(body))), default=0) > _MANY_PASSES:
                start = model[:i]
                for _ in range(block.repeat_count):
                    start += body
                _refuse(len(start), MAX_ANALYSED, "instructions" + _OUTSIDE)
                return _opened(start + model[i + 1 :])
    return model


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
