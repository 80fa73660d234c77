"""What an estimator may know of a sampled or recorded experiment: its model and its events."""

from collections.abc import Sequence
from pathlib import Path

from driftdem.events.load import spool
from driftdem.events.record import Events
from driftdem.files.models import read_circuit, read_dem
from driftdem.pipeline.stages.events_file import stored_blocks
from driftdem.structure.find import find_structure
from driftdem.structure.model import Structure
from driftdem.structure.project import project


def structure_of(shards: Sequence[str], pairs_only: bool) -> Structure:
    dem = Path(shards[0], "model.dem")
    model = read_dem(dem) if dem.exists() else read_circuit(dem.with_suffix(".stim"))
    structure = find_structure(model)
    return project(structure) if pairs_only else structure


def events_of(shards: Sequence[str], trial: int, structure: Structure) -> Events:
    """One trial's shards as a single record, which streams from a temporary file."""
    paths = [Path(shard, f"{trial}.parquet") for shard in shards]
    return spool(stored_blocks(paths), str(paths[0]), structure.num_detectors)
