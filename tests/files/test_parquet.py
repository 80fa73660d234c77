import numpy as np
import pyarrow.parquet as pq
import pytest

from driftdem import InputError
from driftdem.files import parquet
from driftdem.files.output import atomic


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "file.parquet"
    table = parquet.table_of({"x": np.arange(100.0)})
    parquet.write(path, "thing", table, {"name": "é driftdem.sha256"}, {"a": np.eye(2)})
    return path


def test_what_is_written_is_read(path):
    table, meta, arrays = parquet.read(path, "thing")
    assert np.array_equal(parquet.column(table, "x"), np.arange(100.0))
    assert meta == {"name": "é driftdem.sha256"}
    assert np.array_equal(arrays["a"], np.eye(2))
    assert pq.read_table(path).num_rows == 100


def test_any_altered_byte_or_truncation_is_refused_by_name(path):
    whole = path.read_bytes()
    for at in range(0, len(whole), 3):
        for damaged in whole[:at], whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :]:
            path.write_bytes(damaged)
            with pytest.raises(InputError, match=r"file\.parquet"):
                parquet.read(path, "thing")


def test_a_newer_format_and_another_kind_are_refused(path, monkeypatch):
    with pytest.raises(InputError, match="holds thing, not rates"):
        parquet.read(path, "rates")
    monkeypatch.setattr(parquet, "FORMAT_VERSION", 0)
    with pytest.raises(InputError, match=r"version \d is newer"):
        parquet.read(path, "thing")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(path):
    before = path.read_bytes()
    with pytest.raises(OSError, match="full"), atomic(path) as temporary:
        temporary.write_bytes(b"half")
        raise OSError("disk full")
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
