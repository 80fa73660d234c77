"""Write the first trial's detection events in stim's `b8` format, beside their model."""

import shutil
from pathlib import Path
from typing import Any

from driftdem.pipeline.store.events import stored_blocks


def run(out: Path, meta: dict[str, Any], *, events: list[str]) -> None:
    for model in Path(events[0]).glob("model.*"):
        if model.suffix in (".stim", ".dem"):
            shutil.copyfile(model, out / model.name)
    with (out / "events.b8").open("wb") as file:
        for block in stored_blocks([Path(shard, "0.parquet") for shard in events]):
            file.write(block.tobytes())
