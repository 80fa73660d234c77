import multiprocessing
import os
import sys

import pytest

from driftdem import InputError, threads

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(threads, "_ALONE", 0)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 1, 2})
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.mark.parametrize(("allowed", "expected"), [("", 3), ("2", 2), ("1", 1), ("64", 3)])
def test_every_item_is_done_once_by_the_processes_allowed(monkeypatch, allowed, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", allowed)
    items, pids = zip(*threads.forked(lambda k: (k, os.getpid()), range(50)), strict=True)
    assert sorted(items) == list(range(50)) and len(set(pids)) == expected
    assert not multiprocessing.active_children()


def test_a_workers_refusal_or_death_reaches_the_caller():
    def refuse(k):
        raise InputError("no")

    with pytest.raises(InputError, match="no"):
        list(threads.forked(refuse, range(9)))
    with pytest.raises(ChildProcessError, match="killed"):
        list(threads.forked(os._exit, range(9)))
    assert not multiprocessing.active_children()


def test_a_pools_worker_does_the_work_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert set(threads.forked(lambda k: os.getpid(), range(9))) == {os.getpid()}
