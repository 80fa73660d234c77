from itertools import product

import numpy as np
import pytest
import stim

from driftdem.correlators.bits import transpose
from driftdem.propagation.belief import Priors, count, posteriors
from driftdem.propagation.tanner import Tanner
from driftdem.structure.find import find_structure


def believed(structure, events, sweeps):
    graph = Tanner.of(structure, structure.mechanisms, 0, events.shape[1], sweeps)
    words = transpose(np.packbits(events, axis=1, bitorder="little"), events.shape[1])
    p = structure.prior[structure.mechanisms.owner]
    return np.hstack([posteriors(graph, p, batch) for batch in words])[:, : len(events)].T


# Neither has a loop, though the second has one unless its hyperedge is taken as two edges.
TREES = (
    ["D0", "D0 D1 D2", "D1", "D2", "D2 D3", "D3", "D3 D4", "D4"],
    ["D0", "D0 D1", "D1 D2", "D2", "D3 D4", "D4", "D4 D5", "D5", "D0 D1 ^ D3 D4"],
)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("targets", TREES)
def test_posteriors_on_a_tree_are_those_of_brute_force(targets, seed):
    rng = np.random.default_rng(seed)
    lines = (f"error({rng.uniform(0.02, 0.3)}) {t}" for t in targets)
    s = find_structure(stim.DetectorErrorModel("\n".join(lines)))
    p, flips = s.prior[s.mechanisms.owner], np.zeros((len(targets), s.num_detectors + 1), int)
    np.put_along_axis(flips, s.mechanisms.detectors, 1, axis=1)
    errors = np.array(list(product((0, 1), repeat=len(p))))
    syndromes, chance = errors @ flips[:, :-1] % 2, np.where(errors, p, 1 - p).prod(axis=1)
    events = np.unique(syndromes, axis=0)
    weights = (events[:, None] == syndromes).all(axis=2) * chance
    exact = weights @ errors / weights.sum(axis=1, keepdims=True)
    assert believed(s, events.astype(bool), 8) == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize("code", ["surface_code:rotated_memory_z", "repetition_code:memory"])
def test_a_long_shot_is_swept_in_little_memory_and_finds_its_errors(memory, code):
    s = find_structure(memory(code, rounds=200, p=0.002))
    owner, _, detectors = s.mechanisms
    fired = np.random.default_rng(0).random((64, len(owner))) < s.prior[owner]
    size = s.num_detectors + 1
    events = np.array([np.bincount(detectors[row].ravel() % size, None, size) for row in fired])
    found = believed(s, events[:, :-1] % 2 > 0, 3)
    assert found.sum() == pytest.approx(fired.sum(), rel=0.1)
    assert found[fired].mean() > 0.6
    graph = Tanner.of(s, s.mechanisms, 0, s.num_detectors, 3)
    assert graph.ring < len(graph.checks) / 8


@pytest.mark.parametrize("fault", [0.2, 0.5, 0.93])
@pytest.mark.parametrize("targets", TREES)
def test_beside_a_fault_the_posteriors_are_those_of_the_mechanisms_own_errors(targets, fault):
    s = find_structure(stim.DetectorErrorModel("\n".join(f"error(0.1) {t}" for t in targets)))
    n, hit = len(targets), 1
    flips = np.zeros((n, s.num_detectors + 1), int)
    np.put_along_axis(flips, s.mechanisms.detectors, 1, axis=1)
    p, flips = np.append(s.prior, fault), np.vstack([flips, flips[hit]])[:, :-1]
    errors = np.array(list(product((0, 1), repeat=n + 1)))
    syndromes, chance = errors @ flips % 2, np.where(errors, p, 1 - p).prod(axis=1)
    events = syndromes[np.random.default_rng(0).choice(len(errors), 32, p=chance)]
    weights = (events[:, None] == syndromes).all(axis=2) * chance
    exact = weights @ errors[:, :n] / weights.sum(axis=1, keepdims=True)

    graph = Tanner.of(s, s.mechanisms, 0, s.num_detectors, 8)
    words = transpose(np.packbits(events, axis=1, bitorder="little"), s.num_detectors)
    units, faults = np.arange(n, dtype=np.int32), np.zeros((32, n), np.float32)
    faults[:, hit] = fault
    priors = Priors(np.float32(s.prior), units, np.ones((32, n), np.float32))
    seen, _ = count(graph, words, np.arange(32, dtype=np.int32)[None], priors, faults, units, n)
    assert seen == pytest.approx(exact, abs=3e-3)
