"""The numbers behind the plots. tests/pipeline/test_paper.py draws those of the default config."""

from dataclasses import replace
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from driftdem.correlators.counts import count
from driftdem.errors import InputError
from driftdem.figures import accuracy, claims, curves, edges, failures, measures, rates, sweeps
from driftdem.figures.claims import Interval, equals, within
from driftdem.figures.runs import Run
from driftdem.rates.file import save_rates
from driftdem.rates.table import Table
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.sampling import sample
from driftdem.simulate.truth import prior_structure, true_rates
from driftdem.windows.sliding import sliding

SINE = {"all": [0.1, {"kind": "sine", "amplitude": 0.05, "period": 10_000}]}
EXPERIMENT = Experiment(code="repetition", cycles=50_000, noise=SINE)


def run_of(folder, estimates, point=None):
    files = {name: [folder / f"{name}-{i}" for i in range(len(t))] for name, t in estimates.items()}
    for name, trials in estimates.items():
        for estimate, path in zip(trials, files[name], strict=True):
            save_rates(estimate, path)
    settings = {
        name: {"window": trials[0].info.get("window")} for name, trials in estimates.items()
    }
    return Run("a", point or {}, EXPERIMENT, len(trials), settings, {}, files, {})


@pytest.fixture(scope="module")
def truth():
    return true_rates(EXPERIMENT)


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    structure = prior_structure(EXPERIMENT)
    counts = [count(structure, sample(EXPERIMENT, seed)[0], "rounds", 50) for seed in range(8)]
    estimates = {f"w{w}": [sliding(c, w) for c in counts] for w in (1500, 5000, 12000)}
    return run_of(tmp_path_factory.mktemp("sampled"), estimates)


@pytest.mark.parametrize(("window", "gain"), [(1500, 0.964), (5000, 0.636), (12000, -0.156)])
def test_sampled_gains_and_lags_are_those_of_theory(sampled, window, gain):
    found, lag = measures.gain_and_lag(sampled, f"w{window}", 10_000)
    assert abs(found.value - gain) < found.margin < 0.07
    assert abs(lag.value - (window + 1) / 2) < lag.margin < 250


def test_the_fit_reports_a_gain_and_a_lag_that_theory_does_not_expect(truth, tmp_path):
    late = np.roll(truth.p[:50_000], 1300, axis=0)
    p = np.resize(0.07 + 0.4 * (late - late.mean()), truth.p.shape)
    run = run_of(tmp_path, {"odd": [replace(truth, table=Table(p, 0 * p), info={"window": 1500})]})
    gain, lag = measures.gain_and_lag(run, "odd", 10_000)
    assert (gain.value, lag.value) == pytest.approx((0.4, 1300), rel=2e-3)


def test_claims_tell_what_holds_from_what_does_not(sampled):
    table = claims.draw([sampled], figures={"a": "3"}).set_index("quantity").agrees
    assert table["gain at W = 5000"] == table["window for a 5% loss of power"] == "yes"
    assert table["spread of a bulk edge over Eq. 4 at W = 1500"] == "no"
    assert table["window for a 5% loss of amplitude"] == "no"


def test_verdicts_follow_the_interval():
    ours = Interval.around(1, 0.1)
    assert [equals("", "", paper, ours).agrees for paper in (1.05, 1.2)] == ["yes", "no"]
    found = [within("", "", "", ours, low=low).agrees for low in (0.8, 1, 1.2)]
    assert found == ["yes", "undecided", "no"]
    assert equals("", "", 1, Interval.around(1, np.nan)).agrees == "undecided"
    assert equals("", "", 1, Interval.around(1, 3)).agrees == "undecided"


def test_the_interval_of_a_magnitude_reaches_zero_only_if_the_signed_one_does():
    signed = pd.DataFrame({"delta": [-2, 1], "delta_low": [-3, -4], "delta_high": [-1, 2]})
    assert failures.magnitude(signed).to_numpy().tolist() == [[2, 1, 3], [1, 0, 4]]


@pytest.mark.parametrize("quantity", ["per_cycle", "delta"])
def test_no_line_reaches_a_saturated_point(quantity):
    table = pd.DataFrame({"model": "m", "x": [1, 2, 3], "saturated": [False, False, True]})
    table = table.assign(**{quantity: 2.0, f"{quantity}_low": 1.0, f"{quantity}_high": 3.0})
    failures.plot(ax := Figure().subplots(), table, quantity)
    joined, alone, _ = (bars.lines[0] for bars in ax.containers)
    assert np.isnan(joined.get_ydata()[2]) and alone.get_linestyle() == "None"
    assert np.isnan(alone.get_ydata()[2]) == (quantity == "per_cycle")


def test_a_circuit_level_repetition_code_has_the_papers_kinds_of_edge():
    truth = true_rates(Experiment(code="repetition", cycles=20, noise=SINE, noise_model="circuit"))
    kinds = ["time", "space", "boundary", "diagonal", "bulk", "hyperedge"]
    assert [len(edges.matching(truth, kind)) for kind in kinds] == [2, 1, 2, 1, 4, 0]
    with pytest.raises(InputError, match="no edge 'D7'"):
        edges.columns(truth, "D7")


def test_a_burst_of_one_cycle_is_not_lost_between_plotted_points(truth):
    p = np.zeros_like(truth.p)
    p[12_345] = 0.5
    table = curves.curve([replace(truth, table=Table(p, 0 * p))], None, "all", curves.grid(truth))
    assert table.estimate.max() == pytest.approx(0.5 / 50)
    assert abs(table.time[table.estimate.idxmax()] - 12_345) < 50


def test_rates_show_a_record_without_truth_under_any_label(sampled):
    record = replace(sampled, experiment=None, point={"time": r"$\oops$"})
    figure, table = rates.draw([record], edges=[], estimators=["w1500"], start=1000, stop=3000)
    figure.savefig(BytesIO())
    assert table.true.isna().all() and table.time.between(1000, 3000).all()
    assert set(table.edge) == {"bulk", "boundary"}
    assert table.backward.equals(table.time < 1500)
    for line in figure.axes[0].lines:  # none crosses the false step at the first full window
        assert len({time < 1500 for time in line.get_xdata()}) < 2


def test_accuracy_is_the_rms_error_along_the_sweep(truth, tmp_path):
    runs = []
    for offset in (0.03, 0.01):
        (folder := tmp_path / str(offset)).mkdir()
        runs.append(
            run_of(
                folder,
                {"off": [replace(truth, table=Table(truth.p + offset, truth.stderr))]},
                {"o": offset},
            )
        )
    _, table = accuracy.draw(runs, x=None, edge="all")
    assert table.rms_error.tolist() == pytest.approx(table.o.tolist(), rel=1e-4)


def test_the_default_axis_is_a_variable_that_takes_several_values():
    runs = [Run("a", {"g": 0.04, "W": w}, None, 1, {}, {}, {}, {}) for w in (500, 2000)]
    assert [(x.heading, x.x) for x in sweeps.grouped(runs, None)] == [("a, g = 0.04", "W")]


def test_swept_paths_are_shown_by_what_tells_them_apart():
    paths = [f"/data/chip/code_b{basis}_d3_r25_center_{at}" for basis in "XZ" for at in (3, 5)]
    runs = [Run("a", {"f": path}, None, 1, {}, {}, {}, {}) for path in paths]
    (group,) = sweeps.grouped(runs, None)
    assert [group.position(run) for run in runs[1:3]] == [
        "…bX_d3_r25_center_5",
        "…bZ_d3_r25_center_3",
    ]
    assert sweeps.heading(runs[0], runs[:1]) == "a, f = code_bX_d3_r25_center_3"


@pytest.mark.parametrize("edge", ["bulk", "D6 D7"])
def test_means_over_shots_do_not_depend_on_how_cycles_are_pooled(edge):
    noise = {"data": 0.1, "ancilla": 0.01}
    pooled = true_rates(Experiment(code="repetition", cycles=9, axis="shots", shots=9, noise=noise))
    split = replace(pooled, apart=np.arange(pooled.p.shape[1]) % 2 == 0)
    p = pooled.p[:, split.owner]
    split = replace(split, table=Table(p, 0 * p))
    table = curves.curve([split], pooled, edge, curves.grid(pooled))
    assert p.shape != pooled.p.shape
    assert table.estimate.to_numpy() == pytest.approx(table.true.to_numpy())
