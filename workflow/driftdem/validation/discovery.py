"""`--discover`: false discoveries, planted crosstalk and leakage, and what real records hold."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymatching

from driftdem.correlators.timeline import Timeline
from driftdem.decoding.predict import predict
from driftdem.decoding.statistics import failures
from driftdem.diagnosis.unmodelled import unmodelled
from driftdem.discovery.search import enlarged
from driftdem.errors import DataWarning
from driftdem.estimation.estimate import estimate
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.library import CLEAN
from driftdem.simulate.sampling import sample
from driftdem.structure.find import find_structure
from driftdem.validation.records import datasets
from driftdem.validation.rows import Row, alarms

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
_LEAKS = [(13, 0.1), (13, 0.04), (8, 0.02), (3, 0.04)]  # a data qubit, and its `relax`


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        rows = [*false_discoveries(quick)]
        if not quick:
            rows += [*crosstalk(), *leakage(), *(recorded(data) if data else ())]
    pd.DataFrame(rows).to_csv(out / "discovery.csv", index=False, float_format="%.4g")


def false_discoveries(quick: bool) -> Iterator[Row]:
    """The search comes before the fit, and is the same for every method."""
    for case in list(CLEAN)[: 1 if quick else None]:
        experiment, records = Experiment(**CLEAN[case]), 1 if quick else _RECORDS
        frames = Timeline(find_structure(Drifting(experiment).prior()), experiment.axis)
        found = (enlarged(frames, sample(experiment, seed)[0], False)[1] for seed in range(records))
        count = sum(bool(x["mechanisms"] or x["causes"]) for x in found)
        yield {"part": "clean", "case": case, **alarms(count, records)}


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
            for model, guess in guesses.items():
                errors, _, _, low, high = failures(guess, flips)
                row = {"part": "crosstalk", "case": case, "decoder": decoder, "model": model}
                yield row | {"failures": errors, "low": low, "high": high, "named": named}


def leakage() -> Iterator[Row]:
    for number, relax in _LEAKS:
        leak = {f"d{number}": {"leak": 0.002, "relax": relax}}
        experiment = Experiment.model_validate(_MEMORY | {"leakage": leak})
        frames = Timeline(find_structure(Drifting(experiment).prior()), "shots")
        truth = {"true_qubit": number - 1, "true_lifetime": -1 / (_LAYERS * math.log(1 - relax))}
        for seed in range(_LEAKY):
            causes = enlarged(frames, sample(experiment, seed)[0], False)[1]["causes"]
            row = {"part": "leakage", "case": f"d{number}, relax {relax}", "entries": len(causes)}
            yield row | truth | _entry(causes[0] if causes else {})


def recorded(data: Path) -> Iterator[Row]:
    for case, circuit, events, *_ in datasets(data):
        rates = estimate(circuit, events, method="static", discover=True)
        for entry in unmodelled(rates):
            yield {"part": "record", "case": case} | _entry(entry)


def _entry(entry: Row) -> Row:
    keys = "kind", "qubits", "coordinates", "detectors", "rate", "stderr", "lifetime", "mechanisms"
    return {key: entry.get(key) for key in keys}
