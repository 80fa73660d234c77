import re

import numpy as np
import pytest
import stim

from driftdem import DataWarning, InputError
from driftdem.structure.find import find_structure
from driftdem.structure.project import project
from driftdem.structure.sites import Sites
from driftdem.structure.snapshot import Snapshot
from driftdem.structure.stored import from_stored, to_arrays
from driftdem.structure.writer import DemWriter

CODES = ["repetition_code:memory", "surface_code:rotated_memory_x", "color_code:memory_xyz"]


def prior_dem(structure):
    return DemWriter(structure).dem(Snapshot.constant(structure, structure.prior))


@pytest.mark.parametrize("rounds", [2, 7, 44])
@pytest.mark.parametrize("code", CODES)
def test_the_tiled_structure_is_stims_own_model(memory, symptoms, code, rounds):
    circuit = memory(code, rounds=rounds)
    dem = prior_dem(find_structure(circuit))
    assert symptoms(dem) == pytest.approx(symptoms(circuit.detector_error_model()), rel=1e-9)
    assert dem.get_detector_coordinates() == circuit.get_detector_coordinates()
    assert dem.num_observables == circuit.num_observables


@pytest.mark.parametrize("form", ["unrolled", "dem", "undecomposed", "no coordinates"])
def test_every_form_of_a_model_has_the_same_cycle(memory, form):
    circuit = memory(rounds=30)
    model = {
        "unrolled": circuit.flattened(),
        "dem": circuit.detector_error_model(decompose_errors=True),
        "undecomposed": circuit.detector_error_model(),
        "no coordinates": stim.Circuit(re.sub(r"DETECTOR\([^)]*\)", "DETECTOR", str(circuit))),
    }[form]
    s = find_structure(model)
    assert (s.loop.width, s.bulk) == (8, find_structure(circuit).bulk)
    assert s.loop.repeats >= 25
    assert all(
        len(e.detectors) <= 2 for c in s.classes for v in c.instructions for e in v.components
    )


def test_a_period_may_span_several_rounds(memory):
    s = find_structure(memory("color_code:memory_xyz", rounds=100))
    assert s.loop.width == 3 * 3


def test_an_edge_may_span_several_cycles():
    s = find_structure(
        stim.DetectorErrorModel(
            "repeat 50 {\nerror(0.1) D0\nerror(0.2) D0 D3\nshift_detectors 1\n}"
        )
    )
    assert [(np.ptp(c.detectors), c.prior, c.repeats) for c in s.classes] == [
        (0, 0.1, 50),
        (3, 0.2, 50),
    ]


def test_a_long_loop_is_never_unrolled(memory):
    s = find_structure(memory(rounds=10**9))
    assert (s.cycles, s.num_detectors) == (10**9 + 1, 8 * 10**9)
    assert s.coordinates_of(s.num_detectors - 1)[2] == 10**9


def test_priors_that_drift_still_make_classes():
    lines = [f"error({0.01 + t / 1e4}) D{t}\nerror(0.02) D{t} D{t + 1}" for t in range(99)]
    s = find_structure(stim.DetectorErrorModel("\n".join(lines)))
    assert (s.loop.width, s.bulk) == (1, 2)
    assert s.loop.repeats > 90


def test_a_noiseless_circuit_gets_generic_noise_and_says_so(memory, symptoms):
    with pytest.warns(DataWarning, match="generic noise"):
        s = find_structure(memory(p=0))
    assert symptoms(prior_dem(s)).keys() == symptoms(memory().detector_error_model()).keys()


def test_two_boundary_pieces_that_make_an_edge_are_rejoined():
    dem = stim.DetectorErrorModel("error(0.1) D0 D1\nerror(0.1) D0 L0 ^ D1 L0 ^ D2\nerror(0.1) D2")
    assert "D0 D1 ^ D2" in str(prior_dem(find_structure(dem)))


def test_the_projection_is_stims_model_of_one_basis(memory, symptoms):
    circuit = memory(rounds=20)
    graph = symptoms(prior_dem(project(find_structure(circuit))), observables=False)
    points = circuit.get_detector_coordinates()
    z_places = {tuple(p[:2]) for p in points.values() if p[2] == 0}
    z = {f"D{d}" for d, p in points.items() if tuple(p[:2]) in z_places}
    expected = {}
    for key, p in symptoms(circuit.detector_error_model(), observables=False).items():
        for part in (tuple(d for d in key if (d in z) == side) for side in (True, False)):
            expected[part] = p + expected.get(part, 0) * (1 - 2 * p)
    del expected[()]
    assert graph == pytest.approx(expected, rel=1e-9)


def test_first_and_last_detectors_are_matched_to_their_sites(memory):
    s = find_structure(memory())
    sites = Sites(s)
    for d in range(s.num_detectors):
        assert s.coordinates_of(d)[:2] == s.coordinates_of(sites.names[sites.of(d)])[:2]


def test_stored_arrays_keep_everything(memory):
    s = find_structure(memory(rounds=40))
    assert from_stored(to_arrays(s)) == s


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (stim.Circuit("REPEAT 1000000000000 {\nM(0.1) 0\nDETECTOR rec[-1]\n}"), "repetitions"),
        (
            stim.Circuit("REPEAT 999 {\nH 1\nREPEAT 999999 {\nM(0.1) 0\nDETECTOR rec[-1]\n}\n}"),
            "limit",
        ),
        (stim.DetectorErrorModel("error(0.1) D99999999999999"), "detectors"),
        (stim.DetectorErrorModel("error(0.1) " + " ".join(f"D{d}" for d in range(40))), "flips 40"),
        (stim.Circuit("H 0\nM(0.1) 0\nDETECTOR rec[-1]"), "non-deterministic"),
        (stim.Circuit("H 0"), "no detectors"),
        (stim.DetectorErrorModel("detector D3"), "no error mechanism"),
        ("circuit.stim", "not str"),
    ],
)
def test_a_model_that_cannot_be_used_is_refused_with_the_cause(model, cause):
    with pytest.raises(InputError, match=cause):
        find_structure(model)


def test_copies_in_a_loop_count_once_towards_the_limit_on_classes(memory, monkeypatch):
    classes = len(find_structure(memory(rounds=40)).classes)
    monkeypatch.setattr("driftdem.structure.find.MAX_CLASSES", classes)
    assert len(find_structure(memory(rounds=4000)).classes) == classes
    monkeypatch.setattr("driftdem.structure.find.MAX_CLASSES", classes - 1)
    with pytest.raises(InputError, match=f"the limit is {classes - 1:,}"):
        find_structure(memory(rounds=40))


@pytest.mark.parametrize("inert", ["I_ERROR[LEAK](0.01) 0", "II_ERROR(0.1) 0 1", "X_ERROR(0) 0"])
def test_noise_that_stim_ignores_leaves_a_circuit_noiseless(inert):
    circuit = stim.Circuit(f"R 0 1\n{inert}\nM 0 1\nDETECTOR rec[-1] rec[-2]")
    with pytest.warns(DataWarning, match="noiseless"):
        assert find_structure(circuit).labels == ["D0"]


@pytest.mark.filterwarnings("ignore:the circuit is noiseless")
def test_layers_that_stim_fuses_each_get_their_noise(memory, symptoms):
    fused = stim.Circuit(str(memory(distance=5, rounds=3, p=0)).replace("TICK", ""))
    assert str(fused).count("CX") < str(memory(distance=5, rounds=3, p=0)).count("CX")
    expected = symptoms(memory(distance=5, rounds=3).detector_error_model())
    assert symptoms(prior_dem(find_structure(fused))).keys() == expected.keys()


def test_a_piece_that_flips_only_an_observable_joins_another(symptoms):
    dem = stim.DetectorErrorModel("error(0.05) D0 D1 L0\nerror(0.01) D0 D1 L0 ^ D2 D3 ^ L0")
    s = find_structure(dem)
    assert all(e.detectors for c in s.classes for v in c.instructions for e in v.components)
    assert symptoms(prior_dem(s)) == pytest.approx(symptoms(dem))


@pytest.mark.parametrize("form", ["circuit", "dem"])
def test_coordinates_that_list_every_measurement_give_the_right_sites(memory, form):
    """Each detector has an (x, y, t) for each of its measurements, the latest first."""
    plain, lines, measured, t = memory(distance=5, rounds=10), [], [], 0
    places = plain.get_final_qubit_coordinates()
    for item in plain.flattened():
        if item.name == "DETECTOR":
            records = sorted((x.value for x in item.targets_copy()), reverse=True)
            point = [x for r in records for x in measured[r]]
            item = stim.CircuitInstruction("DETECTOR", item.targets_copy(), point)
        elif item.num_measurements:
            measured += [(*places[x.value], t) for x in item.targets_copy()]
            t += 1
        lines.append(str(item))
    circuit = stim.Circuit("\n".join(lines))
    sites = Sites(find_structure(circuit if form == "circuit" else circuit.detector_error_model()))
    true = plain.get_detector_coordinates()
    assert len(sites) == 24
    assert [d for d in true if true[d][:2] != true[sites.names[sites.of(d)]][:2]] == []


@pytest.mark.parametrize("p", [(0.9, 0.8, 0.1), (0.9, 0.8, 0.7), (0.2, 0.9, 0.1), (1, 1, 0)])
def test_errors_above_one_half_keep_their_observables(p):
    """Every parity of D0, L0 and L1 has the same expectation as in the input."""

    def expectations(dem):
        errors = [(set(str(e).split()[1:]), *e.args_copy()) for e in dem if e.type == "error"]
        parities = [{"D0"}, {"L0"}, {"L1"}, {"D0", "L0"}, {"L0", "L1"}, {"D0", "L0", "L1"}]
        return [np.prod([1 - 2 * q for on, q in errors if len(on & x) % 2]) for x in parities]

    dem = stim.DetectorErrorModel("error({}) D0 L0\nerror({}) D0\nerror({}) D0 L1".format(*p))
    assert expectations(prior_dem(find_structure(dem))) == pytest.approx(expectations(dem))
