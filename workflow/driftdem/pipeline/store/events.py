"""Detection events in the store: one row of packed bits for each shot, beside their model."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import stim

from driftdem.events.load import spool
from driftdem.events.record import Events
from driftdem.files import parquet
from driftdem.files.models import read_circuit, read_dem

_GROUP_BYTES = 2**25


def save_events(events: Events, path: Path, meta: dict[str, Any]) -> None:
    step = max(_GROUP_BYTES // events.row_bytes, 1)
    blocks = (events.block(first, first + step) for first in range(0, events.shots or 1, step))
    parquet.write(path, "events", map(_table, blocks), meta)


def model_of(shards: Sequence[str]) -> stim.Circuit | stim.DetectorErrorModel:
    dem = Path(shards[0], "model.dem")
    return read_dem(dem) if dem.exists() else read_circuit(dem.with_suffix(".stim"))


def events_of(shards: Sequence[str], trial: int, detectors: int) -> Events:
    """One trial's shards as a single record, which streams from a temporary file."""
    paths = [Path(shard, f"{trial}.parquet") for shard in shards]
    return spool(stored_blocks(paths), str(paths[0]), detectors)


def stored_blocks(paths: Sequence[Path]) -> Iterator[np.ndarray]:
    """The packed shots of each file in turn."""
    for path in paths:
        with pq.ParquetFile(path) as file:
            for group in range(file.num_row_groups):
                for chunk in file.read_row_group(group)["detectors"].chunks:
                    if width := len(chunk) and chunk.type.byte_width:
                        data = np.frombuffer(chunk.buffers()[1], np.uint8)
                        yield data[chunk.offset * width :][: len(chunk) * width]


def _table(rows: np.ndarray) -> pa.Table:
    column = pa.Array.from_buffers(pa.binary(rows.shape[1]), len(rows), [None, pa.py_buffer(rows)])
    return pa.Table.from_arrays([column], ["detectors"])
