"""What a campaign keeps of one run: a few numbers, whatever the length of its record."""

from typing import Any

import numpy as np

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

_EFFORT = 0.5  # of the budget: the rate to 0.7%, which is as well as 50,000 shots count it


def analyse(rates: Rates, events: Events, flips: np.ndarray | None, decoder: str) -> Entry:
    """The run's labels, failures and findings, as JSON data."""
    found = findings(rates)
    run, _ = failure_rates(rates, events, flips, decoder)
    return run | {
        "circuit": describe(rates.structure),
        "detection_fraction": _detection_fraction(rates),
        "drift": found["drift"],
        "findings": sentences.changes(found, Times(rates.axis)),
        "warnings": list(dict.fromkeys([*rates.info["warnings"], *found.get("warnings", [])])),
    }


def failure_rates(
    rates: Rates, events: Events, flips: np.ndarray | None, decoder: str
) -> tuple[Entry, Entry | None]:
    """The counted and the predicted failures of a shot, and the budget behind the prediction."""
    observables = rates.structure.num_observables
    run: Entry = {"shots": events.shots, "ceiling": 1 - 0.5**observables}
    run |= dict.fromkeys(["failures", "counted", "predicted", "no_prediction", "elasticity"])
    run |= {"lower_bound": False, "kinds": []}
    if flips is not None and observables:
        score = failures(predict(rates, events, decoder=decoder), flips)
        run["failures"] = score.errors
        run["counted"] = {"value": score.rate, "low": score.low, "high": score.high}
    try:
        result = budget(rates, decoder=decoder, effort=_EFFORT)
    except InputError as error:
        return run | {"no_prediction": str(error)}, None
    if (rate := result["logical_error_rate"]) is None:
        return run | {"no_prediction": "logical errors are too rare for the simulation"}, None
    run["predicted"] = {"value": rate, "low": result["low"], "high": result["high"]}
    run["elasticity"], run["lower_bound"] = result["elasticity"], result["lower_bound"]
    kinds = result["kinds"]
    if result["elasticity"] is not None and all(kind["share"] is not None for kind in kinds):
        run["kinds"] = kinds
    return run, result


def _detection_fraction(rates: Rates) -> float:
    counts = rates.activity
    assert counts is not None
    sites = counts.ends[:, 1] < 0
    return float(
        counts.counts[:, sites].sum() / (counts.samples.sum() * counts.copies[sites].sum())
    )
