"""Threads for kernels that release the interpreter lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import TypeVar

from microsim.base.errors import MicrosimError

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_THREADS = 1024
_default: ContextVar[int | None] = ContextVar("threads", default=None)


def thread_count(threads: int | None = None) -> int:
    """The threads to use: those asked for, else those of `using_threads`, else one for each core."""
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return _default.get() or cores or 1
    if not isinstance(threads, Integral) or not 1 <= threads <= MOST_THREADS:
        raise MicrosimError(f"threads must be a whole number from 1 to {MOST_THREADS}, not {threads!r}.")
    return int(threads)


@contextmanager
def using_threads(threads: int | None) -> Iterator[None]:
    """Set the default for every solve and simulation inside the block."""
    token = _default.set(thread_count(threads))
    try:
        yield
    finally:
        _default.reset(token)


def map_in_order(work: Callable[[Item], Result], items: Iterable[Item], threads: int) -> Iterator[Result]:
    """Like `map`, on threads. Few results are ever pending, so memory does not grow with the items."""
    if threads == 1:
        yield from map(work, items)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
