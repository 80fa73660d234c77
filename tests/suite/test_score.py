"""The suite's histories are what they claim to be, and its score tells models apart."""

import numpy as np
import pandas as pd
import pytest

from driftdem.estimation.estimate import estimate
from driftdem.figures.suite import plot
from driftdem.simulate.signals.spec import Trace
from driftdem.suite.cases import make_history
from driftdem.suite.score import run_case


def test_case_a_has_the_stated_edges():
    p = make_history("still_A", 0).truth.p
    two_qubits = 2 * (0.04 / 3) * (1 - 0.04 / 3)
    assert np.sort(p[0]) == pytest.approx([0.0133] * 4 + [0.04 / 3] * 5 + [two_qubits] * 2)
    assert not np.ptp(p, axis=0).any()


def test_the_prior_is_off_by_a_lognormal_factor():
    history = make_history("still_B", 0)
    errors = np.log(history.structure.prior[: history.structure.bulk] / history.truth.p[0])
    assert errors.std() == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize(
    "case",
    [
        "A",
        "chirp",
        "sawtooth",
        "random_walk",
        "one_over_f",
        "telegraph",
        "steps",
        "bursts",
        "trace",
        "circuit_d3",
    ],
)
def test_events_follow_a_deep_and_slow_truth(case, tmp_path):
    (tmp_path / "trace.csv").write_text("t,p\n0,1\n1,5\n2,2\n4,7\n5,1\n")
    history = make_history(case, 0, Trace(file=tmp_path / "trace.csv"))
    found = estimate(
        history.structure, history.events, method="sliding", window=500, pairs_only=True
    )
    times = np.arange(500, 50_000, 500)
    truth = history.truth.p[history.truth.row(times - 250)]
    drift = truth - truth.mean(axis=0)
    slope = (found.p[found.row(times)] * drift).sum() / (drift**2).sum()
    assert slope == pytest.approx(1, abs=0.2)
    assert 0.2 < np.median(truth.std(axis=0) / truth.mean(axis=0)) < 1


def test_the_score_and_its_table():
    methods = ["mean", "static", "relative"]
    scores = pd.concat(run_case("A", seed, methods, failures=500) for seed in (0, 1))
    whole = scores[scores["part"] == "all"]
    assert (whole["reference_errors"] >= 500).all()
    table = plot(scores)[1].set_index("model")
    assert table["errors"].to_dict() == whole.groupby("model")["errors"].sum()[methods].to_dict()
    assert table["ratio_low"]["mean"] > 1.25 > table["ratio_high"]["relative"]
    assert table["excess_removed"]["relative"] > 0.5


def test_the_readmes_headline():
    """On sines, `auto` is within a few percent of the true model, and `static` far from it."""
    rows = run_case("A", 0, ["static", "auto"], failures=2000).query("part == 'all'")
    static, auto = (rows.set_index("model").loc[model] for model in ("static", "auto"))
    assert static["ratio_low"] > 1.3 and auto["ratio_high"] < 1.06
    assert static["coverage"] < 0.3 and auto["coverage"] > 0.9
