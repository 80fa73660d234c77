import gc
import gzip
import os
import tempfile
import threading
import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from driftdem.errors import DataWarning, InputError
from driftdem.events import formats
from driftdem.events.formats import write_flips
from driftdem.events.names import FORMATS
from driftdem.events.read import read_events
from driftdem.events.record import Events

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=25)


def model(detectors, observables=1):
    return SimpleNamespace(num_detectors=detectors, num_observables=observables)


def bits(record):
    events = record.events
    packed = events.block(0, events.shots)
    return np.unpackbits(packed, axis=1, count=events.num_detectors, bitorder="little").astype(bool)


def random_shots(shots, width, density=0.2, seed=0):
    return np.random.default_rng(seed).random((shots, width)) < density


def write(path, shots, format, observables=0):
    if format == "npy":
        with open(path, "wb") as file:
            np.save(file, shots)
    else:
        detectors = shots.shape[1] - observables
        stim.write_shot_data_file(
            data=shots,
            path=path,
            format=format,
            num_detectors=detectors,
            num_observables=observables,
        )
    return path


@pytest.mark.filterwarnings("ignore:.*blank line")
@pytest.mark.parametrize("format", FORMATS)
@seeded
@given(
    shots=st.integers(1, 70),
    detectors=st.integers(1, 20) | st.integers(250, 260) | st.integers(505, 515),
    observables=st.integers(0, 10),
    density=st.sampled_from([0, 0.002, 0.3, 1]),
    chunk=st.sampled_from([1024, 1 << 22]),
    seed=st.integers(0, 99),
)
def test_reads_what_stim_wrote(
    tmp_path_factory, format, shots, detectors, observables, density, chunk, seed
):
    shots = 64 * (shots % 3 + 1) if format == "ptb64" else shots
    data = random_shots(shots, detectors + observables, density, seed)
    path = write(tmp_path_factory.getbasetemp() / "shots", data, format, observables)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(formats, "CHUNK_BYTES", chunk)
        sizes = model(detectors, observables)
        record = read_events(path, sizes, format=format, appended_observables=True)
        assert np.array_equal(bits(record), data[:, :detectors])
        assert np.array_equal(record.flips(), data[:, detectors:])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("format", FORMATS)
@seeded
@given(cut=st.integers(0, 400), junk=st.binary(max_size=12), keep=st.booleans())
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path_factory, format, cut, junk, keep):
    shots = random_shots(64, 11)
    path = write(tmp_path_factory.getbasetemp() / "damaged", shots, format)
    data = path.read_bytes()
    cut %= len(data)
    path.write_bytes(data[:cut] + junk + (data[cut:] if keep else b""))
    try:
        found = bits(read_events(path, model(11), format=format))
    except InputError as error:
        assert str(error).startswith(str(path))
        return
    # What is read must have the shots before the damage intact, and all of them if there is none.
    if keep and not junk:
        assert np.array_equal(found, shots)
    elif format in ("01", "hits", "dets", "b8"):
        intact = cut // 2 if format == "b8" else data[:cut].count(b"\n")
        assert np.array_equal(found[:intact], shots[:intact])


@pytest.mark.parametrize("format", ["01", "hits", "dets"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_text_reads_the_same_as_windows_saves_it(tmp_path, format, encoding):
    data = random_shots(30, 40)
    path = write(tmp_path / f"events.{format}", data, format)
    ending = " \r\n" if format == "hits" else "\r\n \r\n"
    path.write_bytes((path.read_text().replace("\n", "\r\n") + ending).encode(encoding))
    assert np.array_equal(bits(read_events(path, model(40))), data)


def test_blank_lines_that_end_a_hits_file_are_shots_and_an_unlikely_run_is_reported(tmp_path):
    path = tmp_path / "events.hits"
    path.write_text("1,2\n" * 200 + "\n\n")
    with pytest.warns(DataWarning, match="2 blank line"):
        assert read_events(path, model(5)).events.shots == 202
    path.write_text("1,2\n\n\n" * 200)
    with warnings.catch_warnings(action="error"):
        assert read_events(path, model(5)).events.shots == 600


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.01", b"000000000\n\n0000000001\n", "line 3: has 10 bits.*9 detectors.*appended"),
        ("a.01", b"000000000\n00000x000\n", "line 2: '00000x000' is not in the 01 format"),
        ("a.hits", b"1\n2\n3,12\n4\n", "line 3: not hits shots of 9 detectors"),
        ("a.dets", b"shot D1\nshot D9\n", "line 2: not dets"),
        ("a.r8", b"\x09\x02", "ends within an r8 shot"),
        ("a.ptb64", bytes(73), "64 shots of 9 detectors take 72 bytes"),
        ("a.npy", b"\x93NUMPY", "not a .npy array"),
        ("a.01", b"\n\n", "no shots"),
        ("a.txt", b"000000100\n" * 4, "holds text, not b8"),
        ("a.txt", "shot D1\nshot\n".encode("utf-16"), "holds text, not b8"),
        ("a.b8.gz", gzip.compress(bytes(20)), "gzip"),
        ("a.npz", b"PK\x03\x04" + bytes(20), "archive"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_events(tmp_path / name, model(9))


def test_observables_appended_in_a_byte_of_their_own_are_noticed(tmp_path):
    data = random_shots(3000, 25, 0.05)
    path = write(tmp_path / "events.b8", data, "b8", observables=1)
    with pytest.raises(InputError, match="24 detectors and 1 observable; if observables"):
        read_events(path, model(24))
    write(path, random_shots(4000, 24, 0.05), "b8")
    assert read_events(path, model(24)).events.shots == 4000


def test_arrays_of_any_layout(tmp_path):
    data, path = random_shots(10, 12), tmp_path / "events.npy"
    packed = np.packbits(data, axis=1, bitorder="little")
    for array in data.reshape(10, 3, 4), data.astype(float), np.asfortranarray(data), packed:
        np.save(path, array)
        assert np.array_equal(bits(read_events(path, model(12))), data)
    assert read_events(write(path, data, "npy"), model(120)).events.shots == 1
    for array, cause in (data * 2, "other than 0 and 1"), (data.T, r"shape \(12, 10\)"):
        with pytest.raises(InputError, match=cause):
            read_events(write(path, array, "npy"), model(12))
    with pytest.raises(InputError, match=r"not a \.npy array of numbers"):
        read_events(write(path, data.astype(object), "npy"), model(12))


def test_runs_follow_each_other_whatever_their_formats(tmp_path):
    data, flips = random_shots(50, 13), random_shots(50, 1, 0.5)
    paths = [write(tmp_path / "b.b8", data[:20], "b8"), write(tmp_path / "a.r8", data[20:], "r8")]
    np.save(tmp_path / "flips.npy", flips[:, 0])
    assert read_events(paths, model(13)).flips() is None
    record = read_events(paths, model(13), observables=tmp_path / "flips.npy")
    assert np.array_equal(bits(record), data)
    assert np.array_equal(record.flips(), flips)
    with pytest.raises(InputError, match=r"flips\.npy: 50 shots, where the record has 20"):
        read_events(paths[0], model(13), observables=tmp_path / "flips.npy")


def test_b8_stays_where_it_lies_and_conversions_leave_nothing(tmp_path, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    data = random_shots(8, 9)
    kept = read_events(write(tmp_path / "a.b8", data, "b8"), model(9))
    assert not list(scratch.iterdir())
    kept = read_events(write(tmp_path / "a.r8", data, "r8"), model(9))
    with pytest.raises(InputError):
        read_events(tmp_path / "a.r8", model(9), format="01")
    gc.collect()
    assert np.array_equal(bits(kept), data)
    del kept
    gc.collect()
    assert not list(scratch.iterdir())


def test_a_named_pipe(tmp_path):
    data = random_shots(100, 9)
    content = write(tmp_path / "a.b8", data, "b8").read_bytes()
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[content], daemon=True).start()
    assert np.array_equal(bits(read_events(tmp_path / "pipe", model(9))), data)


SWEPT = stim.Circuit("""
    CX sweep[0] 0
    M 0 1
    DETECTOR rec[-2]
    DETECTOR rec[-1]
    OBSERVABLE_INCLUDE(0) rec[-1] rec[-2]
""")


def test_measurements_with_sweep_bits_in_files_and_in_a_folder(tmp_path):
    (tmp_path / "measurements.01").write_text("10\n10\n01\n")
    (tmp_path / "sweep_bits.01").write_text("1\n0\n0\n")
    SWEPT.to_file(tmp_path / "circuit_ideal.stim")
    measured, sweep = tmp_path / "measurements.01", tmp_path / "sweep_bits.01"
    for record in (
        read_events(measured, SWEPT, measurements=True, sweep=sweep),
        read_events(tmp_path, model(2)),
    ):
        assert bits(record).tolist() == [[0, 0], [1, 0], [0, 1]]
        assert record.flips().tolist() == [[0], [1], [1]]
    with pytest.warns(DataWarning, match="sweep bits"):
        read_events(measured, SWEPT, measurements=True)
    with pytest.raises(InputError, match="need the circuit"):
        read_events(measured, model(2), measurements=True)


@pytest.mark.parametrize(
    ("circuit", "cause"),
    [
        ("M 16000000\nDETECTOR rec[-1]", "16,000,001 qubit indices"),
        ("REPEAT 1000000000 {\nH 0 1\n}\nM 0\nDETECTOR rec[-1]", "instruction targets"),
        ("M 0\nDETECTOR rec[-2]", "before the beginning"),
    ],
)
def test_circuits_that_would_break_the_converter(tmp_path, circuit, cause):
    (tmp_path / "m.01").write_text("1\n")
    with pytest.raises(InputError, match=cause):
        read_events(tmp_path / "m.01", stim.Circuit(circuit), measurements=True)


def test_sycamore_measurements_give_its_detection_events(data):
    for folder in (data / "sycamore").iterdir():
        circuit = stim.Circuit.from_file(folder / "circuit_noisy.stim")
        shipped = read_events(folder, circuit)
        converted = read_events(
            folder / "measurements.b8", circuit, measurements=True, sweep=folder / "sweep.b8"
        )
        assert shipped.events.shots == 50_000
        assert np.array_equal(bits(converted), bits(shipped))
        assert np.array_equal(converted.flips(), shipped.flips())


@pytest.mark.parametrize("format", FORMATS)
def test_flips_are_written_as_stim_writes_them(tmp_path, format):
    flips = random_shots(128, 11)
    write_flips(tmp_path / f"ours.{format}", flips)
    theirs = write(tmp_path / "theirs", flips, format, observables=11)
    assert (tmp_path / f"ours.{format}").read_bytes() == theirs.read_bytes()


@seeded
@given(detectors=st.integers(1, 90), data=st.data())
def test_a_cut_is_a_slice_of_the_bits(detectors, data):
    shots = random_shots(5, detectors, density=0.5)
    size = data.draw(st.integers(1, detectors))
    first = np.array([0, detectors - size, data.draw(st.integers(0, detectors - size))])
    cut = Events.from_array(shots, detectors).cut(np.array([4, 0, 2]), first, size)
    expected = [shots[k, d : d + size] for k, d in zip((4, 0, 2), first, strict=True)]
    assert np.array_equal(cut, np.packbits(expected, axis=1, bitorder="little"))


def test_a_folder_laid_out_as_in_the_guide(tmp_path):
    SWEPT.to_file(tmp_path / "circuit.stim")
    (tmp_path / "events.b8").write_bytes(bytes([1, 2]))
    (tmp_path / "flips.01").write_text("1\n0\n")
    record = read_events(tmp_path, SWEPT)
    assert (bits(record).tolist(), record.flips().tolist()) == ([[1, 0], [0, 1]], [[1], [0]])


@pytest.mark.parametrize("include", ["OBSERVABLE_INCLUDE(0) Z0", "OBSERVABLE_INCLUDE[a](0) !X0"])
def test_measurements_do_not_give_the_flips_of_pauli_targets(tmp_path, include):
    circuit = stim.Circuit(f"REPEAT 2 {{\n{include}\nM 1\n}}\nDETECTOR rec[-1]")
    (tmp_path / "m.01").write_text("01\n")
    (tmp_path / "o.01").write_text("1\n")
    reading = partial(read_events, tmp_path / "m.01", circuit, measurements=True)
    with pytest.warns(DataWarning, match="Pauli targets"):
        assert reading().flips() is None
    assert reading(observables=tmp_path / "o.01").flips().tolist() == [[1]]
