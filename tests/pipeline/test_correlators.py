"""The rule `correlators`: what it stores, and what the window methods make of it."""

import numpy as np
import pandas as pd
import pytest
import stim

import driftdem
from driftdem.correlators.counts import count
from driftdem.estimation.screening import screen
from driftdem.pipeline.store import correlators

WINDOWS = {
    "static": {"method": "static"},
    "sliding": {"method": "sliding", "window": 300},
    "uneven": {"method": "sliding", "window": 7 * 41, "pairs_only": True},
    "iterative": {"method": "iterative"},
    "relative": {"method": "relative", "window": 600},
}


def recorded(folder, circuit, events):
    circuit.to_file(folder / "c.stim")
    stim.write_shot_data_file(
        data=events, path=folder / "e.b8", format="b8", num_detectors=circuit.num_detectors
    )
    return {"circuit": folder / "c.stim", "events": folder / "e.b8"}


@pytest.mark.filterwarnings("ignore::driftdem.DataWarning")
@pytest.mark.parametrize("case", ["shots", "rounds", "sorted", "misfit"])
def test_estimates_from_the_store_are_those_of_the_api(case, workflow, memory, tmp_path):
    rounds, shots = (3000, 70) if case == "rounds" else (4, 3001)
    circuit = memory("repetition_code:memory", 3, rounds, 0.02)
    events = circuit.compile_detector_sampler(seed=1).sample(shots)
    if case == "sorted":
        events = events[np.lexsort(events.T)]
    if case == "misfit":
        events[:, [0, -1]] ^= np.random.default_rng(0).random((shots, 1)) < 0.2
    scenario = {"record": recorded(tmp_path, circuit, events), "estimators": WINDOWS}
    workflow.run({"scenarios": {"s": scenario | {"export": ["rates"]}}})

    for task in workflow.last.tasks.values():
        if task.stage == "estimate":
            assert [name.partition("/")[0] for name in task.inputs] == ["correlators"]
    for name, options in WINDOWS.items():
        driftdem.save_rates(driftdem.estimate(circuit, events, **options), tmp_path / "api")
        stored, api = workflow[f"exports/s/{name}.parquet"], tmp_path / "api"
        assert pd.read_parquet(stored).equals(pd.read_parquet(api))
        stored, api = driftdem.load_rates(stored), driftdem.load_rates(api)
        assert stored.info == api.info and np.array_equal(stored.ends, api.ends)
        assert np.array_equal(stored.activity.counts, api.activity.counts)
        assert bool(stored.info["warnings"]) or case in ("shots", "rounds")


@pytest.mark.parametrize("axis", ["shots", "rounds"])
def test_pandas_reads_the_counts_that_the_exported_events_give(axis, workflow):
    simulate = {"code": "repetition", "cycles": 30, "shots": 40, "axis": axis}
    scenario = {"simulate": simulate | {"noise": {"all": 0.1}}, "bin": 7, "estimators": {}}
    workflow.run({"scenarios": {"s": scenario | {"export": ["events", "correlators", "truth"]}}})
    size = stim.Circuit.from_file(workflow["exports/s/model.stim"]).num_detectors
    path = workflow["exports/s/events.b8"]
    events = stim.read_shot_data_file(path=path, format="b8", num_detectors=size)

    table = pd.read_parquet(workflow["exports/s/correlators.parquet"])
    assert list(table) == ["detectors", "time", "samples", "odd"]
    inner = table[table.time == 14]
    assert len(inner) > 4
    for row in inner.itertuples():
        detectors = np.array([int(word[1:]) for word in row.detectors.split()])
        if axis == "shots":
            parities = events[14:21, detectors].sum(axis=-1) % 2
        else:  # a cycle has two detectors
            parities = events[:, detectors % 4 + 2 * np.arange(14, 21)[:, None]].sum(axis=-1) % 2
        assert (row.samples, row.odd) == (parities.size, parities.sum())
    assert driftdem.load_rates(workflow["exports/s/truth.parquet"]).p.max() > 0.05


@pytest.mark.parametrize("axis", ["shots", "rounds"])
def test_large_counts_come_back_exactly_from_their_coincidences(
    axis, memory, tmp_path, monkeypatch
):
    circuit = memory(rounds=4 if axis == "shots" else 1000, p=0.001)
    events = circuit.compile_detector_sampler(seed=0).sample(1000 if axis == "shots" else 3)
    screening, record = screen(circuit, events, axis=axis, pairs_only=False, discover=False)
    counts = count(screening.timeline.structure, record, axis, 3)
    found = correlators.Correlators(counts, screening, [])
    monkeypatch.setattr(correlators, "_TABLE_ROWS", 1000)
    for name in ("whole", "view"):
        correlators.save_correlators(found, tmp_path / name, {}, whole_table=name == "whole")
        assert np.array_equal(correlators.load_correlators(tmp_path / name).counts.odd, counts.odd)
    whole, view = (pd.read_parquet(tmp_path / name) for name in ("whole", "view"))
    totals = [table.groupby("detectors").odd.sum().to_dict() for table in (whole, view)]
    assert totals[0] == totals[1]
    assert len(view) < len(whole) / 10


def test_another_window_counts_again_only_if_the_bins_cannot_serve(workflow):
    def planned(windows, stage):
        simulate = {"code": "repetition", "cycles": 4, "axis": "shots", "shots": 20_480}
        scenario = {"simulate": simulate | {"noise": {"all": 0.1}}, "sweep": {"W": windows}}
        scenario["estimators"] = {"w": {"method": "sliding", "window": "$W"}}
        tasks = workflow.plan({"scenarios": {"s": scenario}}).tasks.values()
        return {task.key: task.arguments.get("size") for task in tasks if task.stage == stage}

    def sizes(windows):
        return planned(windows, "correlators")

    assert sizes([200]) == sizes([200, 1000, 4000])
    assert list(sizes([200, 250]).values()) == [20, 25]
    assert list(sizes([80, 250, 90]).values()) == [10, 25]  # 90 takes bins of 10 by itself
    assert list(sizes([40, 250]).values()) == [5]
    assert planned([250], "estimate").keys() < planned([40, 250], "estimate").keys()
