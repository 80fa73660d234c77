"""Which stretches of a model repeat in time. Stim's own unrolled DEM is the oracle."""

import re

import pytest
import stim

from driftdem.structure.find import find_structure
from driftdem.structure.project import project
from driftdem.structure.sites import Sites
from driftdem.structure.snapshot import Snapshot
from driftdem.structure.writer import DemWriter

CYCLE = """X_ERROR(0.01) 0 1 2
MZZ(0.01) 0 1 1 2
DETECTOR(0, 0) rec[-2] rec[-4]
DETECTOR(1, 0) rec[-1] rec[-3]
SHIFT_COORDS(0, 1)
"""
GATE = "E(0.01) X0 X2\n"


def repeat(passes, body=CYCLE):
    return f"REPEAT {passes} {{\n{body}}}\n"


def three_qubits(body):
    return stim.Circuit(f"MZZ 0 1 1 2\n{body}M 0 1 2\nOBSERVABLE_INCLUDE(0) rec[-1]")


def as_dem(circuit):
    return circuit.detector_error_model(decompose_errors=True)


def located(circuit, point):
    """With each detector's coordinates passed through `point`."""

    def line(match):
        return f"DETECTOR({', '.join(point(*match[1].split(', ')))})".replace("()", "")

    return stim.Circuit(re.sub(r"DETECTOR\(([^)]*)\)", line, str(circuit.flattened())))


def bare(circuit):
    return located(circuit, lambda *point: ())


def by_site(circuit):
    """With all detectors declared at the end, each site's in turn."""
    lines, detectors, done = [], [], -circuit.num_measurements
    for item in circuit.flattened():
        if item.name == "DETECTOR":
            records = [stim.target_rec(done + t.value) for t in item.targets_copy()]
            detectors.append(stim.CircuitInstruction("DETECTOR", records, item.gate_args_copy()))
        else:
            lines.append(item)
            done += item.num_measurements
    lines += sorted(detectors, key=lambda item: item.gate_args_copy())
    return stim.Circuit("\n".join(map(str, lines)))


@pytest.fixture
def folded(symptoms):
    """The structure of a model, having checked that it tiles back to that model."""

    def find(model):
        s = find_structure(model)
        dem = DemWriter(s).dem(Snapshot.constant(s, s.prior))
        own = model.detector_error_model() if isinstance(model, stim.Circuit) else model
        assert symptoms(dem) == pytest.approx(symptoms(own), rel=1e-6)
        assert dem.get_detector_coordinates() == own.get_detector_coordinates()
        return s

    return find


def assert_loops(s, expected):
    """Each loop has its width, and all but a few of its cycles."""
    assert [loop.width for loop in s.loops] == [width for width, _ in expected]
    assert all(n - 4 <= x.repeats <= n for x, (_, n) in zip(s.loops, expected, strict=True))


@pytest.mark.parametrize("form", [stim.Circuit.copy, stim.Circuit.flattened, as_dem, bare])
def test_each_stage_of_a_lattice_surgery_is_a_loop(folded, surgery, form):
    s = folded(form(surgery([20, 12, 25])))
    assert_loops(s, [(16, 20), (20, 12), (16, 25)])
    assert_loops(project(s), [(16, 20), (20, 12), (16, 25)])


def test_stages_share_their_sites_and_are_never_unrolled(surgery):
    s = find_structure(surgery([10**6, 10**7, 10**6]))
    assert_loops(s, [(16, 10**6), (20, 10**7), (16, 10**6)])
    assert len(Sites(s)) == 20


@pytest.mark.parametrize(
    ("body", "loops"),
    [
        (repeat(50) + GATE + repeat(70), [(2, 50), (2, 70)]),
        (repeat(50) + repeat(70), [(2, 120)]),
        (repeat(3, repeat(96) + GATE), [(2, 96)] * 3),
        (repeat(16, repeat(40) + GATE), [(2, 40)] * 16),
        (repeat(130, repeat(2) + GATE + repeat(3)), [(10, 130)]),
        (repeat(30, repeat(10)), [(2, 300)]),
    ],
)
@pytest.mark.parametrize("form", [stim.Circuit.copy, stim.Circuit.flattened])
def test_blocks_in_a_row_and_in_one_another(folded, body, loops, form):
    assert_loops(folded(form(three_qubits(body))), loops)


def test_nested_blocks_are_never_unrolled():
    s = find_structure(three_qubits(repeat(3, repeat(10**4, repeat(10**4)) + GATE)))
    assert_loops(s, [(2, 10**8)] * 3)


@pytest.mark.parametrize("form", [stim.Circuit.copy, as_dem])
@pytest.mark.parametrize("compared", ["", "rec[-405]"])
def test_an_error_may_be_seen_on_both_sides_of_a_loop(folded, form, compared):
    before = "X_ERROR(0.1) 5\nM(0.02) 5\nDETECTOR(5, 0) rec[-1]\nMZZ 0 1 1 2\n"
    after = f"M(0.03) 5 6\nDETECTOR(5, 0) rec[-2] {compared}\n"
    assert_loops(folded(form(three_qubits(before + repeat(200) + after))), [(2, 200)])


@pytest.mark.parametrize(
    "form",
    [
        stim.Circuit.copy,
        as_dem,
        bare,
        lambda circuit: as_dem(located(circuit, lambda x, y, t: (t, x, y))),
        lambda circuit: located(circuit, lambda x, y, t: (x, y)),
    ],
)
def test_detectors_may_come_in_a_varying_order(folded, memory, shuffled, form):
    assert_loops(folded(form(shuffled(memory(rounds=14)))), [(8, 14)])


def test_a_colour_code_in_a_varying_order(folded, memory, shuffled):
    assert_loops(folded(shuffled(memory("color_code:memory_xyz", rounds=30))), [(9, 10)])


@pytest.mark.parametrize("form", [stim.Circuit.copy, as_dem, bare])
def test_detectors_may_come_site_by_site(folded, memory, form):
    assert_loops(folded(form(by_site(memory(rounds=20)))), [(8, 20)])


@pytest.mark.parametrize(("rounds", "loops"), [(1, []), (2, []), (6, [(39, 6)])])
@pytest.mark.parametrize("form", [stim.Circuit.copy, as_dem, bare, lambda c: as_dem(bare(c))])
def test_repetition_along_a_chain_is_not_time(folded, memory, form, rounds, loops):
    assert_loops(folded(form(memory("repetition_code:memory", 40, rounds))), loops)


def test_a_fresh_ancilla_for_every_measurement_still_makes_cycles(folded):
    def measured(a):
        return f"X_ERROR(0.01) 0 1 2\nCX 0 {a} 1 {a} 1 {a + 1} 2 {a + 1}\nM(0.01) {a} {a + 1}\n"

    compared = "DETECTOR rec[-2] rec[-4]\nDETECTOR rec[-1] rec[-3]\n"
    circuit = three_qubits("".join(measured(a) + compared for a in range(3, 43, 2)))
    assert_loops(folded(circuit), [(2, 20)])


def test_one_round_on_a_chip_has_no_cycle(data, memory):
    assert not find_structure(memory(distance=11, rounds=1)).loops
    circuit = stim.Circuit.from_file(data / "ibm_sherbrooke_r1/circuit_noisy.stim")
    assert not find_structure(circuit).loops
    assert not find_structure(circuit.detector_error_model()).loops


def test_like_errors_that_flip_other_observables_are_not_copies(folded):
    dem = stim.DetectorErrorModel("".join(f"error(0.01) D{k} L{k}\n" for k in range(400)))
    assert not folded(dem).loops
