import numpy as np
import pytest
import stim

from driftdem.sources.sources import find_sources
from driftdem.structure.algebra import attenuation
from driftdem.structure.channels import Operation, rewritten
from driftdem.structure.find import find_structure
from driftdem.structure.project import project

CYCLE = (
    "X_ERROR(0.01) 0 1 2\nMZZ(0.02) 0 1 1 2\nDETECTOR rec[-2] rec[-4]\nDETECTOR rec[-1] rec[-3]\n"
)


def owners(text):
    found = []
    rewritten(stim.Circuit(text), lambda _, operation: found.append(tuple(operation)) or "")
    return found


def two_blocks(_):
    block = f"REPEAT 200 {{\n{CYCLE}}}\n"
    return stim.Circuit(f"MZZ 0 1 1 2\n{block}E(0.01) X0 X2\nE(0.01) X0 X1\n{block}")


def shuffled(_):
    rng, text = np.random.default_rng(0), "MZZ 0 1 1 2\n"
    for t in range(60):
        detectors = [f"DETECTOR({x}, {t}) rec[{x - 2}] rec[{x - 4}]\n" for x in rng.permutation(2)]
        text += "X_ERROR(0.01) 0 1 2\nMZZ(0.02) 0 1 1 2\n" + "".join(detectors)
    return stim.Circuit(text)


CIRCUITS = {
    "surface": lambda memory: memory(rounds=40),
    "flat": lambda memory: memory(rounds=7).flattened(),
    "one round": lambda memory: memory(rounds=1),
    "repetition": lambda memory: memory("repetition_code:memory", distance=5, rounds=1000),
    "colour": lambda memory: memory("color_code:memory_xyz", rounds=50),
    "two blocks": two_blocks,
    "shuffled": shuffled,
}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("CX 0 1\nDEPOLARIZE2(0.1) 0 1\nDEPOLARIZE1(0.1) 2", [("CX", (0, 1)), ("idle", (2,))]),
        ("H 0\nTICK\nDEPOLARIZE1(0.1) 0\nTICK\nDEPOLARIZE1(0.1) 0", [("H", (0,)), ("idle", (0,))]),
        ("X_ERROR(0.1) 0\nTICK\nMR 0\nX_ERROR(0.1) 0", [("MR", (0,)), ("R", (0,))]),
        ("X_ERROR(0.1) 0\nMZZ(0.1) 0 1", [("idle", (0,)), ("MZZ", (0, 1))]),
        ("CX sweep[0] 1\nDEPOLARIZE1(0.1) 1", [("idle", (1,))]),
        ("R 0\nREPEAT 9 {\nX_ERROR(0.1) 0\nCX 0 1\n}", [("idle", (0,))]),
        ("REPEAT 9 {\nCX 0 1\nX_ERROR(0.1) 0\n}\nM 0", [("idle", (0,))]),
        ("H 0 1\nE(0.1) X0 X1\nELSE_CORRELATED_ERROR(0.1) Z0", [("E", (0, 1))] * 2),
        ("CX 0 1\nE(0.1) X1\nELSE_CORRELATED_ERROR(0.1) Z0 Z1", [("CX", (0, 1))] * 2),
        ("CX 0 1\nE(0.1) X1\nE(0.1) Z0 Z1", [("CX", (0, 1))] * 2),
        ("H 0\nTICK\nX_ERROR(0.1) 0\nMR 0", [("MR", (0,))]),
        ("H 0\nX_ERROR(0.1) 0\nTICK\nMR 0", [("H", (0,))]),
        ("CX 0 1\nII[leak] 0 1\nI[leak] 0\nDEPOLARIZE2(0.1) 0 1", [("CX", (0, 1))]),
        ("H 0\nTICK\nI 0\nDEPOLARIZE1(0.1) 0", [("idle", (0,))]),
    ],
)
def test_a_channel_belongs_to_its_operation(text, expected):
    assert owners(text) == expected


@pytest.mark.parametrize("name", CIRCUITS)
def test_sources_are_independent_and_make_all_the_noise(memory, name):
    s = find_structure(CIRCUITS[name](memory))
    sources = find_sources(s)
    loadings = sources.loadings.toarray()
    assert loadings.sum(axis=0) == pytest.approx(attenuation(s.prior), rel=0.01)
    assert loadings.min() >= 0
    assert np.linalg.matrix_rank(loadings) == len(sources)
    assert sources.shares.sum(axis=0) == pytest.approx(1)


@pytest.mark.parametrize("name", ["surface", "flat", "repetition", "two blocks", "shuffled"])
@pytest.mark.parametrize("edges_only", [False, True])
def test_an_operation_moves_the_classes_as_stim_says(memory, name, edges_only):
    def analysed(circuit):
        return project(find_structure(circuit)) if edges_only else find_structure(circuit)

    circuit = CIRCUITS[name](memory)
    s = analysed(circuit)
    sources = find_sources(s)
    for k in range(0, len(sources.members), 1 + len(sources.members) // 4):
        worse = rewritten(circuit, lambda c, o, k=k: c.text(3 if o == sources.members[k] else 1))
        other = analysed(stim.Circuit(worse))
        stims = dict(zip(other.labels, attenuation(other.prior), strict=True))
        ours = attenuation(s.prior) + 2 * (sources.shares @ sources.loadings).toarray()[k]
        assert ours[: s.bulk] == pytest.approx([stims[x] for x in s.labels[: s.bulk]], rel=0.01)


def test_a_readout_and_its_reset_are_one_source_and_each_gate_its_own(memory):
    sources = find_sources(find_structure(memory(p=0.01)))
    readout = sources.operations.index((Operation("MR", (9,)), Operation("R", (9,))))
    assert sources.strength[readout] == pytest.approx(2 * 0.01 * 0.99)
    gates = [k for k, found in enumerate(sources.operations) if found[0].name == "CX"]
    assert [len(sources.operations[k]) for k in gates] == [1] * 24
    assert sources.strength[gates] == pytest.approx(0.01)


def test_a_gate_with_no_error_of_its_own_is_listed_under_those_that_it_mimics(memory):
    sources = find_sources(find_structure(memory("repetition_code:memory", rounds=20)))
    holders = [found[0] for found in sources.operations if ("CX", (0, 1)) in found]
    assert set(holders) == {("idle", (0,)), ("MR", (1,))}


def test_channels_in_a_row_are_one_strength():
    circuit = stim.Circuit("X_ERROR(0.1) 0\nM(0.2) 0\nDETECTOR rec[-1]")
    (error,) = circuit.detector_error_model()
    assert find_sources(find_structure(circuit)).strength == pytest.approx(error.args_copy())


def test_a_dem_has_no_sources(memory):
    assert find_sources(find_structure(memory().detector_error_model())) is None
