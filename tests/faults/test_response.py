"""The forward model of the counts and its covariance, against stim's own DEMs and samples."""

import numpy as np
import pytest
import stim

from driftdem.correlators.detections import count_detections
from driftdem.correlators.timeline import Timeline
from driftdem.events.record import as_events
from driftdem.faults.response import Response
from driftdem.faults.subsets import Subsets
from driftdem.faults.suspects import Suspects
from driftdem.structure.algebra import correlators
from driftdem.structure.find import find_structure

CODES = ["repetition_code:memory", "surface_code:rotated_memory_x", "color_code:memory_xyz"]


def counted(structure, circuit, shots, axis="shots"):
    events = as_events(
        circuit.compile_detector_sampler(seed=0).sample(shots), circuit.num_detectors
    )
    counts = count_detections(Timeline(structure, axis), events)
    return counts, Response(Subsets(structure, axis, len(counts.ends)))


@pytest.mark.parametrize(("axis", "rounds", "shots"), [("shots", 14, 20_000), ("rounds", 500, 200)])
@pytest.mark.parametrize("seed", range(4))
def test_a_fault_of_any_strength_moves_the_counts_as_in_stim(memory, axis, rounds, shots, seed):
    rng = np.random.default_rng(seed)
    circuit = memory(CODES[seed % 2], rounds=rounds, p=rng.uniform(0.001, 0.02))
    ancilla = next(x for x in circuit if x.name == "MR").targets_copy()[0].value
    p = rng.uniform(0, 1)
    faulty = stim.Circuit(str(circuit).replace("MR ", f"X_ERROR({p}) {ancilla}\nMR "))
    counts, response = counted(find_structure(circuit), faulty, shots, axis)
    suspects = Suspects(response)
    group = next(k for k, x in enumerate(suspects.groups) if x[0].operation == ("MR", (ancilla,)))
    state = response.prior * correlators(suspects.exponents[:, [group]], np.array([1 - 2 * p]))
    expected, seen = response.fractions(state), counts.counts.sum(axis=0) / counts.chances
    assert np.array_equal(response.copies, counts.copies)
    assert (abs(seen - expected) < 7 * np.sqrt((expected + 1e-4) / counts.chances)).all()
    assert response.fractions(response.state(seen)) == pytest.approx(seen, abs=1e-9)


@pytest.mark.parametrize("p", [0.002, 0.015])
@pytest.mark.parametrize("code", CODES)
def test_the_covariance_gives_the_scatter_of_each_suspects_estimate(memory, code, p):
    circuit = memory(code, rounds=6, p=p)
    counts, response = counted(find_structure(circuit), circuit, 16_384)
    fractions = counts.counts.sum(axis=0) / counts.chances
    seen = np.cov((counts.counts / counts.copies).T) / counts.samples[0]
    effects = ((response.pool * response.state(fractions)) @ Suspects(response).exponents).toarray()
    filters = np.linalg.solve(response.covariance(fractions).toarray(), effects)
    ratios = (filters * (seen @ filters)).sum(axis=0) / (filters * effects).sum(axis=0)
    assert 0.65 < np.median(ratios) < 1.1 and ratios.max() < 1.4
