"""Logical failures of a true, static or estimated model on fresh shots of a simulation."""

from typing import Any, Literal

import numpy as np
import pyarrow as pa

from driftdem.errors import InputError
from driftdem.rates.table import Rates
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.logical.blocks import Model, batches, decode
from driftdem.simulate.logical.protocol import Protocol
from driftdem.simulate.logical.schedule import schedule
from driftdem.simulate.sampling import Sampler, circuit_sampler
from driftdem.simulate.truth import Truth
from driftdem.structure.writer import DemWriter


def outcomes(
    experiment: Experiment,
    protocol: Protocol,
    model: Rates | Literal["true", "static"],
    seed: int,
    *,
    shard: int = 0,
    shards: int = 1,
    predicted: bool = False,
    decoder: Any = "matching",
) -> pa.Table:
    """Which of the protocol's shots `model` decodes wrongly; `comparison.tally` counts them.

    The shots and the jitter follow from the experiment, the protocol and the seed, so models that
    are scored in separate jobs are still compared shot by shot. The tables of all shards, joined
    in order, are the table of one.

    "static" is the truth with each g(t) at its mean. With `predicted`, the shots are drawn from
    the model itself, which gives the failure rate that the model expects.
    """
    drifting = Drifting(experiment)
    cycles, starts = schedule(drifting, protocol)
    blocks = block_model(drifting, cycles, model)
    sampler = model_sampler(blocks) if predicted else circuit_sampler(drifting, cycles)
    shots = batches(sampler, starts, cycles, protocol.shots, seed, shard=shard, shards=shards)
    return decode(
        shots, blocks, jitter=protocol.jitter, seed=seed, decoder=decoder, shared=not predicted
    )


def block_model(drifting: Drifting, cycles: int, model: Rates | Literal["true", "static"]) -> Model:
    """The model's probabilities in a block of `cycles` cycles, by the block's start."""
    if isinstance(model, Rates):
        if model.axis == "shots":
            return model.snapshot
        s = model.structure
        layers = s.cycles - (s.num_detectors - drifting.prior(cycles).num_detectors) // s.loop.width
        return lambda start: model.block(start, layers).snapshot()
    if model not in ("true", "static"):
        raise InputError(f'the model must be rates, "true" or "static", not {model!r}')
    truth = Truth(drifting, cycles)
    fixed = drifting.mean_g() if model == "static" else None
    return lambda start: truth.snapshot(start, fixed)


def model_sampler(model: Model) -> Sampler:
    """Draw shots from the model's own mechanisms."""
    writer: DemWriter | None = None

    def sampler(start: int, shots: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        nonlocal writer
        snapshot = model(start)
        writer = writer or DemWriter(snapshot.structure)
        return writer.dem(snapshot).compile_sampler(seed=seed).sample(shots, bit_packed=True)[:2]

    return sampler
