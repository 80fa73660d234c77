"""The benchmark's baselines compute what they claim to."""

import numpy as np

from benchmark import baselines
from benchmark.__main__ import ROWS
from benchmark.measure import cells, figure, race, run
from benchmark.records import Records


def test_the_sliding_baseline_finds_an_edge_across_cycles(tmp_path):
    errors = np.random.default_rng(0).random(200_001) < np.repeat([0.05, 0.2], 100_001)[1:]
    fired = np.column_stack([errors[1:], errors[:-1]])
    np.packbits(fired, bitorder="little").tofile(tmp_path / "events.b8")
    ends = np.array([90_000, 190_000])
    found = baselines.sliding_rates(tmp_path / "events.b8", 0, 2, np.array([[0, 3]]), ends, 80_000)
    assert np.allclose(found[:, 0], [0.05, 0.2], atol=0.005)


def test_the_kernel_and_the_baseline_count_alike(tmp_path):
    (result,) = ROWS["pairs"](Records(tmp_path))
    assert result["agrees"]


def test_a_row_says_whether_it_meets_its_target():
    slow = cells(race("work", 3, 0.5, at_most=2, agrees=np.False_))
    assert slow == ["work", "3 s", "500 ms", "6× the time", "at most 2× the time", "NO", "NO"]
    assert cells(figure("work", 2.5, "MB", at_least=2))[-3:] == ["at least 2 MB", "yes", ""]


def test_a_commands_output_and_memory_are_kept_apart():
    used = run("python", "-c", "x = b'1' * 10**8; print('1 2 3', end='')")
    assert used.output == "1 2 3" and 1e8 < used.bytes < 2e8
