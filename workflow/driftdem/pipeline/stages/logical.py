"""Decode one shard of a benchmark: with the true and static models, or with an estimate."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from driftdem.decoding.comparison import tally
from driftdem.files import parquet
from driftdem.pipeline import decoders
from driftdem.rates.file import load_rates
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.logical.outcomes import Memories
from driftdem.simulate.logical.protocol import Protocol


def run(
    out: Path,
    meta: dict[str, Any],
    *,
    experiment: Any,
    protocol: Any,
    seeds: list[int],
    rates: str | None = None,
    reference: str = "",
    predicted: bool = False,
    decoder: decoders.Planned,
    shard: int,
    shards: int,
) -> None:
    """`reference` is the entry of the true model, against which `rates` is compared."""
    experiment, protocol = Experiment.model_validate(experiment), Protocol.model_validate(protocol)

    def trials(memories: Memories) -> Iterator[pd.DataFrame]:
        for trial, seed in enumerate(seeds):
            name = f"{trial}.parquet"
            if rates is None:
                found = memories.outcomes({"true": "true", "static": "static"}, seed)
                parquet.write(out / name, "outcomes", found["true"], meta)
                counts = tally(found)
            else:
                model = load_rates(Path(rates, name))
                found = {"true": parquet.read(Path(reference, name), "outcomes").table}
                found |= memories.outcomes({"estimate": model}, seed)
                if predicted:
                    found["estimate:predicted"] = memories.predicted(model, seed)
                counts = tally(found).query("model != 'true'")
            yield counts.assign(trial=trial)

    with decoders.loaded(decoder) as chosen:
        memories = Memories(experiment, protocol, shard=shard, shards=shards, decoder=chosen)
        table = pa.Table.from_pandas(pd.concat(trials(memories)), preserve_index=False)
    parquet.write(out / "counts.parquet", "logical counts", table, meta)
