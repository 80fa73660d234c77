"""The self-check: its false alarms on clean records, and its figures on real ones."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import stim

from driftdem.decoding.statistics import wilson
from driftdem.errors import DataWarning
from driftdem.events.read import Record, read_events
from driftdem.rates.estimate import estimate
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.sampling import sample
from driftdem.structure.find import find_structure

Row = dict[str, Any]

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
_SURFACE = {"code": "surface", "stabilizers": "both", "noise_model": "full"}
_REPETITION = {"code": "repetition", "distance": 5, "noise_model": "circuit"}
_SHOTS = {"axis": "shots", "cycles": 8, "shots": 20_000, "hold": 200}
_ROUNDS = {"axis": "rounds", "cycles": 50_000, "hold": 10}


def _sine(level: float, period: float) -> list[Any]:
    return [level, {"kind": "sine", "amplitude": 0.8 * level, "period": period}]


_JUMPS = [
    0.003,
    {"kind": "step", "amplitude": 0.003, "start": 6000},
    {"kind": "burst", "amplitude": 0.02, "start": 15_000, "decay": 200},
]
_TELEGRAPH = [0.003, {"kind": "telegraph", "amplitude": 0.04, "dwell": 1000}]
CLEAN: dict[str, dict[str, Any]] = {
    "still": _SURFACE | _SHOTS | {"noise": {"all": 0.004}, "hold": 20_000},
    "1,000 shots": _SURFACE | _SHOTS | {"noise": {"all": 0.001}, "shots": 1000, "hold": 1000},
    "d=5, step and burst": _SURFACE | _SHOTS | {"noise": {"all": _JUMPS}, "distance": 5},
    "telegraph on one qubit": _SURFACE | _SHOTS | {"noise": {"all": 0.003, "d5": _TELEGRAPH}},
    "repetition code, sine": _REPETITION | _SHOTS | {"noise": {"all": _sine(0.02, 3000)}},
    "one shot, sine": _SURFACE | _ROUNDS | {"noise": {"all": _sine(0.004, 10_000)}},
    "one shot, fast sine": _REPETITION | _ROUNDS | {"noise": {"all": _sine(0.02, 500)}},
    "20 long shots, sine": _REPETITION
    | _ROUNDS
    | {"noise": {"all": _sine(0.02, 2000)}, "cycles": 10_000, "shots": 20},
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
            alarms = counted(sum(map(bool, doubts)), len(records))
            example = next((found[0] for found in doubts if found), "")
            yield {"part": "clean", "case": case, "method": method, **alarms, "warning": example}


def counted(alarms: int, records: int) -> Row:
    low, high = map(float, wilson(alarms, records))
    return {"records": records, "alarms": alarms, "low": low, "high": high}


def folders(data: Path) -> Iterator[tuple[str, stim.Circuit, Record]]:
    """Each record that has a noisy circuit."""
    for path in sorted(data.rglob("circuit_noisy*.stim")):
        circuit = stim.Circuit.from_file(path)
        yield str(path.parent.relative_to(data)), circuit, read_events(path.parent, circuit)


def recorded(data: Path) -> Iterator[Row]:
    for case, circuit, record in folders(data):
        info = estimate(circuit, record.events).info
        figures = pd.json_normalize(info["check"]).iloc[0].to_dict()
        yield {"part": "record", "case": case, "method": "auto", **figures} | {
            "warning": " | ".join(info["warnings"])
        }
