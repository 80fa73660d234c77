"""What a campaign keeps of one run: a few numbers, whatever the length of its record."""

from typing import Any

import numpy as np

from driftdem.decoding.names import BUILT_IN
from driftdem.decoding.predict import predict
from driftdem.decoding.statistics import failures
from driftdem.diagnosis.findings import findings
from driftdem.errors import InputError
from driftdem.events.record import Events
from driftdem.logical.budget import budget
from driftdem.rates.table import Rates
from driftdem.reporting import sentences
from driftdem.reporting.names import Times
from driftdem.structure.memory import describe

Entry = dict[str, Any]


def analyse(rates: Rates, events: Events, flips: np.ndarray | None, decoder: str) -> Entry:
    """The counted and the predicted failures, and the findings, as JSON data."""
    s, found = rates.structure, findings(rates)
    run = {
        "circuit": describe(s),
        "shots": events.shots,
        "ceiling": 1 - 0.5**s.num_observables,
        "detection_fraction": _detection_fraction(rates),
        "drift": found["drift"],
        "findings": sentences.changes(found, Times(rates.axis)),
        "warnings": list(dict.fromkeys([*rates.info["warnings"], *found.get("warnings", [])])),
        **dict.fromkeys(["failures", "counted", "predicted", "no_prediction", "elasticity"]),
        "lower_bound": False,
        "kinds": [],
    }
    if flips is not None and s.num_observables:
        score = failures(predict(rates, events, decoder=decoder), flips)
        run["failures"] = score.errors
        run["counted"] = {"value": score.rate, "low": score.low, "high": score.high}
    try:
        result = _budget(rates, decoder)
    except InputError as error:
        return run | {"no_prediction": str(error)}
    if result["logical_error_rate"] is None:
        return run | {"no_prediction": "logical errors are too rare for the simulation"}
    run["predicted"] = {"value": result["logical_error_rate"]}
    run["predicted"] |= {key: result[key] for key in ("low", "high")}
    run["elasticity"], run["lower_bound"] = result["elasticity"], result.get("lower_bound", False)
    kinds = result.get("kinds", [])
    if result["elasticity"] is not None and all(kind["share"] is not None for kind in kinds):
        run["kinds"] = kinds
    return run


def _budget(rates: Rates, decoder: str) -> Entry:
    if decoder not in BUILT_IN[:1]:
        raise InputError(f"only {', '.join(BUILT_IN)} can be simulated, not {decoder}")
    return budget(rates, effort=0.1)


def _detection_fraction(rates: Rates) -> float:
    counts = rates.activity
    assert counts is not None
    sites = counts.ends[:, 1] < 0
    return float(
        counts.counts[:, sites].sum() / (counts.samples.sum() * counts.copies[sites].sum())
    )
