"""The consumption and savings step: its rules as tables for the kernel."""

from typing import Any

import numpy as np

from microsim.agents.scope import Scope
from microsim.base.errors import MicrosimError
from microsim.events.decisions import Consume
from microsim.events.preferences import Felicity
from microsim.solver.envelope import best_plans
from microsim.solver.space import Shape, Space, joint_shape, source_rows
from microsim.solver.stage import Plan, Stage
from microsim.solver.workshop import Workshop


def plan_consumption(workshop: Workshop, stage: Stage, after: Shape) -> Plan:
    """How to get the value before consuming from the value of savings."""
    space, step, scope = workshop.space, stage.step, stage.resume()
    assert isinstance(step, Consume) and step.assets is not None
    preferences: Felicity = stage.detail
    grid = stage.before[step.assets]
    wealth, income = step._budget(scope)
    budget = [
        _budget_table(*space.level_and_slope(wealth, grid, at_jump=1.0)),
        _budget_table(*space.level_and_slope(income, grid)),
    ]
    tastes = [space.split(part) for part in preferences[2:]]
    if any(nudged is not None for _, nudged in tastes):
        raise ValueError(
            "the utility of consumption cannot depend on assets. Put that term in a Utility step"
        )
    taste_shape = joint_shape(*(level.shape[:-1] for level, _ in tastes))
    taste_table = np.empty((*taste_shape, 3))
    for column, (level, _) in enumerate(tastes):
        taste_table[..., column] = level[..., 0]
    sources = [after[:-2], taste_shape, *(table.shape[:-1] for table in budget)]
    shape = joint_shape(*sources)
    return workshop.sweep(
        best_plans, shape, (*shape, 2, len(grid)),
        stage.after[step.assets], preferences.inner, preferences.outer, taste_table.reshape(-1, 3),
        *(table.reshape(-1, table.shape[-1]) for table in budget),
        *(source_rows(shape, source) for source in sources), len(grid),
    )  # fmt: skip


def savings_grid(space: Space, step: Consume, own_type: Scope, following: np.ndarray) -> np.ndarray:
    """The next asset grid, from the borrowing limit up."""
    own_type.begin(f"The borrowing limit of {step.name}")
    lowest = 0.0 - float(own_type.number(step.borrowing_limit, "it"))
    if following[0] == lowest:
        return following
    if not following[-1] > lowest:
        raise MicrosimError(
            f"The grid of '{step.assets}' must reach above {lowest:g}, the least one can save."
        )
    above = following[following > lowest + 1e-12 * (following[-1] - lowest)]
    return space.unique(str(step.assets), np.concatenate([[lowest], above]))


def _budget_table(level: np.ndarray, slope: Any) -> np.ndarray:
    """The level and then the slope at each asset point, or the level alone if it does not read assets."""
    return (
        np.require(level, requirements=["C", "W"])
        if slope is None
        else np.concatenate([level, slope], axis=-1)
    )
