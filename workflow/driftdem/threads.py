"""Work on several cores, as many as OMP_NUM_THREADS allows. Snakemake sets that."""

import multiprocessing
import os
import signal
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_MOST = 8  # each thread holds a chunk in memory
_ALONE = 0.2  # seconds of work before processes are worth their start
_GRACE = 2.0  # seconds in which a process may remove its temporary files


def cores() -> int:
    """How many cores this process may use."""
    usable = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(allowed), usable), 1) if allowed.isdecimal() else usable


def threaded(work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Like `map`, in order, and never more than one item ahead for each thread."""
    threads = min(cores(), _MOST)
    if threads <= 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[R]] = deque()
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)


def forked(work: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Like `map` but in any order, for work that holds Python's lock, as PyMatching does.

    The first items run here, so that short work starts no process and the processes inherit
    whatever those items compiled or cached.
    """
    start = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - start >= _ALONE and (n := min(_processes(), len(items) - done)) > 1:
            yield from _shared(work, items[done:], n)
            return
        yield work(item)


def _processes() -> int:
    """As many as there are cores, if that many of this one's size fit in half of the memory."""
    # Only on Linux is a fork safe, and a daemon, such as a pool's worker, may have no children.
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return 1
    with open("/proc/self/statm") as status:
        pages = int(status.read().split()[1])
    return min(cores(), os.sysconf("SC_PHYS_PAGES") // (2 * pages))


def _shared(work: Callable[[T], R], items: Sequence[T], count: int) -> Iterator[R]:
    """Each process takes a run of neighbours, which share caches, then half of the longest left."""
    context = multiprocessing.get_context("fork")
    processes = []
    queues: dict[Any, range] = {}

    def feed(pipe: Connection) -> None:
        if not queues[pipe]:
            busiest = max(queues, key=lambda other: len(queues[other]))
            left = queues[busiest]
            queues[busiest], queues[pipe] = left[: len(left) // 2], left[len(left) // 2 :]
        if queues[pipe]:
            pipe.send(queues[pipe][0])
            queues[pipe] = queues[pipe][1:]

    try:
        for k in range(count):
            ours, theirs = context.Pipe()
            queues[ours] = range(len(items) * k // count, len(items) * (k + 1) // count)
            process = context.Process(target=_serve, args=(work, items, theirs, list(queues)))
            with warnings.catch_warnings(), theirs:
                warnings.simplefilter("ignore", DeprecationWarning)  # of NumPy's idle threads
                process.start()
            processes.append(process)
            feed(ours)
        for _ in items:
            pipe: Any = wait(list(queues))[0]
            try:
                result, error = pipe.recv()
            except (EOFError, ConnectionError):
                raise ChildProcessError(
                    "a worker process was killed, perhaps for want of memory; "
                    "OMP_NUM_THREADS=1 uses one process"
                ) from None
            if error:
                raise error
            feed(pipe)
            yield result
    finally:
        for process in processes:
            process.terminate()
        for process in processes:
            process.join(_GRACE)
            process.kill()
            process.join()
        for pipe in queues:
            pipe.close()


def _serve(
    work: Callable[[T], R], items: Sequence[T], pipe: Connection, parents: list[Connection]
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit())
    for other in parents:
        other.close()  # so that the parent's death is seen
    try:
        while True:
            item = items[pipe.recv()]
            try:
                pipe.send((work(item), None))
            except Exception as error:
                pipe.send((None, error))
    except (EOFError, ConnectionError):
        return
