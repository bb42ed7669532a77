"""Overlaps two stages of work, which NumPy and XLA allow by releasing the interpreter's lock."""

import collections
import contextlib
import functools
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import threadpoolctl

T = TypeVar("T")
_END: Any = object()
_lock = threading.Lock()
_limits: list[Any] = []


def ahead(items: Iterable[T], depth: int = 1) -> Iterator[T]:
    """The same items, made in one other thread up to `depth` before they are asked for.

    >>> list(ahead(x * x for x in range(4)))
    [0, 1, 4, 9]
    """
    with ThreadPoolExecutor(1) as worker:
        request = functools.partial(worker.submit, next, iter(items), _END)
        pending = collections.deque(request() for _ in range(depth))
        while (item := pending.popleft().result()) is not _END:
            pending.append(request())
            yield item


@functools.cache
def _libraries() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS's threads spin between small products, and take the core of the other stage.

    The limit is the whole process's, so the last caller to leave restores what the first found.
    """
    with _lock:
        _limits.append(_libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()
