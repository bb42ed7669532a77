"""Runs one function on many tasks, on every core once that is worth the workers' start."""

import collections
import functools
import logging
import os
import pickle
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from multiprocessing import connection
from typing import Any, TypeVar

import cloudpickle

from ecgjax.system import machine
from ecgjax.system.workers import Worker

T = TypeVar("T")
R = TypeVar("R")

_START_SECONDS = 1.5  # What a worker takes to load its libraries.
_WORKER_BYTES = 400 * 2**20
_VARIABLES = {
    **{"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "JAX_PLATFORMS": "cpu"},
    # Or a quarter of the time goes on giving each record's memory back to the system.
    **{"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)},
}

log = logging.getLogger(__name__)


def most_jobs() -> int:
    """One for each core, as far as the memory allows."""
    return max(min(machine.usable_cores(), machine.free_memory() // _WORKER_BYTES), 1)


def each(
    function: Callable[[T], R], tasks: Iterable[T], jobs: int = 0
) -> Generator[tuple[T, R], None, None]:
    """Each task with its result, as they finish, from `jobs` processes or else one a core.

    A task that fails in a worker is run again in this process, which then raises its own error.

    >>> sorted(each(abs, [-1, 2]))
    [(-1, 1), (2, 2)]
    """
    waiting, began = collections.deque(tasks), time.monotonic()
    while waiting and not jobs:
        started, task = time.monotonic(), waiting.popleft()
        yield task, function(task)
        now = time.monotonic()
        if now - began > _START_SECONDS and (now - started) * len(waiting) > 2 * _START_SECONDS:
            jobs = most_jobs()
    if (count := min(jobs, len(waiting))) > 1 and os.name == "posix":
        yield from _in_workers(function, waiting, count)
    for task in waiting:
        yield task, function(task)


def _in_workers(
    function: Callable[[T], R], waiting: collections.deque[T], count: int
) -> Iterator[tuple[T, R]]:
    """Leaves in `waiting` what the workers could not do."""
    try:
        pickled = cloudpickle.dumps(function)
    except Exception as error:  # A user's function may hold anything.
        log.info("Using one core, since the work cannot be copied to others: %s", error)
        return
    workers: list[Worker] = []
    busy: dict[Any, tuple[Worker, T]] = {}

    def give_task(worker: Worker) -> None:
        if waiting:
            busy[worker.connection] = worker, (task := waiting.popleft())
            worker.submit(functools.partial(_call, pickled, task))

    try:
        for _ in range(count):
            workers.append(Worker(_VARIABLES, ()))
            give_task(workers[-1])
        while busy:
            for ready in connection.wait(list(busy)):
                kind, value = busy[ready][0].receive()
                if kind == "log":
                    logging.getLogger(value[0]).log(value[1], "%s", value[2])
                    continue
                worker, task = busy.pop(ready)
                if kind == "died" or isinstance(value, Exception):
                    log.debug("A worker failed: %s", value)
                    waiting.appendleft(task)
                else:
                    give_task(worker)
                    yield task, value
    finally:
        for worker in workers:
            worker.close()


@functools.lru_cache(1)
def unpickled(pickled: bytes) -> Any:
    """Once a process, so that what a function has loaded serves its next task too."""
    return pickle.loads(pickled)


def _call(pickled: bytes, task: Any, send: Any) -> Any:
    return unpickled(pickled)(task)
