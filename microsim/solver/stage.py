"""What the solver knows about one step of one year."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from microsim.agents.scope import Scope
from microsim.events.event import Outcome, Step
from microsim.solver.space import Grids

# From the value after a step: the value before it, and whether some state is left with nothing feasible.
Plan = Callable[[np.ndarray], tuple[np.ndarray, bool]]


@dataclass(slots=True)
class Stage:
    """A step with the grids on either side of it, and what has been tabulated for it."""

    step: Step
    scope: Scope
    before: Grids
    after: Grids
    reads: set[str] = field(default_factory=set)
    changes: dict[str, Any] = field(default_factory=dict)  # the axes that its fields have afterwards
    outcomes: list[Outcome] = field(default_factory=list)
    node_weight: Any = 1.0
    detail: Any = None
    plan: Plan | None = None
    planned_for: Any = None
    counts: dict[str, int] = field(default_factory=dict)  # for the policy's accuracy

    def resume(self) -> Scope:
        """The scope in which to evaluate more of the step's rules, noting what they read."""
        self.scope.begin(self.step.name)
        self.scope.reads = self.reads
        return self.scope


def unchanged(after: np.ndarray) -> tuple[np.ndarray, bool]:
    return after, False
