"""Large working arrays that are used again, because touching fresh memory costs as much as the kernels."""

import threading
import weakref

import numpy as np


def aligned_bytes(size: int) -> np.ndarray:
    """Bytes that start on a cache line."""
    spare = np.empty(size + 64, dtype=np.uint8)
    return spare[-spare.ctypes.data % 64 :][:size]


class Buffers:
    """A buffer is free again once nothing refers to it, or to a view of it."""

    def __init__(self) -> None:
        self._lent: list[tuple[np.ndarray, weakref.ref[np.ndarray]]] = []
        self._lock = threading.Lock()

    def take(self, size: int) -> np.ndarray:
        """Some bytes, holding whatever they held before."""
        with self._lock:
            lent = self._lent
            free = [(len(memory), place) for place, (memory, user) in enumerate(lent) if user() is None]
            if fitting := [found for found in free if found[0] >= size]:
                memory = lent.pop(min(fitting)[1])[0]
            else:
                if free:
                    del lent[min(free)[1]]
                memory = aligned_bytes(size + size // 8)  # the next request is often a little larger
            array = np.frombuffer(memory.data, dtype=np.uint8, count=size)
            lent.append((memory, weakref.ref(array)))
            return array
