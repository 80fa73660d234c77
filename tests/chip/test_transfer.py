"""One simulated chip, whose noise goes by the coordinates of its qubits, under many circuits."""

import zlib

import numpy as np
import pytest
import stim

from driftdem import (
    DataWarning,
    InputError,
    estimate,
    load_rates,
    predict,
    to_circuit,
    to_dem,
    transfer,
)
from driftdem.chip.observed import class_means
from driftdem.cli.commands import transfer as command
from driftdem.cli.parser import parser
from driftdem.diagnosis.pooling import Evidence, evidence, pool
from driftdem.rates.factored import Factored, Fault
from driftdem.rates.file import save_rates
from driftdem.rates.table import Rates, Table
from driftdem.sources.errors import operation_errors
from driftdem.structure.channels import rewritten
from driftdem.structure.find import find_structure


def on_chip(circuit, worse=None):
    """Each operation's noise times a factor that depends only on its name and place."""
    places = circuit.get_final_qubit_coordinates()

    def spell(channel, operation):
        key = operation.name, *(tuple(places[q]) for q in operation.qubits)
        factor = np.random.default_rng(zlib.crc32(repr(key).encode())).lognormal(0, 0.5)
        return channel.text(factor * (worse or {}).get(operation, 1))

    return stim.Circuit(rewritten(circuit, spell))


def exact(circuit, worse=None, shots=10**6):
    s, p = find_structure(circuit), find_structure(on_chip(circuit, worse)).prior[None]
    table, edges = Table(p, np.sqrt(p / shots)), np.array([0, shots])
    return Rates(s, "shots", edges, table, np.zeros((0, 2)), {"shots": shots})


def relative_error(rates, truth):
    true = find_structure(truth)
    found = dict(zip(rates.structure.labels, class_means(rates.snapshot()), strict=True))
    return (
        abs([found[x] for x in true.labels] - true.prior) @ true.copies / (true.prior @ true.copies)
    )


@pytest.mark.parametrize(("before", "after"), [(8, 3), (8, 1), (3, 500)])
def test_rates_carry_over_to_another_round_count(memory, before, after):
    circuit = memory(rounds=after, p=0.003)
    moved = transfer(exact(memory(rounds=before, p=0.003)), circuit)
    assert relative_error(moved, on_chip(circuit)) < 0.03
    assert moved.info["unseen"] == []


def test_a_noiseless_circuit_takes_the_rates_too(memory):
    circuit = memory(rounds=12, p=0.003)
    moved = transfer(exact(memory(rounds=6, p=0.003)), circuit.without_noise())
    assert relative_error(moved, on_chip(circuit)) < 0.03


def test_another_basis_names_the_operations_that_were_never_seen(memory):
    circuit = memory("surface_code:rotated_memory_x", rounds=6, p=0.003)
    with pytest.warns(DataWarning, match="never seen 18 "):
        moved = transfer(exact(memory(rounds=6, p=0.003)), circuit)
    assert {x["operation"] for x in moved.info["unseen"]} == {"RX", "MX"}
    assert relative_error(moved, on_chip(circuit)) < 0.06


def test_a_smaller_patch_is_matched_by_coordinates(memory):
    circuit = memory(rounds=4, p=0.003)
    moved = transfer(exact(memory(distance=5, rounds=4, p=0.003)), circuit)
    plain = relative_error(exact(circuit.copy()), circuit)
    assert relative_error(moved, on_chip(circuit)) < plain / 2


@pytest.mark.parametrize(("z", "expected"), [([1, 0.0], 0.5), ([0.0, 1], 0.01)])
def test_a_fault_is_carried_over_only_if_it_lasts(memory, z, expected):
    s = find_structure(memory(rounds=5, p=0.003))
    errors, size = operation_errors(s), len(s.classes)
    exponents = errors.loadings[[errors.number("MR", (9,), "flip")]].toarray()[0]
    fault = Fault((("MR", (9,), "flip", 1.0),), exponents, np.array(z), np.zeros(2))
    table = Factored(2, np.arange(size), s.prior, np.full(size, 1e-4), s.prior > 1, faults=(fault,))
    rates = Rates(s, "shots", np.array([0, 500, 1000]), table, np.zeros((0, 2)), {"shots": 1000})
    moved = transfer(rates, memory(rounds=9, p=0.003))
    errors = operation_errors(moved.structure)
    classes = errors.loadings[[errors.number("MR", (9,), "flip")]].indices
    assert moved.at(0)[classes] == pytest.approx(expected, abs=0.01)


@pytest.mark.filterwarnings("ignore::driftdem.DataWarning")
def test_rates_of_other_qubits_or_of_a_dem_are_refused(memory):
    circuit = memory(rounds=3)
    with pytest.raises(InputError, match="no operation in common"):
        transfer(exact(circuit), stim.Circuit("SHIFT_COORDS(100, 100)") + circuit)
    from_dem = estimate(circuit.detector_error_model(), np.zeros((9, 24), bool), method="static")
    with pytest.raises(InputError, match="no circuit"):
        transfer(from_dem, circuit)
    with pytest.raises(InputError, match="no earlier rates"):
        transfer([], circuit)


@pytest.mark.parametrize("from_dem", [False, True])
def test_a_short_record_leans_on_its_prior(memory, from_dem):
    circuit = memory(rounds=5, p=0.003)
    model = circuit.detector_error_model(decompose_errors=True) if from_dem else circuit
    events = on_chip(circuit).compile_detector_sampler(seed=0).sample(300)
    rates = estimate(model, events, prior=exact(circuit))
    assert relative_error(rates, on_chip(circuit)) < relative_error(exact(circuit), circuit) * 0.7


def test_a_changed_chip_overrides_the_prior(memory):
    circuit = memory(rounds=5, p=0.003)
    truth = on_chip(circuit, {("MR", (9,)): 30})
    events = truth.compile_detector_sampler(seed=0).sample(500)
    rates = estimate(circuit, events, prior=exact(memory(rounds=3, p=0.003)))
    assert relative_error(rates, truth) < relative_error(exact(circuit), truth) / 2
    with pytest.raises(InputError, match="only the auto method"):
        estimate(circuit, events, method="static", prior=rates)


def test_the_commands_take_transferred_rates(memory, tmp_path, capsys):
    circuit = memory(rounds=7, p=0.003)
    old, new, stated = (str(tmp_path / name) for name in ("old.parquet", "new.parquet", "c.stim"))
    save_rates(exact(memory(rounds=4, p=0.003)), old)
    circuit.to_file(stated)
    flags = ["transfer", "--rates", old, old, "--circuit", stated, "--out", new]
    command.run(parser().parse_args(flags))
    assert "from 2 earlier runs" in capsys.readouterr().out
    assert to_circuit(load_rates(new)).without_noise() == circuit.without_noise()
    events, flips = (
        on_chip(circuit).compile_detector_sampler(seed=0).sample(999, separate_observables=True)
    )
    assert (predict(load_rates(new), events) != flips).mean() < 0.05
    assert to_dem(load_rates(new)).num_detectors == circuit.num_detectors


def test_pooling_narrows_the_errors_and_finds_the_gate_that_differs(memory, tmp_path):
    gate, runs = ("CX", (11, 10)), []
    for k, (rounds, factor) in enumerate([(1, 1), (4, 1), (7, 1), (7, 4)]):
        circuit = memory(rounds=rounds, p=0.003)
        events = on_chip(circuit, {gate: factor}).compile_detector_sampler(seed=k).sample(20_000)
        evidence(estimate(circuit, events, method="static")).save(tmp_path / "run.json")
        runs.append(Evidence.load(tmp_path / "run.json"))
    entries = pool(iter(runs))
    (changed,) = (x for x in entries if x["p_value"] < 0.01 / len(entries))
    places = circuit.get_final_qubit_coordinates()
    assert (changed["operation"], changed["coordinates"]) == ("CX", [places[11], places[10]])
    assert changed["runs"][3]["pooled_p"] > 2.5 * changed["runs"][2]["pooled_p"]
    gates = [x for x in entries if x["operation"] == "CX" and not x["spread"]]
    assert all(x["stderr"] / x["p"] < x["runs"][1]["stderr"] / x["runs"][1]["p"] for x in gates)
    assert {"R", "H"} <= {
        y["operation"] for x in entries if x["operation"] == "MR" for y in x["alike"]
    }
