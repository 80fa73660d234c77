"""Each kind of drift against its defining property."""

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from driftdem.simulate.signals.spec import Signal
from driftdem.simulate.signals.values import curve


def values(written, length, **identity):
    terms = TypeAdapter(Signal).validate_python(written)
    return curve(terms, length, **identity)(np.arange(length))


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("1e-3", [0.001] * 5),
        ({"kind": "sine", "amplitude": 2, "period": 4, "phase": np.pi / 2}, [2, 0, -2, 0, 2]),
        ({"kind": "ramp", "amplitude": 8}, [0, 2, 4, 6, 8]),
        ({"kind": "ramp", "amplitude": -2, "start": 1, "end": 3}, [0, 0, -1, -2, -2]),
        ([1, {"kind": "step", "amplitude": 2, "start": 3}], [1, 1, 1, 3, 3]),
        ({"kind": "burst", "amplitude": 4, "start": 2, "decay": 1 / np.log(2)}, [0, 0, 4, 2, 1]),
    ],
)
def test_fixed_terms(written, expected):
    assert values(written, 5) == pytest.approx(expected)


@pytest.mark.parametrize("length", [100_000, 2_000_000])
def test_a_random_walk_spreads_as_the_root_of_time(length):
    walk = values({"kind": "random_walk", "step": 0.01}, length)
    assert np.diff(walk[::400]).std() == pytest.approx(0.01 * 20, rel=0.15)


def test_a_bounded_walk_reflects():
    walk = values({"kind": "random_walk", "step": 0.1, "bound": 1}, 100_000)
    assert walk[0] == 0 and abs(walk).max() <= 1 and abs(np.diff(walk)).max() < 0.6
    assert walk.std() == pytest.approx(3**-0.5, rel=0.05)


@pytest.mark.parametrize("exponent", [1, 1.5])
def test_one_over_f_has_its_slope(exponent):
    series = values({"kind": "one_over_f", "rms": 0.3, "exponent": exponent}, 2**15)
    power = abs(np.fft.rfft(series * np.hanning(len(series))))[10:] ** 2
    slope = np.polyfit(np.log(np.arange(len(power)) + 10), np.log(power), 1)[0]
    assert slope == pytest.approx(-exponent, abs=0.05)
    assert series.std() == pytest.approx(0.3)


@pytest.mark.parametrize("seed", range(4))
def test_a_telegraph_dwells_as_told(seed):
    term = {"kind": "telegraph", "amplitude": 2, "dwell": 300, "dwell_on": 100, "seed": seed}
    series = values(term, 10**6)
    assert set(series) == {0, 2}
    assert series.mean() == pytest.approx(0.5, rel=0.1)
    assert np.count_nonzero(np.diff(series)) == pytest.approx(5000, rel=0.1)


def test_a_trace_is_stretched_by_its_own_times(tmp_path):
    (tmp_path / "t.csv").write_text("time,error\n10,0\n11,4\n14,1\n")
    term = {"kind": "trace", "file": tmp_path / "t.csv", "scale": 2}
    assert values(term, 5) == pytest.approx([0, 8, 6, 4, 2])
    assert values(term | {"normalise": True}, 10_001).mean() == pytest.approx(2, rel=1e-3)


def test_what_chooses_a_realisation():
    walk = {"kind": "random_walk", "step": 1}
    base = values(walk, 9, name="data", member="d1")
    assert np.array_equal(base, values(walk, 9, name="data", member="d2"))
    assert not np.array_equal(base, values(walk, 9, name="ancilla"))
    assert not np.array_equal(base, values(walk | {"seed": 1}, 9, name="data"))
    assert not np.allclose(2 * base, values([walk, walk], 9, name="data"))
    own = [values(walk | {"shared": False}, 9, member=member) for member in ("d1", "d2")]
    assert not np.array_equal(*own)


@pytest.mark.parametrize(
    "written", [[], "nan", True, {"kind": "sine", "amplitude": 1, "period": 5, "phaze": 1}]
)
def test_nonsense_is_refused(written):
    with pytest.raises(ValidationError):
        values(written, 5)
