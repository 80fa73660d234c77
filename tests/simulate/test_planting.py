"""Planted faults and the circuit forms behind them, against stim's own models and samples."""

import numpy as np
import pytest

from driftdem.simulate.library import cz_form, memory, without_reset
from driftdem.simulate.planting import Channel, Chip, Fault

CODES = ["repetition_code:memory", "surface_code:rotated_memory_x", "color_code:memory_xyz"]
FORMS = {"CX": lambda x: x, "CZ": cz_form, "no reset": lambda x: without_reset(cz_form(x))}
SHOTS = 20_000


def first(chip, kind):
    return next(o for o in chip.operations if o.kind == kind)


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_code_has_its_detectors(code, form, symptoms):
    """Errors on the data while it idles do the same whatever the gates are."""

    def idle_errors(ideal):
        chip = Chip(ideal)
        noisy = chip.circuit(Channel(o, 0.01) for o in chip.operations if o.kind == "idle")
        return symptoms(noisy.detector_error_model())

    ideal = memory(3, 4, 0, code=code)
    assert idle_errors(FORMS[form](ideal)) == pytest.approx(idle_errors(ideal))


def test_without_reset_a_wrong_readout_shows_two_rounds_apart(symptoms):
    chip = Chip(without_reset(memory(2, 5, 0, code=CODES[0])))
    noisy = chip.circuit([Channel(first(chip, "readout"), 0.1)])
    assert {("D0", "D2"), ("D1", "D3")} < set(symptoms(noisy.detector_error_model()))


@pytest.mark.parametrize("seed", range(12))
def test_planting_equals_sampling_the_faulty_circuit(seed):
    rng = np.random.default_rng(seed)
    chip = Chip([*FORMS.values()][seed % 3](memory(3, 4, 0, code=CODES[seed // 4])))
    noise = [Channel(o, 0.004) for o in chip.operations]
    operation = chip.operations[rng.integers(len(chip.operations))]
    pauli = "Y" * len(operation.qubits) if seed % 2 and "gate" in operation.kind else None
    fault = Fault(Channel(operation, 0.3, pauli), "worse", "step", SHOTS // 2, SHOTS)
    healthy = chip.sample(noise, SHOTS, rng)
    planted = chip.plant(healthy, {fault: chip.measurement_flips(fault, SHOTS, rng)})
    sampler = chip.circuit([*noise, fault.channel]).compile_detector_sampler(seed=seed)
    direct = sampler.sample(SHOTS, append_observables=True)
    assert np.array_equal(planted.events[: fault.start], healthy.events[: fault.start])
    late = np.hstack([planted.events, planted.flips])[fault.start :]
    assert late.mean(axis=0) == pytest.approx(direct.mean(axis=0), abs=0.025)


@pytest.mark.parametrize("value", [0, 1])
def test_a_stuck_readout_is_overwritten(value):
    rng, chip = np.random.default_rng(0), Chip(memory(3, 6, 0))
    ancilla = next(o for o in chip.operations if o.kind == "readout" and o.qubits == (9,))
    fault = Fault(Channel(ancilla, 0.5), "stuck", "burst", 100, 300, value)
    healthy = chip.sample([Channel(o, 0.01) for o in chip.operations], 400, rng)
    planted = chip.plant(healthy, {fault: chip.measurement_flips(fault, 400, rng)})
    measurements = healthy.measurements.copy()
    measurements[100:300, 1:48:8] = value
    converter = chip.ideal.compile_m2d_converter()
    assert np.array_equal(
        planted.events, converter.convert(measurements=measurements, append_observables=False)
    )
    assert not np.array_equal(planted.events, healthy.events)
