"""What an estimator may know of a sampled or recorded experiment: its model and its events."""

from collections.abc import Sequence
from pathlib import Path

import stim

from driftdem.events.load import spool
from driftdem.events.record import Events
from driftdem.files.models import read_circuit, read_dem
from driftdem.pipeline.stages.events_file import stored_blocks


def model_of(shards: Sequence[str]) -> stim.Circuit | stim.DetectorErrorModel:
    dem = Path(shards[0], "model.dem")
    return read_dem(dem) if dem.exists() else read_circuit(dem.with_suffix(".stim"))


def events_of(shards: Sequence[str], trial: int, detectors: int) -> Events:
    """One trial's shards as a single record, which streams from a temporary file."""
    paths = [Path(shard, f"{trial}.parquet") for shard in shards]
    return spool(stored_blocks(paths), str(paths[0]), detectors)
