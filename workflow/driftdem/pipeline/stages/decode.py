"""Decode a recorded experiment with an estimate, and count the failures."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from driftdem.decoding.comparison import tally
from driftdem.decoding.predict import predict
from driftdem.files import parquet
from driftdem.pipeline import decoders
from driftdem.pipeline.store.events import events_of
from driftdem.rates.file import load_rates


def run(
    out: Path,
    meta: dict[str, Any],
    *,
    record: str,
    rates: str,
    decoder: decoders.Planned,
    shot: int | None,
    reference: str | None,
) -> None:
    """`reference` is the entry of the estimate to compare with, unless that is this one."""
    model = load_rates(Path(rates, "0.parquet"))
    structure = model.structure
    events = events_of([record], 0, structure.num_detectors)
    with decoders.loaded(decoder) as chosen:
        predicted = predict(model, events, decoder=chosen, shot=shot)
    failed = (predicted != np.load(Path(record, "flips.npy"))).any(axis=1)
    row = {
        "block": 0,
        "start": 0,
        "cycles": max(structure.cycles - 1, 1),  # the final readout adds a layer of detectors
        "observables": structure.num_observables,
        "shots": len(failed),
        "shared": True,
        "failed": np.packbits(failed).tobytes(),
    }
    found = {"estimate": pa.Table.from_pylist([row])}
    parquet.write(out / "0.parquet", "outcomes", found["estimate"], meta)
    if reference:
        found["reference"] = parquet.read(Path(reference, "0.parquet"), "outcomes").table
    counts = tally(found, list(found)[-1]).query("model == 'estimate'").assign(trial=0)
    table = pa.Table.from_pandas(counts, preserve_index=False)
    parquet.write(out / "counts.parquet", "logical counts", table, meta)
