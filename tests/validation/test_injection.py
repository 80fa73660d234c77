"""The fault-injection study's draws and its scoring, on findings made up for the purpose."""

from dataclasses import replace

import numpy as np
import pytest

from driftdem.simulate.library import memory
from driftdem.simulate.planting import Channel, Chip, Fault, Operation
from driftdem.validation import injection
from driftdem.validation.trials import Trial, draw

GATE = Operation("two-qubit gate", "CX", (10, 9))
READOUT = Operation("readout", "MR", (9,))
RESET = Operation("reset", "R", (9,))
IDLE = Operation("idle", "idle", (3,))
SHOTS = 20_000


def trial(*faults):
    chip = Chip(memory(3, 5, 0))
    noise = [Channel(o, 0.002) for o in chip.operations]
    background = chip.sample(noise, SHOTS, np.random.default_rng(0))
    return Trial(0, {"stated": "true"}, chip, chip.circuit(noise), noise, background, list(faults))


def step(operation, p=0.1):
    return Fault(Channel(operation, p), "worse", "step", SHOTS // 2, SHOTS)


def source(operation, *alike, probability=1.0):
    first, *others = ({"operation": o.name, "qubits": o.qubits} for o in (operation, *alike))
    return first | {"alike": others, "probability": probability}


def scored(trial, *events):
    found = [{"kind": "step", "start": 9000 * k, "sources": x} for k, x in enumerate(events)]
    line = injection._naming(trial, {"events": found, "lines": []}, trial.faults)
    return line["named_first"], line["healthy_named"]


def test_one_fault_must_head_the_first_event():
    one = trial(step(RESET))
    assert scored(one, [source(READOUT, RESET)]) == (True, False)
    assert scored(one, [source(RESET), source(GATE, probability=0.8)]) == (True, False)
    assert scored(one, [source(RESET)], [source(GATE)]) == (True, True)
    assert scored(one, [source(GATE), source(RESET)]) == (False, True)
    assert scored(one, [], [source(RESET)]) == (False, False)
    assert scored(one) == (False, False)
    assert scored(trial(), [source(GATE)]) == (None, True)


def test_several_faults_may_come_in_any_order_but_all_must():
    two = trial(step(GATE), step(IDLE))
    assert scored(two, [source(IDLE)], [source(GATE)]) == (True, False)
    assert scored(two, [source(IDLE), source(GATE)]) == (True, False)
    assert scored(two, [source(IDLE)]) == (False, False)
    assert scored(two, [source(IDLE)], [source(READOUT)], [source(GATE)]) == (False, True)


def test_what_hardware_shows_of_itself_is_passed_over(monkeypatch):
    own = [{"kind": "burst", "start": 5, "sources": [source(IDLE)]}]
    monkeypatch.setattr(injection, "_own_features", lambda trial: own)
    one = trial(step(GATE))
    assert scored(one, [source(IDLE)], [source(GATE)]) == (True, False)
    assert scored(one, [source(READOUT)], [source(GATE)]) == (False, True)


def test_sigmas_are_those_of_a_difference_of_two_halves():
    one = trial(step(READOUT, 0.05))
    early, late = (x.mean(axis=0) for x in np.split(one.record.events, 2))
    z = (late - early) / np.sqrt((early * (1 - early) + late * (1 - late)) / (SHOTS / 2))
    assert one.sigmas(one.faults[0]) == pytest.approx(z.max(), rel=0.1)


def test_a_readout_and_its_reset_are_one_flip():
    one = trial(step(RESET))
    truth = injection._true_strength(one, [READOUT, RESET], injection._loadings(one))
    assert truth == pytest.approx((1 - 0.996**2 * (1 + 0.8) / 2) / 2, rel=1e-3)


def test_a_trial_follows_from_its_number():
    assert np.array_equal(draw(7).record.events, draw(7).record.events)
    faults = [fault for number in range(20) for fault in draw(number).faults]
    assert {fault.severity for fault in faults} == {"worse", "dead", "stuck", "inverted"}
    assert {fault.course for fault in faults} == {"steady", "step", "burst", "ramp"}


def test_every_third_trial_is_a_hardware_record_with_faults(data):
    assert not draw(7, data).hardware
    found = draw(8, data)
    assert found.hardware and not np.array_equal(found.record.events, found.background.events)
    assert np.array_equal(replace(found, faults=[]).record.events, found.background.events)
