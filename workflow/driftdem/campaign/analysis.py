"""What a campaign keeps of one run: a few numbers, whatever the length of its record."""

from typing import Any

import numpy as np

from driftdem.campaign.chip import on_chip, operations_of
from driftdem.decoding.predict import predict
from driftdem.decoding.statistics import wilson
from driftdem.diagnosis.findings import findings
from driftdem.errors import InputError
from driftdem.events.record import Events
from driftdem.logical.budget import budget
from driftdem.logical.fixes import fixes
from driftdem.rates.table import Rates
from driftdem.reporting import fix_list, sentences
from driftdem.reporting.names import Times
from driftdem.structure.memory import describe

Entry = dict[str, Any]

_EFFORT = 0.5  # of the budget: the rate to 0.7%, which is as well as 50,000 shots count it
_GAIN_EFFORT = 0.1


def analyse(rates: Rates, events: Events, flips: np.ndarray | None, decoder: str) -> Entry:
    """The run's labels, failures, findings, fixes and operations, as JSON data."""
    s, found, times = rates.structure, findings(rates), Times(rates.axis)
    failed = None
    if flips is not None and s.num_observables:
        failed = (predict(rates, events, decoder=decoder) != flips).any(axis=1)
    run, result = failure_rates(rates, events.shots, failed, decoder)
    listed = fixes(rates, found, result, decoder=decoder, effort=_GAIN_EFFORT) if result else []
    for fix in listed:
        fix["story"] = fix_list.fault(fix, times, failed if rates.axis == "shots" else None)
    return run | {
        "circuit": describe(s),
        "detection_fraction": _detection_fraction(rates),
        "drift": found["drift"],
        "findings": sentences.changes(found, times),
        "warnings": list(dict.fromkeys([*rates.info["warnings"], *found.get("warnings", [])])),
        "fixes": [on_chip(rates, fix) for fix in listed],
        "operations": operations_of(rates, result) if s.circuit else [],
    }


def failure_rates(
    rates: Rates, shots: int, failed: np.ndarray | None, decoder: str, effort: float = _EFFORT
) -> tuple[Entry, Entry | None]:
    """The counted and the predicted failures of a shot, and the budget behind the prediction."""
    run: Entry = {"shots": shots, "ceiling": 1 - 0.5**rates.structure.num_observables}
    run |= dict.fromkeys(["failures", "counted", "predicted", "no_prediction", "elasticity"])
    run |= {"lower_bound": False, "kinds": []}
    if failed is not None:
        run["failures"] = errors = int(failed.sum())
        low, high = map(float, wilson(errors, shots))
        run["counted"] = {"value": errors / shots, "low": low, "high": high}
    try:
        result = budget(rates, decoder=decoder, effort=effort)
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
