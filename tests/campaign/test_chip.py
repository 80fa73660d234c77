"""The summary's arithmetic, on analyses that are written down and not fitted."""

import numpy as np
import pytest

from driftdem.campaign.page import page
from driftdem.campaign.summary import summarise
from driftdem.diagnosis.pooling import Strength

GATES = 6


def analysis(name, distance, rounds, gates, weights=(0.3, 0.1), time=None):
    """The error per round is 0.1 (sum of weights) ** ((d + 1) / 2), and linear in each gate."""
    power, inverse = (distance + 1) / 2, sum(weights)
    rate = (1 - np.exp(-0.2 * inverse**power * rounds)) / 2
    interval = {"value": rate, "low": 0.99 * rate, "high": 1.01 * rate}
    slopes = 10 * np.array(gates) / (1 + 10 * (sum(gates) - 0.01 * GATES))
    return {
        "name": name,
        "labels": {} if time is None else {"time": f"day {time}", "order": time},
        "circuit": {"distance": distance, "rounds": rounds, "basis": "Z", "patch": ""},
        "problem": None,
        "shots": 10_000,
        "ceiling": 0.5,
        "predicted": interval,
        "elasticity": power,
        "predicted_per_round": None,
        "kinds": [
            {"kind": kind, "share": weight / inverse, "share_stderr": 0.002}
            for kind, weight in zip(["CZ", "leakage"], weights, strict=True)
        ],
        "operations": [
            {"operation": "CZ", "qubits": [None] * 2, "coordinates": [[k, 0], [k + 1, 0]]}
            | {"strength": Strength(p, 0.03, 0.01, p, k, 0.03, 0.01, False), "ancillas": 1}
            | {"slope": [slope, 0.01 * slope]}
            for k, (p, slope) in enumerate(zip(gates, slopes, strict=True))
        ],
        "detection_fraction": 0.1,
        **dict.fromkeys(["failures", "counted", "no_prediction", "drift", "lower_bound"]),
        **{key: [] for key in ("findings", "warnings", "fixes")},
    }


def test_the_budget_of_a_linear_inverse_lambda_is_its_terms():
    runs = [analysis(f"{d} {r}", d, r, [0.01] * GATES) for d in (3, 5) for r in (4, 9, 20)]
    summary = summarise(runs, "matching")
    (ratio,) = summary["lambda"]
    assert ratio["predicted"]["value"] == pytest.approx(2.5, rel=0.02)
    terms = {row["kind"]: row["contribution"] for row in ratio["budget"]}
    assert terms == pytest.approx({"CZ": 0.3, "leakage": 0.1}, rel=0.02)
    assert summary["fixes"] == [] and "Google" in page(summary)


@pytest.mark.parametrize(
    ("times", "present", "gain"),
    [([0, 1, 2], True, 0.3 / 1.3), ([1, 2, 0], False, 0.1 / 1.3), ([None] * 3, None, 0.1 / 1.3)],
)
def test_a_gate_that_is_worse_in_one_run_is_still_there_if_that_is_the_latest(times, present, gain):
    levels = [[0.01] * GATES, [0.01] * GATES, [0.04, *[0.01] * (GATES - 1)]]
    runs = [analysis(f"run{k}", 3, 5, levels[k], time=time) for k, time in enumerate(times)]
    (fix,) = summarise(runs, "matching")["fixes"]
    assert (fix["coordinates"], fix["runs"]) == ([[0, 0], [1, 0]], ["run2"])
    assert fix["present"] is present and fix["gain"] == pytest.approx(gain, rel=0.03)


def test_a_gate_that_is_always_worse_than_its_peers_is_listed():
    runs = [analysis(f"run{k}", 3, 5, [*[0.01] * (GATES - 1), 0.02]) for k in range(3)]
    (fix,) = summarise(runs, "matching")["fixes"]
    assert (fix["goal"], fix["present"], fix["target"]) == ("peers", True, pytest.approx(0.01))
    assert fix["low"] < 0.1 / 1.1 < fix["high"]
