"""Score the suite's methods on one history of one case."""

from pathlib import Path
from typing import Any

import pyarrow as pa

from driftdem.files import parquet
from driftdem.simulate.signals.spec import Trace
from driftdem.suite.score import run_case


def run(
    out: Path, meta: dict[str, Any], *, case: str, seed: int, methods: list[str], trace: Any
) -> None:
    scores = run_case(case, seed, methods, trace=trace and Trace.model_validate(trace))
    table = pa.Table.from_pandas(scores, preserve_index=False)
    parquet.write(out / "scores.parquet", "suite scores", table, meta)
