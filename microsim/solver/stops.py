"""Which value tables the engine needs.

From a choice the engine works forward exactly, for each option, until chance or another decision. It stops
there and reads a table.
"""

import numpy as np

from microsim.events.accounts import Accounts
from microsim.events.decisions import Consume, Decision, Utility
from microsim.events.event import Event, Step
from microsim.events.games import apart
from microsim.events.model import ENTRY
from microsim.solver.year import Year


def stops(year: Year) -> dict[int, int]:
    """For the position of each step that chooses, the position of its table."""
    found = {}
    position = year.first - 1 if year.period == ENTRY and year.first else 0
    while position < len(year.steps):
        start, step = position, year.steps[position]
        position += 1
        saved = _saves(step)
        if saved or (isinstance(step, Decision) and year.takes(step)):
            while position < len(year.steps) and _follows(year, step, position, saved):
                saved |= _saves(year.steps[position])
                position += 1
            found[start] = position
    return found


def _saves(step: Step) -> bool:
    return isinstance(step, Consume) and step.assets is not None


def _follows(year: Year, origin: Step, position: int, saved: bool) -> bool:
    """Whether the engine can work through the step at `position` for all who choose at `origin`."""
    step, stage, assets = year.steps[position], year.stages[position - year.first], year.space.assets
    if step._only and step._only != origin._only:
        return apart(step, origin, year.space.layout)
    if origin._only and _saves(step):
        return False  # other types reach it too, so it makes its own plans
    if isinstance(step, Event):
        only = stage.outcomes[0]
        plain = not (only.dies or only.value_scale is not None or np.ndim(stage.node_weight))
        uses_savings = saved and (assets in stage.reads or assets in only.changes)
        return len(stage.outcomes) == 1 and plain and not uses_savings
    if isinstance(step, Utility) and saved:
        if stage.plan is None:
            stage.resume().evaluate(step.rule)
        return assets not in stage.reads
    return not isinstance(step, Decision) and not (saved and isinstance(step, Accounts))
