"""Sample one shard of each trial of a simulation."""

from pathlib import Path
from typing import Any

from driftdem.pipeline.store.events import save_events
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.sampling import sample


def run(
    out: Path, meta: dict[str, Any], *, experiment: Any, seeds: list[int], shard: int, shards: int
) -> None:
    experiment = Experiment.model_validate(experiment)
    Drifting(experiment).prior().to_file(out / "model.stim")
    for trial, seed in enumerate(seeds):
        events, _ = sample(experiment, seed, shard=shard, shards=shards)
        save_events(events, out / f"{trial}.parquet", meta)
