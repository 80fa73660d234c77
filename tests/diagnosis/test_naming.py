"""Faults planted in a circuit with stim, beside what findings, strengths and circuit say."""

import json

import numpy as np
import pytest
import stim

from driftdem import InputError, estimate, findings, to_circuit
from driftdem.errors import DataWarning
from driftdem.faults import selection
from driftdem.structure.channels import rewritten

GATE, READOUT, DATA = ("CX", (11, 10)), ("MR", (9,)), ("idle", (10,))
SHOTS = 30_000


def worse(circuit, factors):
    """`factors` is by operation, by its name, or under "all"."""

    def spell(channel, o):
        return channel.text(factors.get(o, factors.get(o.name, factors.get("all", 1))))

    return stim.Circuit(rewritten(circuit, spell))


def record(circuit, *stretches):
    return np.vstack(
        [
            worse(circuit, factors).compile_detector_sampler(seed=k).sample(n, bit_packed=True)
            for k, (factors, n) in enumerate(stretches)
        ]
    )


def found(model, events):
    result = findings(estimate(model, events, method="static"))
    return json.loads(json.dumps(result, allow_nan=False))


def names(feature):
    return [(x["operation"], tuple(x["qubits"])) for x in feature["sources"]]


@pytest.fixture(scope="module")
def circuit(memory):
    return memory(rounds=6, p=0.003)


@pytest.mark.parametrize(
    ("fault", "factor", "p"), [(GATE, 5, 0.015), (DATA, 5, 0.015), (READOUT, 3, 0.018)]
)
def test_a_step_names_its_source_and_its_strength(circuit, fault, factor, p):
    """A readout looks like its reset, so the two are one source that rises from 2p to 6p."""
    (step,) = found(circuit, record(circuit, ({}, SHOTS), ({fault: 5}, SHOTS)))["events"]
    assert names(step) == [fault]
    assert step["sources"][0]["p"] == pytest.approx(p, rel=0.12)
    assert step["sources"][0]["factor"] == pytest.approx(factor, rel=0.4)


@pytest.mark.parametrize("dense", [3000, 0])
def test_two_faults_at_once_are_both_named(circuit, monkeypatch, dense):
    monkeypatch.setattr(selection, "_MOST_DENSE", dense)
    (step,) = found(circuit, record(circuit, ({}, SHOTS), ({GATE: 5, READOUT: 5}, SHOTS)))["events"]
    assert set(names(step)[:2]) == {GATE, READOUT}


def test_each_event_has_its_own_source(circuit):
    stretches = ({}, 20_000), ({GATE: 6}, 20_000), ({GATE: 6, READOUT: 20}, 1000), ({GATE: 6}, 9000)
    events = found(circuit, record(circuit, *stretches))["events"]
    assert {e["kind"]: names(e) for e in events} == {"step": [GATE], "burst": [READOUT]}


@pytest.mark.parametrize("group", ["all", "CX"])
def test_drift_all_over_the_chip_is_one_step_and_blames_no_single_gate(circuit, group):
    (step,) = found(circuit, record(circuit, ({}, SHOTS + 7), ({group: 2}, SHOTS)))["events"]
    assert names(step) == [(group, ())]
    assert step["sources"][0]["factor"] == pytest.approx(2, rel=0.08)


def test_a_line_names_its_source(circuit):
    wave = [({DATA: 3 + 2.4 * np.sin(2 * np.pi * k / 8)}, 1000) for k in range(48)]
    (line,) = found(circuit, record(circuit, *wave))["lines"]
    assert (line["period"], names(line)) == (pytest.approx(8000, rel=0.02), [DATA])
    assert line["sources"][0]["amplitude"] == pytest.approx(0.8, rel=0.2)


def test_crowded_lines_keep_their_own_sources_and_make_no_steps():
    """Five data qubits of a repetition code swing 4.0, 4.7, 5.4 ... times over the record."""
    t, periods = np.arange(200_000), 200_000 / (4 + 0.7 * np.arange(5))
    p = 0.04 * (1 + 0.8 * np.sin(2 * np.pi * t[:, None] / periods))
    flips = np.random.default_rng(0).random(p.shape) < p
    checks = "".join(f"MZZ {q} {q + 1}\nDETECTOR rec[-1]\n" for q in range(4))
    result = found(stim.Circuit(f"X_ERROR(0.04) 0 1 2 3 4\n{checks}"), flips[:, 1:] ^ flips[:, :-1])
    lines = sorted(result["lines"], key=lambda line: -line["period"])[:5]
    assert [line["period"] for line in lines] == pytest.approx(periods, rel=0.03)
    assert [names(line)[0] for line in lines] == [("idle", (q,)) for q in range(5)]
    assert result["events"] == []


def test_with_a_dem_sites_are_named_by_their_coordinates(circuit):
    dem = circuit.detector_error_model(decompose_errors=True)
    rates = estimate(dem, record(circuit, ({}, SHOTS), ({READOUT: 5}, SHOTS)), method="static")
    (step,) = findings(rates)["events"]
    assert step["sources"] == []
    assert step["coordinates"] == [circuit.get_final_qubit_coordinates()[9]]
    with pytest.raises(InputError, match="no circuit"):
        to_circuit(rates)


def test_sources_are_named_beside_discovered_crosstalk(circuit):
    truth = stim.Circuit(str(circuit).replace("MR ", "E(0.01) X1 X12\nMR "))
    events = record(truth, ({}, SHOTS), ({GATE: 5}, SHOTS))
    with pytest.warns(DataWarning, match="discover"):
        assert "--discover" in found(circuit, events)["untested"][0]
    result = findings(estimate(circuit, events, method="static", discover=True))
    assert (names(result["events"][0]), result["untested"]) == ([GATE], [])
    assert result["unmodelled"][0]["kind"] == "crosstalk"
