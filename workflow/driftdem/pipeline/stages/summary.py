"""Tabulate a scenario's logical error rates, for reading and for `sinter plot`."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from driftdem.decoding.comparison import to_sinter
from driftdem.pipeline.stages.runs import open_run
from driftdem.pipeline.stages.tables import write_csv


def run(out: Path, meta: dict[str, Any], *, runs: list[Any]) -> None:
    tables, stats = [], []
    for run in map(open_run, runs):
        for benchmark, settings in run.benchmarks.items():
            summary = run.summary(benchmark)
            where = {"scenario": run.scenario, "benchmark": benchmark}
            stats.append(to_sinter(summary, {**run.point, **where, "decoder": settings["decoder"]}))
            where |= {f"sweep.{name}": _flat(value) for name, value in run.point.items()}
            tables.append(pd.DataFrame(where, index=summary.index).join(summary))
    write_csv(pd.concat(tables), out / "logical.csv")
    write_csv(pd.concat(stats), out / "sinter.csv")


def _flat(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, dict | list) else value
