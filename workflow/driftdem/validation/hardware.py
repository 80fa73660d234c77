"""Rates from recorded detection events: how often they fire, and how well they decode."""

import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from driftdem.decoding.predict import predict
from driftdem.diagnosis.findings import findings
from driftdem.errors import DataWarning
from driftdem.estimation.estimate import estimate
from driftdem.rates.table import Rates, Table
from driftdem.structure.find import find_structure
from driftdem.structure.project import is_matchable
from driftdem.validation.portrait import detections, portrait
from driftdem.validation.records import Dataset, datasets
from driftdem.validation.rows import Row, paired

_METHODS: dict[str, Row] = {"auto": {}, "static": {"method": "static"}, "causal": {"causal": True}}
_DECODERS = "matching", "correlated"
_PICTURED = "ibm_repetition_d3_r5"
_QUICK_SHOTS = 2000


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    """Every folder of `data` that holds a circuit, detection events and the true flips."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        found = datasets(data, _QUICK_SHOTS if quick else None)
        runs = (run for run in found if is_matchable(find_structure(run.circuit)))
        rows = [row for run in islice(runs, 1 if quick else None) for row in _rows(run, out)]
    columns = ["record", "shots", "model", "decoder", "fired", "failures", "low", "high"]
    columns += ["excess", "margin", "strongest_finding"]
    table = pd.DataFrame(rows, columns=columns)
    table.to_csv(out / "hardware.csv", index=False, float_format="%.6g")


def _rows(run: Dataset, out: Path) -> Iterator[Row]:
    """The excess of failures is over those of `auto`, with the same kind of decoder."""
    models = {name: estimate(run.circuit, run.events, **how) for name, how in _METHODS.items()}
    models["circuit"] = _prior(models["auto"])
    guesses = {
        (name, decoder): predict(rates, run.events, decoder=decoder)
        for name, rates in models.items()
        for decoder in _DECODERS
    }
    guesses |= {("published", decoder): guess for decoder, guess in run.published.items()}
    failed = {key: (guess != run.flips).any(axis=1) for key, guess in guesses.items()}
    if run.name.endswith(_PICTURED):
        portrait(models, failed, out / "hardware.png")

    for (name, decoder), wrong in failed.items():
        ours = failed["auto", "matching" if decoder in ("matching", "pymatching") else "correlated"]
        row = {"record": run.name, "model": name, "decoder": decoder, **paired(wrong, ours)}
        if name in models:
            samples, seen, expected = detections(models[name])
            row["fired"] = samples @ expected / (samples @ seen)
        if name == "auto":
            row["strongest_finding"] = _strongest(models[name])
        yield row


def _prior(like: Rates) -> Rates:
    """The noise that the circuit states."""
    s, ends = like.structure, np.zeros((0, 2))
    table = Table(s.prior[None], 0 * s.prior[None])
    return Rates(s, "shots", like.edges[[0, -1]], table, ends, activity=like.activity)


def _strongest(rates: Rates) -> str:
    events = findings(rates)["events"]
    return "{kind} at {start}, {factor:.2g} times".format(**events[0]) if events else ""
