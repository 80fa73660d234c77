"""How often the 95% intervals of `auto` and the tracker hold the true rate: docs/suite.md."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from driftdem.simulate.signals.spec import Trace
from driftdem.suite.cases import CASES, TRACE, make_history
from driftdem.suite.score import STARTS, coverage, fit
from driftdem.validation.results import Row, row, write

_SEEDS = 3
_STILL_SEEDS = 20  # a history without drift has only one interval for each edge
_PARTS = {"auto": "all", "causal": "second half"}


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    trace = Trace(file=data / "ibmq_belem_trace.csv", column="idle_qubit_errors") if data else None
    cases = [case for case in CASES if case != "leakage" and (trace or case != TRACE)]
    rows = (_covered(case, trace, quick) for case in (["still_A"] if quick else cases))
    write(out / "coverage.csv", *rows)


def _covered(case: str, trace: Trace | None, quick: bool) -> Iterator[Row]:
    """The mean coverage over several histories, and the worst of them."""
    seeds = 1 if quick else _STILL_SEEDS if case.startswith("still") else _SEEDS
    histories = [make_history(case, seed, trace) for seed in range(seeds)]
    for method, part in _PARTS.items():
        found = [coverage(x, fit(x, method, STARTS)[0])[part] for x in histories]
        yield row(case, "coverage", np.mean(found), method=method, worst=min(found), seeds=seeds)
