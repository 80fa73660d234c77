"""How often the 95% intervals of `auto` and the tracker hold the true rate: docs/suite.md."""

from pathlib import Path

import pandas as pd

from driftdem.simulate.signals.spec import Trace
from driftdem.suite.cases import CASES, TRACE, make_history
from driftdem.suite.score import STARTS, coverage, fit

_SEEDS = 3
_STILL_SEEDS = 20  # a history without drift has only one interval for each edge
_PARTS = {"auto": "all", "causal": "second half"}


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    trace = Trace(file=data / "ibmq_belem_trace.csv", column="idle_qubit_errors") if data else None
    cases = [case for case in CASES if case != "leakage" and (trace or case != TRACE)]
    rows = []
    for case in ["still_A"] if quick else cases:
        for seed in range(1 if quick else _STILL_SEEDS if case.startswith("still") else _SEEDS):
            history = make_history(case, seed, trace)
            found = {m: coverage(history, fit(history, m, STARTS)[0])[p] for m, p in _PARTS.items()}
            rows.append({"case": case, **found})
    by_case = pd.DataFrame(rows).groupby("case", sort=False)
    table = by_case.mean().assign(auto_worst_seed=by_case["auto"].min(), seeds=by_case.size())
    table.to_csv(out / "coverage.csv", float_format="%.3f")
