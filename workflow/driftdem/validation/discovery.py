"""`--discover`: false discoveries, planted crosstalk and leakage, and what real records hold."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pymatching

from driftdem.correlators.timeline import Timeline
from driftdem.decoding.predict import predict
from driftdem.decoding.statistics import Z95
from driftdem.diagnosis.unmodelled import unmodelled
from driftdem.discovery.search import enlarged
from driftdem.estimation.estimate import estimate
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.library import CLEAN
from driftdem.simulate.sampling import sample
from driftdem.structure.find import find_structure
from driftdem.validation.records import datasets
from driftdem.validation.results import Row, compared, proportion, row, write

_RECORDS = 50  # of each clean case
_LEAKY = 5  # records of each leaky qubit
_LAYERS = 4  # of two-qubit gates in a cycle
_MEMORY: dict[str, Any] = {
    "code": "surface",
    "distance": 5,
    "stabilizers": "both",
    "noise_model": "full",
    "axis": "shots",
    "cycles": 10,
    "shots": 100_000,
    "hold": 100_000,
    "noise": {"all": 0.002},
}
_CROSSTALK: dict[str, dict[str, Any]] = {
    "XX across a Z stabilizer": {"d2-d8,d12-d18,d14-d20": {"p": 0.005, "pauli": "XX"}},
    "XX across an X stabilizer": {"d1-d7,d13-d19,d9-d15": {"p": 0.005, "pauli": "XX"}},
    "depolarizing, two qubits apart": {"d2-d12,d8-d18,d14-d24,d11-d13": {"p": 0.01}},
    "XX along a row and a column": {"d11-d13,d9-d19": {"p": 0.005, "pauli": "XX"}},
    "YY across the chip": {"d7-d19": {"p": 0.005, "pauli": "YY"}},
}
_DETAILS = "qubits", "coordinates", "detectors", "lifetime", "mechanisms"
_LEAKS = [(13, 0.1), (13, 0.04), (8, 0.02), (3, 0.04)]  # a data qubit, and its `relax`


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    others = () if quick else (crosstalk(), leakage(), recorded(data) if data else ())
    write(out / "discovery.csv", false_discoveries(quick), *others)


def false_discoveries(quick: bool) -> Iterator[Row]:
    """The search comes before the fit, and is the same for every method."""
    for case in list(CLEAN)[: 1 if quick else None]:
        experiment, records = Experiment(**CLEAN[case]), 1 if quick else _RECORDS
        timeline = Timeline(find_structure(Drifting(experiment).prior()), experiment.axis)
        found = (
            enlarged(timeline, sample(experiment, seed)[0], False)[1] for seed in range(records)
        )
        alarms = [bool(x["mechanisms"] or x["causes"]) for x in found]
        yield proportion(case, "false discoveries", alarms)


def crosstalk() -> Iterator[Row]:
    """The true model is stim's, of the circuit with the crosstalk, in PyMatching itself."""
    for case, pairs in _CROSSTALK.items():
        experiment = Experiment.model_validate(_MEMORY | {"crosstalk": pairs})
        drifting, (events, packed) = Drifting(experiment), sample(experiment, 0)
        flips = np.unpackbits(packed, axis=1, count=1, bitorder="little")
        dem = drifting.circuit().detector_error_model(decompose_errors=True)
        plain, grown = (estimate(drifting.prior(), events, discover=x) for x in (False, True))
        named = "; ".join(f"{x['kind']} {x['qubits']}" for x in unmodelled(grown))
        for decoder, correlated in ("matching", False), ("correlated", True):
            matching = pymatching.Matching(dem, enable_correlations=correlated)
            guesses = {
                "true": matching.decode_batch(
                    events.block(0, events.shots),
                    bit_packed_shots=True,
                    enable_correlations=correlated,
                ),
                "without": predict(plain, events, decoder=decoder),
                "discover": predict(grown, events, decoder=decoder),
            }
            yield from compared(case, flips, guesses, decoder=decoder, named=named)


def leakage() -> Iterator[Row]:
    for number, relax in _LEAKS:
        leak = {f"d{number}": {"leak": 0.002, "relax": relax}}
        experiment = Experiment.model_validate(_MEMORY | {"leakage": leak})
        timeline = Timeline(find_structure(Drifting(experiment).prior()), "shots")
        truth = {"true_qubit": number - 1, "true_lifetime": -1 / (_LAYERS * math.log(1 - relax))}
        for seed in range(_LEAKY):
            causes = enlarged(timeline, sample(experiment, seed)[0], False)[1]["causes"]
            found = _entry(f"d{number}, relax {relax}", causes[0] if causes else {})
            yield found | truth | {"entries": len(causes)}


def recorded(data: Path) -> Iterator[Row]:
    for case, circuit, events, *_ in datasets(data):
        rates = estimate(circuit, events, method="static", discover=True)
        for entry in unmodelled(rates):
            yield _entry(case, entry)


def _entry(case: str, entry: Row) -> Row:
    """The rate of a cause that the search lists, and what else it says of it."""
    rate, margin = entry.get("rate", math.nan), Z95 * entry.get("stderr", math.nan)
    details = {key: entry.get(key) for key in _DETAILS}
    return row(case, f"rate of {entry.get('kind')}", rate, rate - margin, rate + margin, **details)
