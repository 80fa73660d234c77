"""How often `findings` claims drift in records that have none: docs/suite.md."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import stim

from driftdem.diagnosis.findings import findings
from driftdem.estimation.estimate import estimate
from driftdem.rates.table import Rates
from driftdem.simulate.library import memory, miscalibrated
from driftdem.suite.cases import make_history
from driftdem.validation.results import proportion, write

_RECORDS = 200
_SHOTS = 20_000
_STUCK = stim.Circuit(
    """
    X_ERROR(0.98) 0
    X_ERROR(0.02) 1 2
    M 0 1 2
    DETECTOR rec[-1] rec[-2]
    DETECTOR rec[-2] rec[-3]
    """
)
_SURFACE = memory(
    3, 5, {"after_clifford_depolarization": 0.005, "before_measure_flip_probability": 0.005}
)


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    kinds: dict[str, Callable[[int], Rates]] = {
        "still_A": partial(_history, "still_A"),
        "still_B": partial(_history, "still_B"),
        "surface code, shots": partial(_shots, _SURFACE),
        "a detector that nearly always fires": partial(_shots, _STUCK),
    }
    seeds = range(1 if quick else _RECORDS)
    rows = (
        proportion(name, "false alarms", [findings(rates(seed))["drift"] for seed in seeds])
        for name, rates in kinds.items()
    )
    write(out / "false_alarms.csv", rows)


def _history(case: str, seed: int) -> Rates:
    history = make_history(case, seed)
    return estimate(history.structure, history.events, method="static", axis="rounds")


def _shots(circuit: stim.Circuit, seed: int) -> Rates:
    events = circuit.compile_detector_sampler(seed=seed).sample(_SHOTS)
    return estimate(miscalibrated(circuit, seed), events, method="static")
