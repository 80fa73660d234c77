"""The self-check: its false alarms on clean records, and its figures on real ones."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from driftdem.estimation.estimate import estimate
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.library import CLEAN
from driftdem.simulate.sampling import sample
from driftdem.structure.find import find_structure
from driftdem.validation.records import datasets
from driftdem.validation.results import Row, proportion, row, write

_RECORDS = 2  # of each case; every one is estimated by every method
_METHODS: dict[str, dict[str, Any]] = {
    "auto": {},
    "causal": {"causal": True},
    "static": {"method": "static"},
    "static, pairs only": {"method": "static", "pairs_only": True},
    "sliding": {"method": "sliding"},
    "iterative": {"method": "iterative"},
    "relative": {"method": "relative"},
}


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    write(out / "checks.csv", false_alarms(quick), recorded(data) if data and not quick else ())


def false_alarms(quick: bool) -> Iterator[Row]:
    """Records with any warning of the check. A method's about its settings do not count."""
    methods = {"static": _METHODS["static"]} if quick else _METHODS
    for case in list(CLEAN)[: 1 if quick else None]:
        experiment = Experiment(**CLEAN[case])
        structure = find_structure(Drifting(experiment).prior())
        records = [sample(experiment, seed)[0] for seed in range(1 if quick else _RECORDS)]
        for method, options in methods.items():
            warned = [estimate(structure, x, **options).info["warnings"] for x in records]
            example = next((found[0] for found in warned if found), "")
            alarms = [bool(found) for found in warned]
            yield proportion(case, "false alarms", alarms, method=method, warning=example)


def recorded(data: Path) -> Iterator[Row]:
    for case, circuit, events, *_ in datasets(data):
        info = estimate(circuit, events).info
        for quantity, value in pd.json_normalize(info["check"]).iloc[0].items():
            yield row(case, str(quantity), value, method="auto")
        yield row(case, "warnings", len(info["warnings"]), warning=" | ".join(info["warnings"]))
