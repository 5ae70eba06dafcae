"""What the solver knows about one step of one year, and the means to run kernels for it."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from microsim.agents.scope import Scope
from microsim.base.errors import MicrosimError
from microsim.events.event import Outcome, Step
from microsim.solver.space import Grids, Shape, Space

_WORTH_SPLITTING = (
    200_000  # numbers in a result: below this, handing work to a thread costs more than it saves
)


@dataclass(slots=True)
class Stage:
    """A step with the grids on either side of it, and what was tabulated on the way forward."""

    step: Step
    scope: Scope
    before: Grids
    after: Grids
    reads: set[str] = field(default_factory=set)
    outcomes: list[Outcome] = field(default_factory=list)
    node_weight: Any = 1.0
    detail: Any = None
    counts: dict[str, int] = field(default_factory=dict)  # for the policy's accuracy

    def resume(self) -> Scope:
        self.scope.begin(self.step.name)
        self.scope.reads.update(self.reads)
        return self.scope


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


class Workshop:
    """Allocates value functions and shares their rows among threads."""

    def __init__(self, space: Space, pool: ThreadPoolExecutor | None = None, threads: int = 1) -> None:
        self.space, self.pool, self.threads = space, pool, threads

    def empty(self, shape: Shape) -> np.ndarray:
        size = math.prod(shape)
        if size < 4096:
            return np.empty(shape)
        if 8 * size > memory_bytes() / 2:
            raise MemoryError
        spare = np.empty(size + 8)  # rows that start on a cache line load faster
        start = -spare.ctypes.data % 64 // 8
        return spare[start : start + size].reshape(shape)

    def run(self, kernel: Callable[..., Any], rows: int, size: int, *arguments: Any) -> list[Any]:
        """Call `kernel(*arguments, first_row, last_row)` over all rows, and return each call's result."""
        if self.pool is None or size < _WORTH_SPLITTING:
            return [kernel(*arguments, 0, rows)]
        ends = [rows * part // self.threads for part in range(self.threads + 1)]
        others = [
            self.pool.submit(kernel, *arguments, *ends[part : part + 2]) for part in range(1, self.threads)
        ]
        return [kernel(*arguments, *ends[:2]), *(other.result() for other in others)]


def infeasible(value: np.ndarray, stage: Stage, space: Space) -> MicrosimError:
    """The error for a state in which nothing can be afforded."""
    bad = ~np.isfinite(value[..., 0, :])
    live = [name for axis, names in enumerate(space.axes) if bad.shape[axis] > 1 for name in names]
    state = stage.scope.describe(bad, [*space.layout.permanent, *live, space.assets or ""])
    return MicrosimError(
        f"{stage.step.name}: no choice leaves anything to consume {state}. Give that state some income, "
        "or raise the lowest point of the asset grid."
    )
