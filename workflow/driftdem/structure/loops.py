"""REPEAT blocks: their expanded size, and shortening the long ones so that they need not unroll."""

import re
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
_FEW_PASSES = 100  # of an outer block that is written out: each pass then has loops of its own
_OUTSIDE = " outside its long REPEAT blocks"


class Cut(NamedTuple):
    """So many `detectors` were taken out of a block of `width` a pass, before detector `at`."""

    at: int
    detectors: int
    width: int


def check_size(model: Model) -> None:
    """Refuse a model that would be too large even with its long blocks folded."""
    _refuse(_most_runs(model), MAX_REPEATS, "repetitions of one instruction")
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
    """The model with each long block cut, by a multiple of `least / 2` passes, to `least` or so.

    A block stays whole if an instruction counts its way across it: a cut would move its aim.
    """
    model = _opened(model)
    short, cuts, done = model[:0], [], 0
    for i, block in enumerate(model):
        if not isinstance(block, _BLOCKS):
            continue
        kept, body = least + block.repeat_count % (least // 2), block.body_copy()
        width = (body * 2).num_detectors - body.num_detectors
        if block.repeat_count > kept and width and not _crossed(model, i, body * (kept // 2)):
            short += model[done:i] + body * (kept // 2)
            cuts.append(Cut(short.num_detectors, (block.repeat_count - kept) * width, width))
            short += body * (kept - kept // 2)
            done = i + 1
    return short + model[done:], cuts


def _crossed(model: Model, block: int, half: Model) -> bool:
    """Whether anything outside a block refers further into it than its part `half` goes."""
    if isinstance(model, stim.Circuit):
        return _lookback(model[block + 1 :]) > half.num_measurements
    return (model[:block] + half).num_detectors == model[:block].num_detectors


def _lookback(circuit: stim.Circuit) -> int:
    """How many measurements before its start a circuit refers back."""
    furthest = measured = 0
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            own = _lookback(item.body_copy())
        else:
            own = max(map(int, re.findall(r"rec\[-(\d+)", str(item))), default=0)
        furthest, measured = max(furthest, own - measured), measured + item.num_measurements
    return furthest


def _opened(model: Model) -> Model:
    """With a block written out where it holds a longer one, or multiplied out if nothing else."""
    opened, done = model[:0], 0
    for i, block in enumerate(model):
        if isinstance(block, _BLOCKS) and (inner := _most_runs(body := block.body_copy())) > 1:
            passes, body = block.repeat_count, _opened(body)
            opened, done = opened + model[done:i], i + 1
            if len(body) == 1:
                opened += body[0].body_copy() * (passes * body[0].repeat_count)
            elif passes <= min(inner, _FEW_PASSES):
                _refuse(len(opened) + len(body) * passes, MAX_ANALYSED, "instructions" + _OUTSIDE)
                for _ in range(passes):
                    opened += body
            else:
                opened += body * passes
    return opened + model[done:]


def _most_runs(model: Model) -> int:
    return max((runs for _, runs in _lines(str(model))), default=0)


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
