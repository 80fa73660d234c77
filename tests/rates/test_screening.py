import numpy as np
import pytest
import stim

from driftdem import read_events
from driftdem.events.record import Events
from driftdem.rates.screening import check_record
from driftdem.structure.find import find_structure
from driftdem.structure.project import project

pytestmark = pytest.mark.filterwarnings("ignore::driftdem.DataWarning")


def memory(rounds, p=0.005):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=3,
        rounds=rounds,
        after_clifford_depolarization=p,
        before_measure_flip_probability=p,
    )


@pytest.mark.parametrize(("rounds", "shots"), [(5, 5000), (40_000, 1), (600, 30)])
def test_each_fault_is_named_and_a_wrong_noise_level_is_none(rounds, shots):
    structure = find_structure(memory(rounds))

    def sample(circuit):
        return circuit.compile_detector_sampler(seed=1).sample(shots)

    def doubts(bits, structure=structure):
        return " ".join(check_record(structure, Events.from_array(bits, bits.shape[1])))

    for p in 1e-4, 0.005, 0.03:
        assert doubts(sample(memory(rounds, p))) == ""
    good = sample(memory(rounds))
    assert doubts(good, project(structure)) == ""
    site = np.arange(good.shape[1]) % 8 == 2
    assert "never fired" in doubts(good & ~site)
    assert "fired always" in doubts(good | site)
    assert "no detector fired" in doubts(good & False)
    random = np.random.default_rng(0)
    assert "near 50%" in doubts(random.random(good.shape) < 0.5)
    assert "another circuit" in doubts(random.random(good.shape) < good.mean())
    shuffled = good.reshape(shots, -1, 8)[:, :, [3, 7, 0, 5, 1, 4, 2, 6]].reshape(shots, -1)
    assert "another circuit" in doubts(shuffled)


def test_hardware_raises_no_false_alarm(data):
    for folder in *(data / "sycamore").iterdir(), data / "ibm_repetition_d3_r5":
        structure = find_structure(stim.Circuit.from_file(folder / "circuit_ideal.stim"))
        events = read_events(folder, structure).events
        assert check_record(structure, events) == check_record(project(structure), events) == []
