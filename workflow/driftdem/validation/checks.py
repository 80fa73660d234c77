"""The self-check: its false alarms on clean records, and its figures on real ones."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from driftdem.errors import DataWarning
from driftdem.estimation.estimate import estimate
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.library import CLEAN
from driftdem.simulate.sampling import sample
from driftdem.structure.find import find_structure
from driftdem.validation.records import datasets
from driftdem.validation.rows import Row, alarms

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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        rows = [*false_alarms(quick), *(recorded(data) if data and not quick else ())]
    pd.DataFrame(rows).to_csv(out / "checks.csv", index=False, float_format="%.4g")


def false_alarms(quick: bool) -> Iterator[Row]:
    """Any warning of the check counts. Those of a method about its own settings do not."""
    methods = {"static": _METHODS["static"]} if quick else _METHODS
    for case in list(CLEAN)[: 1 if quick else None]:
        experiment = Experiment(**CLEAN[case])
        structure = find_structure(Drifting(experiment).prior())
        records = [sample(experiment, seed)[0] for seed in range(1 if quick else _RECORDS)]
        for method, options in methods.items():
            doubts = [estimate(structure, x, **options).info["warnings"] for x in records]
            counts = alarms(sum(map(bool, doubts)), len(records))
            example = next((found[0] for found in doubts if found), "")
            yield {"part": "clean", "case": case, "method": method, **counts, "warning": example}


def recorded(data: Path) -> Iterator[Row]:
    for case, circuit, events, *_ in datasets(data):
        info = estimate(circuit, events).info
        figures = pd.json_normalize(info["check"]).iloc[0].to_dict()
        yield {"part": "record", "case": case, "method": "auto", **figures} | {
            "warning": " | ".join(info["warnings"])
        }
