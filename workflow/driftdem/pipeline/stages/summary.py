"""Tabulate a scenario's logical error rates, for reading and for `sinter plot`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import sinter

from driftdem.figures.runs import Run
from driftdem.pipeline.store.task import digest_of
from driftdem.pipeline.tables import write_csv


def run(out: Path, meta: dict[str, Any], *, runs: list[Any]) -> None:
    tables, lines = [], [sinter.CSV_HEADER]
    for described in runs:
        run = Run.of(described)
        for benchmark in run.benchmarks:
            summary = run.summary(benchmark)
            lines += [s.to_csv_line() for s in _stats(run, benchmark, summary, described["origin"])]
            where = {"scenario": run.scenario, "benchmark": benchmark}
            where |= {f"sweep.{name}": _flat(value) for name, value in run.point.items()}
            tables.append(pd.DataFrame(where, index=summary.index).join(summary))
    write_csv(pd.concat(tables), out / "logical.csv")
    (out / "sinter.csv").write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")


def _stats(
    run: Run, benchmark: str, summary: pd.DataFrame, origin: str
) -> Iterator[sinter.TaskStats]:
    """Each model stands in the place of a decoder.

    Sinter adds up rows with one strong id, so the id covers all that sets a failure rate: the
    experiment (`origin`), the protocol, the decoder and the estimator. It leaves out the seed and
    the number of shots, so that independent repeats add up.
    """
    settings = run.benchmarks[benchmark]
    protocol = {k: v for k, v in settings.items() if k not in ("shots", "shards", "predicted")}
    for row in summary.to_dict("records"):
        model = row["model"]
        metadata = {"rounds": row["cycles"], **run.point, "scenario": run.scenario}
        metadata |= {"benchmark": benchmark, "decoder": settings["decoder"]}
        estimator = run.estimators.get(model.removesuffix(":predicted"))
        yield sinter.TaskStats(
            strong_id=digest_of(origin, protocol, model, estimator, metadata),
            decoder=model,
            json_metadata=metadata,
            shots=row["shots"],
            errors=row["errors"],
        )


def _flat(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, dict | list) else value
