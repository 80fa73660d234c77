"""Bring a recorded experiment into the store, in the form of a sampled one."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np

from driftdem.events.read import read_events
from driftdem.files.models import read_circuit, read_dem
from driftdem.pipeline.store.events import save_events


def run(
    out: Path,
    meta: dict[str, Any],
    *,
    circuit: str | None,
    dem: str | None,
    paths: list[str],
    options: dict[str, Any],
) -> None:
    source = dem or circuit or ""
    record = read_events(paths, read_dem(source) if dem else read_circuit(source), **options)
    shutil.copyfile(source, out / ("model.dem" if dem else "model.stim"))
    save_events(record.events, out / "0.parquet", meta)
    if (flips := record.flips()) is not None:
        np.save(out / "flips.npy", flips)
