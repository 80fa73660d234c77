"""Logical failures of a true, static or estimated model on fresh shots of a simulation."""

from collections.abc import Mapping
from functools import cache, lru_cache, partial
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from driftdem.leakage.views import decoder_rates
from driftdem.rates.table import Rates
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.logical.blocks import Model, batches, decode_each
from driftdem.simulate.logical.protocol import Protocol, schedule
from driftdem.simulate.sampling import Sampler, circuit_sampler
from driftdem.simulate.truth import Truth
from driftdem.structure.writer import DemWriter

Named = Literal["true", "static"]

_KEPT_BLOCKS = 256  # whose true models are kept from one trial to the next


class Memories:
    """One shard of the memory experiments that a protocol asks of a simulation.

    The shots and the jitter follow from the experiment, the protocol and a seed, so models that
    are scored in separate jobs are still compared shot by shot. The tables of all shards, joined
    in order, are the table of one. `comparison.tally` counts them.
    """

    def __init__(
        self,
        experiment: Experiment,
        protocol: Protocol,
        *,
        shard: int = 0,
        shards: int = 1,
        decoder: Any = "matching",
    ) -> None:
        self._drifting = Drifting(experiment)
        self._cycles, starts = schedule(self._drifting, protocol)
        self._batches = partial(
            batches,
            starts=starts,
            cycles=self._cycles,
            shots=protocol.shots,
            shard=shard,
            shards=shards,
        )
        self._decode = partial(decode_each, jitter=protocol.jitter, decoder=decoder)
        self._named = cache(partial(block_model, self._drifting, self._cycles))

    def outcomes(self, models: Mapping[str, Rates | Named], seed: int) -> dict[str, pa.Table]:
        """Which shots each model decodes wrongly. "static" has each g(t) at its mean."""
        shots = self._batches(circuit_sampler(self._drifting, self._cycles), seed=seed)
        tables = self._decode(shots, [self._model(model) for model in models.values()], seed=seed)
        return dict(zip(models, tables, strict=True))

    def predicted(self, rates: Rates, seed: int) -> pa.Table:
        """The same for shots drawn from the model itself: the failures that it expects."""
        model = self._model(rates)
        shots = self._batches(model_sampler(model), seed=seed)
        return self._decode(shots, [model], seed=seed, shared=False)[0]

    def _model(self, model: Rates | Named) -> Model:
        if isinstance(model, Rates):
            return block_model(self._drifting, self._cycles, model)
        return self._named(model)


def block_model(drifting: Drifting, cycles: int, model: Rates | Named) -> Model:
    """The model's probabilities in a block of `cycles` cycles, by the block's start."""
    if isinstance(model, Rates):
        rates, s = decoder_rates(model), model.structure
        if rates.axis == "shots":
            return rates.snapshot
        layers = s.cycles - (s.num_detectors - drifting.prior(cycles).num_detectors) // s.loop.width
        return lambda start: rates.block(start, layers).snapshot()
    truth = Truth(drifting, cycles)
    if model == "static":
        mean = truth.snapshot(0, drifting.mean_g())
        return lambda start: mean
    return lru_cache(_KEPT_BLOCKS)(truth.snapshot)


def model_sampler(model: Model) -> Sampler:
    """Draw shots from the model's own mechanisms."""
    writer: DemWriter | None = None

    def sampler(start: int, shots: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        nonlocal writer
        snapshot = model(start)
        writer = writer or DemWriter(snapshot.structure)
        return writer.dem(snapshot).compile_sampler(seed=seed).sample(shots, bit_packed=True)[:2]

    return sampler
