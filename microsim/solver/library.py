"""Stages that can serve again, tables and all, for an age or a permanent type that their rules never read."""

from typing import Any

from microsim.agents.scope import CLOCK
from microsim.events.accounts import Statement
from microsim.events.event import Step
from microsim.events.games import Game
from microsim.solver.space import Grids, Space
from microsim.solver.stage import Stage


class Library:
    """Threads share it, so a stage is kept only once it is complete, and is not changed afterwards."""

    def __init__(self, space: Space) -> None:
        self.types = space.types
        model = space.model
        settings: dict[Any, int] = {}
        # Ages are alike only if the same steps apply at them, with the same scalings.
        self._setting = {
            period: settings.setdefault(
                (steps, *(age in ages for _, _, ages in model._scalings)), len(settings)
            )
            for (period, steps), age in zip(model._steps.items(), model.ages, strict=False)
        }
        self._of_any_age: dict[tuple[Step, int], tuple[Any, Stage]] = {}  # only the latest, to bound memory
        self._of_one_age: dict[Any, list[tuple[dict[str, Any], Stage]]] = {}

    def find(self, step: Step, before: Grids, following: Grids, kind: int, period: int) -> Stage | None:
        grids = (id(before), id(following))
        latest = self._of_any_age.get((step, kind))
        if latest and latest[0] == (grids, self._setting[period]):
            return latest[1]
        for type_read, stage in self._of_one_age.get((step, period, grids), ()):
            if type_read.items() <= self.types[kind].items():
                return stage
        return None

    def keep(self, stages: list[Stage], following: Grids, kind: int, period: int) -> None:
        for stage in stages:
            if isinstance(stage.detail, Statement) and not stage.detail.known:
                continue  # never worked out, so what it reads is not known
            grids = (id(stage.before), id(following))
            if CLOCK not in stage.reads:
                self._of_any_age[stage.step, kind] = ((grids, self._setting[period]), stage)
            type_read = {name: value for name, value in self.types[kind].items() if name in stage.reads}
            if len(type_read) < len(self.types[kind]) and not isinstance(stage.step, Game):
                self._of_one_age.setdefault((stage.step, period, grids), []).append((type_read, stage))
