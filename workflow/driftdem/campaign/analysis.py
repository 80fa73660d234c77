"""What a campaign keeps of one run: a few numbers, whatever the length of its record."""

import math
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
_STEP = 1e-6  # of a numerical derivative
_SATURATED = 0.97  # of the failure rate of a blind guess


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
        fix |= {key: _per_round(rates, run, fix[key]) for key in ("gain", "low", "high")}
    return run | {
        "circuit": describe(s),
        "detection_fraction": _detection_fraction(rates),
        "drift": found["drift"],
        "findings": sentences.changes(found, times),
        "warnings": list(dict.fromkeys([*rates.info["warnings"], *found["warnings"]])),
        "fixes": [on_chip(rates, fix) for fix in listed],
        "operations": operations_of(rates, result, run["elasticity"]) if s.circuit else [],
    }


def failure_rates(
    rates: Rates, shots: int, failed: np.ndarray | None, decoder: str, effort: float = _EFFORT
) -> tuple[Entry, Entry | None]:
    """The counted and the predicted failures of a shot, and the budget behind the prediction.

    The run's `elasticity` is d ln(error per round) / d ln(noise).
    """
    run: Entry = {"shots": shots, "ceiling": 1 - 0.5**rates.structure.num_observables}
    run |= dict.fromkeys(["failures", "counted", "predicted", "no_prediction", "elasticity"])
    run |= {"predicted_per_round": None, "lower_bound": False, "kinds": []}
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
    run["predicted_per_round"] = (result["per_cycle"] or {}).get("logical_error_rate")
    run["lower_bound"] = result["lower_bound"]
    if result["elasticity"] and all(kind["share"] is not None for kind in result["kinds"]):
        scale = _per_round(rates, run, _STEP)
        if scale is not None:
            run["elasticity"], run["kinds"] = result["elasticity"] * scale / _STEP, result["kinds"]
    return run, result


def _per_round(rates: Rates, run: Entry, fall: float | None) -> float | None:
    """A fractional fall in the budget's rate, as one in the error per round.

    None where the shots fail so often that their rate hardly shows the noise.
    """
    rate = run["predicted"]["value"] / run["ceiling"]
    if fall is None or rates.axis == "rounds" or not rate:
        return fall
    return None if rate > _SATURATED else 1 - math.log1p(-rate * (1 - fall)) / math.log1p(-rate)


def _detection_fraction(rates: Rates) -> float:
    counts = rates.activity
    assert counts is not None
    sites = counts.ends[:, 1] < 0
    return float(
        counts.counts[:, sites].sum() / (counts.samples.sum() * counts.copies[sites].sum())
    )
