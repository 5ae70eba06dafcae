"""The memory and threads with which kernels run."""

import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from microsim.base.buffers import Buffers, aligned_bytes
from microsim.base.threads import alongside
from microsim.solver.space import Shape, Space
from microsim.solver.stage import Plan

_WORTH_SPLITTING = 100_000  # numbers in a result; for fewer, another thread costs more than it saves
_WORTH_REUSING = 16_000  # numbers in an array; a smaller one costs no fresh pages
_SLAB_BYTES = 1 << 24  # stored tables share slabs of this size, which the system can back with huge pages


@cache
def memory_bytes() -> float:
    """The machine's memory, or a container's share of it."""
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return 16e9
    try:
        return min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


class _Store(threading.local):
    def __init__(self) -> None:
        self.buffers = Buffers()
        self.slab = np.empty(0, dtype=np.uint8)


class Workshop:
    def __init__(self, space: Space, pool: ThreadPoolExecutor | None = None, threads: int = 1) -> None:
        self.space, self.pool, self.threads = space, pool, threads
        self._store = _Store()

    def empty(self, shape: Shape) -> np.ndarray:
        """Room for a value function."""
        size = math.prod(shape)
        if size < _WORTH_REUSING:
            return np.empty(shape)
        if 8 * size > memory_bytes() / 2:
            raise MemoryError
        return self._store.buffers.take(8 * size).view(np.float64).reshape(shape)

    def lasting(self, shape: Shape, dtype: type) -> np.ndarray:
        """Room for a table of the policy."""
        count, store = math.prod(shape), self._store
        size = count * np.dtype(dtype).itemsize
        if count < _WORTH_REUSING or size > _SLAB_BYTES // 8:
            return np.empty(shape, dtype=dtype)
        if size > len(store.slab):
            store.slab = aligned_bytes(_SLAB_BYTES)
        table, store.slab = store.slab[:size], store.slab[size + -size % 64 :]
        return table.view(dtype).reshape(shape)

    def run(self, kernel: Callable[..., Any], rows: int, size: int, *arguments: Any) -> list[Any]:
        """Call `kernel(*arguments, first_row, last_row)` over all rows, and return each call's result."""
        if size < _WORTH_SPLITTING:
            return [kernel(*arguments, 0, rows)]
        if self.pool is None:
            return [alongside(kernel, *arguments, 0, rows)]
        ends = [rows * part // self.threads for part in range(self.threads + 1)]
        parts = range(1, self.threads)
        others = [self.pool.submit(kernel, *arguments, *ends[part : part + 2]) for part in parts]
        return [kernel(*arguments, *ends[:2]), *(other.result() for other in others)]

    def sweep(self, kernel: Callable[..., Any], rows: Shape, result: Shape, *tables: Any) -> Plan:
        """The plan that runs `kernel(after, out, *tables, first_row, last_row)`."""
        count = math.prod(rows)

        def plan(after: np.ndarray) -> tuple[np.ndarray, bool]:
            out = self.empty(result)
            return out, any(
                self.run(kernel, count, max(out.size, after.size), after.ravel(), out.ravel(), *tables)
            )

        return plan
