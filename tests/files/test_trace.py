import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftdem.errors import DataWarning, InputError
from driftdem.files.trace import read_trace


@pytest.fixture
def read(tmp_path):
    def read(text, **columns):
        (tmp_path / "trace.csv").write_text(text, encoding="utf-8")
        return [list(column) for column in read_trace(tmp_path / "trace.csv", **columns)]

    return read


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    rows=st.dictionaries(st.integers(0, 10**6), st.floats(1e-9, 0.9), min_size=2, max_size=9),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    title=st.sampled_from(["", "Cooldown 7\n\n", "# from the fridge; qubit 3, idle\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    newline=st.sampled_from(["\n", "\r\n"]),
)
def test_any_dialect_gives_back_the_numbers(
    tmp_path_factory, rows, marks, title, encoding, newline
):
    delimiter, point = marks
    lines = [f"{time}{delimiter}{value!r}".replace(".", point) for time, value in rows.items()]
    text = title + "\n".join([f"t{delimiter}p", *lines, "", ""])
    path = tmp_path_factory.getbasetemp() / "trace.csv"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    times, values = read_trace(path, "t", "p")
    assert list(zip(times, values, strict=True)) == sorted(rows.items())


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-02-12T23:00:00", "2024-02-13 01:00"),
        ("2024-02-12T23:00:00Z", "2024-02-13T02:00:00+01:00"),
        ("12/02/2024 23:00", "13/02/2024 01:00"),
        ("2/12/24 11:00 PM", "2/13/24 1:00 AM"),
        ("01.02.2024 23:00", "02.02.2024 01:00"),
        ("12 Feb 2024 23:00", "February 13 2024 01:00"),
        ("2024/02/01 23:00", "2024/02/02 01:00"),
        ("10:00:00", "12:00:00"),
    ],
)
def test_spellings_of_time(read, stamps):
    assert read("when,p\n{},0.25\n{},0.5\n".format(*stamps)) == [[0, 7200], [0.25, 0.5]]


def test_layouts(read):
    assert read("0.25\n0.5\n") == read("0,25%\n1,50%\n") == [[0, 1], [0.25, 0.5]]
    assert read("qubit,5\nt,p\n0,1\n1,2\n1,4\n") == [[0, 1], [1, 3]]
    assert read(",t,n,Idle Errors,\n,5,9,1,\n,,,,\n,2,9,3,\n", value="idle_errors") == [
        [2, 5],
        [3, 1],
    ]
    assert read("# p t\n1 5\n2 6\n") == read("p,Time (s),note\n1,５,ok\n2,6,\n") == [[5, 6], [1, 2]]
    assert read("t,p\ns,1/s\n0,1\n1,2\n", value="p") == [[0, 1], [1, 2]]
    with pytest.warns(DataWarning, match="skipped 1 of 3"):
        assert read("t,p\n0,NaN\n1,2\n2,3\n") == [[1, 2], [2, 3]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,p\n01/02/2024,1\n03/02/2024,2\n", "line 2: .*day or the month"),
        ("t;p\n0;1,250\n1;2,500\n", "line 2: '1,250' could be 1250 or 1.25"),
        ("t;p\n0;0,25\n1;0.5\n", "line 3: .*decimal mark"),
        ("p\n0,25\n0,5\n", "two columns or a decimal comma"),
        ("t,n,p\n0,9,1\n1,9,2\n", "which column holds the values: 't', 'n', 'p'"),
        ("t,p\n0,1\n1,high\n2,3\n", "line 3: 'high' is not a finite number"),
        ("t,p\n0,about 1\n1,2\n2,3\n", "line 2: 'about 1' is not a finite number"),
        ("t,p\n#DIV/0!,1\n1,2\n2,3\n", "line 2: '#DIV/0!' is not a finite number"),
        ("t,p\n0,1\n1,1e999\n", "line 3: .* not a finite number"),
        ("t,p\n0,1\n1,2\n2,0,5\n", "line 4 has 3 fields"),
        ("t,p\n2024-01-01T00:00Z,1\n2024-01-02T00:00,2\n", "time zone"),
        ("t,p\n2024-01-01,1\nlater,2\n", "line 3: 'later' is not a time"),
        ("t,p\n0,1\n", "two or more"),
        ("", "no rows"),
    ],
)
def test_an_ambiguous_or_broken_trace_is_refused_with_the_reason(read, text, cause):
    with pytest.raises(InputError, match=rf"trace\.csv: .*{cause}"):
        read(text)


def test_too_many_lines_are_refused(read, monkeypatch):
    monkeypatch.setattr("driftdem.limits.MAX_TRACE_LINES", 3)
    assert read("p\r\n0.1\r\n0.2")[1] == [0.1, 0.2]
    with pytest.raises(InputError, match="has 4 lines; the limit is 3"):
        read("p\n0.1\n0.2\n0.3\n")


def test_a_hardware_trace(data):
    times, errors = read_trace(data / "ibmq_belem_trace.csv", value="idle_qubit_errors")
    assert len(errors) == 2000
    assert round(times[-1] / 3600) == 194
    assert np.all(np.diff(times) > 0)
