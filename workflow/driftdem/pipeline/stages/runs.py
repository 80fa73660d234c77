"""Turn the plan's description of a run into what a plot is given."""

from pathlib import Path
from typing import Any

from driftdem.figures.runs import Run
from driftdem.simulate.circuits.spec import Experiment


def open_run(run: dict[str, Any]) -> Run:
    """Mappings arrive as lists of pairs, since their order is drawn and so must be hashed."""
    return Run(
        scenario=run["scenario"],
        point=dict(run["point"]),
        experiment=run["experiment"] and Experiment.model_validate(run["experiment"]),
        trials=run["trials"],
        estimators={name: settings for name, settings, _ in run["estimators"]},
        benchmarks={name: settings for name, settings, _ in run["benchmarks"]},
        rates_files={
            name: [Path(entry, f"{trial}.parquet") for trial in range(run["trials"])]
            for name, _, entry in run["estimators"]
            if entry
        },
        logical_files={
            name: [(model, Path(entry, "counts.parquet")) for model, entry in entries]
            for name, _, entries in run["benchmarks"]
        },
    )
