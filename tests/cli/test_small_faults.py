"""Inputs that release 2 misread in silence, or refused with a traceback or a wrong cause."""

import os
import re
import stat
import subprocess
import sys
import warnings

import numpy as np
import pytest
import stim

import driftdem as api
from driftdem import DataWarning, InputError
from driftdem.checks.layout import check_bit_order
from driftdem.events import formats
from driftdem.events.record import as_events
from driftdem.structure.find import find_structure
from driftdem.structure.names import place, site_name

ESTIMATE = "estimate --method static --out r.parquet"


@pytest.fixture(scope="module")
def small(memory):
    circuit = memory(rounds=3)  # 24 detectors: eight packed shots have 24 bytes
    events = circuit.compile_detector_sampler(seed=1).sample(4000)
    return circuit, events, api.estimate(circuit, events, method="static")


def packed(events, order="little"):
    return np.packbits(events, axis=1, bitorder=order)


@pytest.mark.parametrize("quiet", [False, True])
@pytest.mark.parametrize("shots", [1, 7, 8, 9, 24])
def test_packed_shots_keep_their_number(small, tmp_path, monkeypatch, shots, quiet):
    circuit, events, rates = small
    events = events[events.sum(axis=1) > 2][:shots] & (not quiet)
    assert np.array_equal(api.predict(rates, packed(events)), api.predict(rates, events))
    tracker = api.Tracker(circuit, axis="shots")
    tracker.update(packed(events))
    assert tracker.time == shots
    monkeypatch.setattr(formats, "CHUNK_BYTES", 24)  # so that a chunk is eight shots, too
    np.save(tmp_path / "e.npy", packed(events))
    record = api.read_events(tmp_path / "e.npy", circuit).events
    assert np.array_equal(record.block(0, record.shots), packed(events))


def test_one_shot_of_eight_rounds_is_read_or_warned_of():
    shot = np.eye(8, 3, dtype=bool)
    assert as_events(shot, 24).shots == as_events(shot.astype(int), 24).shots == 1
    with pytest.warns(DataWarning, match="give it as booleans"):
        assert as_events(shot.astype(np.uint8), 24).shots == 8


def test_time_minus_one_is_the_last_and_other_bad_times_are_refused(small):
    rates = api.estimate(*small[:2], method="sliding", window=1000)
    assert rates.row(-1) == rates.row(3999) == rates.bins - 1 > 0
    assert rates.row([0, -1]).tolist() == [0, rates.bins - 1]
    for time in -2, [3, -7], float("nan"), "5", None:
        with pytest.raises(InputError, match="a time must be"):
            rates.row(time)


@pytest.mark.parametrize(
    ("code", "distance", "rounds", "shots"),
    [
        ("surface_code:rotated_memory_z", 3, 6, 2000),
        ("surface_code:rotated_memory_x", 5, 5, 500),
        ("surface_code:rotated_memory_z", 5, 500, 1),
        ("repetition_code:memory", 3, 4, 5000),
        ("repetition_code:memory", 7, 8, 2000),
        ("color_code:memory_xyz", 3, 6, 5000),
    ],
)
def test_numpys_default_bit_order_is_noticed(memory, code, distance, rounds, shots):
    circuit = memory(code, distance, rounds)
    structure = find_structure(circuit)
    events = circuit.compile_detector_sampler(seed=2).sample(shots)
    for order in "little", "big":
        record = as_events(packed(events, order), circuit.num_detectors)
        assert bool(check_bit_order(structure, record)) == (order == "big")


def test_wrong_arguments_are_input_errors(small, tmp_path):
    circuit, events, rates = small
    np.save(path := tmp_path / "e.npy", events)
    calls = {
        "only the first": lambda: api.estimate(circuit, (events, events[:, :1])),
        "with read_events": lambda: api.estimate(circuit, str(path)),
        "the whole record": lambda: api.predict(rates, api.read_events(path, circuit)),
        "not NoneType": lambda: api.estimate(circuit, None),
        "a stim circuit or DEM, not str": lambda: api.read_events(path, "c.stim"),
        "a file, not int": lambda: api.read_events(7, circuit),
        "a file, not Rates": lambda: api.load_rates(rates),
        "with load_rates": lambda: api.save_rates(tmp_path / "r.parquet", rates),
        "whole number": lambda: api.estimate(circuit, events, method="sliding", window=[9]),
    }
    for words, call in calls.items():
        with pytest.raises(InputError, match=words):
            call()


@pytest.mark.parametrize("mode", [0o600, 0o444, 0o664])
def test_a_replaced_file_keeps_its_mode(driftdem, small, tmp_path, mode):
    for name in "r.parquet", "o.dem":
        (tmp_path / name).touch()
        (tmp_path / name).chmod(mode)
    api.save_rates(small[2], "r.parquet")
    driftdem("dem --rates r.parquet --out o.dem")
    assert stim.DetectorErrorModel.from_file("o.dem").num_detectors == 24
    assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()} == {mode}


@pytest.mark.parametrize(
    ("line", "status", "messages"),
    [("--out o.dem >&-", 0, 0), (">&-", 2, 1), ("--shot -5 2>&-", 2, 0)],
)
def test_a_closed_stream_gives_a_clean_exit(small, tmp_path, line, status, messages):
    api.save_rates(small[2], tmp_path / "r.parquet")
    command = ["sh", "-c", f'"$0" -m driftdem dem --rates r.parquet {line}', sys.executable]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (status, "", messages)


@pytest.mark.parametrize("rounds", [3, 500])
def test_a_random_detector_or_observable_is_named(memory, rounds):
    circuit = memory(rounds=rounds)
    last = circuit.num_detectors
    with pytest.raises(InputError, match=rf"D{last} at \(7, 8, {rounds - 1}\) is random"):
        find_structure(circuit + stim.Circuit("MX 1\nDETECTOR(7, 8, 0) rec[-1]"))
    with pytest.raises(InputError, match="noise, L1 is random"):
        find_structure(circuit + stim.Circuit("MX 1\nOBSERVABLE_INCLUDE(1) rec[-1]"))


def test_coordinates_of_each_measurement_name_one_place(memory):
    """As in Willow's circuits, where a detector has a triple for each of its measurements."""
    plain = memory().flattened()
    text = re.sub(
        r"DETECTOR\((\d+), (\d+), ([1-9]\d*)\)",
        lambda m: f"DETECTOR({m[1]}, {m[2]}, {m[3]}, {m[1]}, {m[2]}, {int(m[3]) - 1})",
        str(plain),
    )
    ours, usual = find_structure(stim.Circuit(text)), find_structure(plain)
    assert [place(ours, d) for d in range(48)] == [place(usual, d) for d in range(48)]
    assert re.fullmatch(r"D\d+ at \(\d, \d\)", site_name(ours, 0))


def folder(name, circuit, measurements=False):
    os.mkdir(name)
    circuit.to_file(f"{name}/circuit.stim")
    sampler = circuit.compile_sampler if measurements else circuit.compile_detector_sampler
    stem = "measurements" if measurements else "events"
    sampler(seed=0).sample(500, bit_packed=True).tofile(f"{name}/{stem}.b8")


@pytest.mark.parametrize("measurements", [False, True])
@pytest.mark.parametrize(
    ("other", "words"),
    [({"code": "surface_code:rotated_memory_x"}, "basis"), ({"rounds": 7}, "number of rounds")],
)
def test_a_folder_of_another_experiment_is_refused(driftdem, memory, other, words, measurements):
    folder("ours", memory())
    folder("theirs", memory(**other), measurements)
    memory().detector_error_model(decompose_errors=True).to_file("ours.dem")
    driftdem(f"{ESTIMATE} --in ours")
    for line in (
        f"{ESTIMATE} --in ours theirs",
        f"{ESTIMATE} --dem ours.dem --in theirs",
        "predict --rates r.parquet --in theirs --out p.01",
        "predict --rates r.parquet --circuit theirs --in theirs --out p.01",
    ):
        assert re.search(f"theirs: its circuit is another.*{words}", driftdem.refused(line))


def test_another_observable_is_another_experiment(driftdem, memory):
    folder("ours", memory())
    folder("theirs", memory() + stim.Circuit("OBSERVABLE_INCLUDE(0) rec[-1] rec[-2] rec[-3]"))
    assert "other observables" in driftdem.refused(f"{ESTIMATE} --in ours theirs")


def test_the_same_experiment_in_other_words_is_accepted(driftdem, memory):
    folder("ideal", memory(p=0).flattened() + stim.Circuit("X 1"))
    folder("gates", memory() + stim.Circuit("H 1"))
    with warnings.catch_warnings(action="error"):
        api.read_events("ideal", memory(p=0.02))
        api.read_events("ideal", memory().detector_error_model())
    with pytest.warns(DataWarning, match="other numbers of H"):
        api.read_events("gates", memory())


def test_sycamores_bases_are_told_apart(data):
    x, z = (min(data.glob(f"campaign/*b{basis}_d3_r03*")) for basis in "XZ")
    model = stim.Circuit.from_file(x / "circuit_noisy.stim")
    with warnings.catch_warnings(action="error"):
        api.read_events(x, stim.Circuit.from_file(x / "circuit_ideal.stim"))
        api.read_events(x, model.detector_error_model(decompose_errors=True))
    with pytest.raises(InputError, match="another basis"):
        api.read_events(z, model)


@pytest.mark.parametrize("name", ["findings", "budget", "to_dem", "to_circuit", "report"])
def test_a_path_in_place_of_rates_is_an_input_error(name):
    with pytest.raises(InputError, match="load_rates"):
        getattr(api, name)("r.parquet")
