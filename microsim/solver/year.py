"""One period of one permanent type: forward to tabulate its steps, then backward to value them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from microsim.base.errors import MicrosimError
from microsim.events.accounts import Accounts, Statement
from microsim.events.decisions import Consume, Decision, Utility, flows
from microsim.events.event import Event, Outcome, Step, checked_outcomes
from microsim.events.games import Game, concerned
from microsim.events.model import ENTRY, model_code
from microsim.events.preferences import Felicity
from microsim.solver.choices import open_options, plan_choice, plan_utility
from microsim.solver.expectations import plan_expectation
from microsim.solver.games import play
from microsim.solver.library import Library
from microsim.solver.quadrature import Quadrature
from microsim.solver.savings import plan_consumption, savings_grid
from microsim.solver.space import Grids, Shape
from microsim.solver.stage import Plan, Stage, unchanged
from microsim.solver.workshop import Workshop

Watcher = Callable[[int, np.ndarray], None]
_NEW_YEAR = Step(name="The turn of the year")
_PASSED_OVER = Step(name="A step of other types")


class Year:
    """The stages of a period.

    A field's grid is the one with which the period opens until a step sets the field, and the next period's
    from then on. `risk_aversion` is that of the nearest later consumption.
    """

    def __init__(
        self,
        workshop: Workshop,
        kind: int,
        period: int,
        grids: tuple[Grids, Grids],
        risk_aversion: float,
        library: Library | None = None,
    ) -> None:
        self.workshop, self.space, self.kind, self.period = workshop, workshop.space, kind, period
        self._grids, self.following = grids
        self.risk_aversion, self.library = risk_aversion, library
        self.steps = self.space.model._steps[period]
        self.stages: list[Stage] = []
        self._step: Step = _NEW_YEAR
        self._scope = self.space.scope(kind, period, self._grids)
        # What comes before the first decision on entry is only drawn, never valued.
        self.first = self.space.model._first_valued(period)
        with model_code(self._place):
            for step in (*self.steps[self.first :], _NEW_YEAR):
                self._step = step
                if not self.takes(step):
                    self._tabulate(_PASSED_OVER)
                elif library and (known := library.find(step, self._grids, self.following, kind, period)):
                    self._repeat(known)
                else:
                    self._tabulate(step)

    def takes(self, step: Step) -> bool:
        return not step._only or bool(concerned(step, self._scope))

    def _place(self) -> str:
        return f"{self._step.name} at age {self._scope.age}"

    def _repeat(self, stage: Stage) -> None:
        self.stages.append(stage)
        if stage.changes:
            self._grids, self._scope = stage.after, self._scope.changed(stage.changes)
        if isinstance(stage.detail, Felicity):
            self.risk_aversion = 1 - stage.detail.outer
        elif isinstance(stage.detail, Statement):
            self._scope = stage.detail.opened(self._scope)

    def _tabulate(self, step: Step) -> None:
        stage = Stage(step, self._scope, self._grids, self._grids)
        self.stages.append(stage)
        scope = stage.resume()
        if step is _NEW_YEAR:
            stage.after = self.following
        elif isinstance(step, Event):
            scope.source = quadrature = Quadrature(len(self.space.axes) + 1)
            stage.outcomes, stage.node_weight = checked_outcomes(step, scope), quadrature.weight
            written = {name for outcome in stage.outcomes for name in outcome.changes}
            self._set(stage, {name: self.following[name] for name in written if name in self.following})
        elif isinstance(step, Decision):
            options: Grids | None = {name: self.space.opening(self.kind, 0)[name] for name in step.fields}
            while options is not None:
                self._set(stage, options)
                stage.scope = self._scope
                options = open_options(self.space, stage)
        elif isinstance(step, Consume) and step.assets:
            stage.detail = step._felicity(scope)
            self.risk_aversion = 1 - stage.detail.outer
            own_type = self.space.type_scope(self.kind, self.period)
            self._set(
                stage, {step.assets: savings_grid(self.space, step, own_type, self.following[step.assets])}
            )
            stage.reads |= own_type.reads
        elif isinstance(step, Accounts):
            stage.detail = Statement(step, scope)
            stage.reads, self._scope = stage.detail.scope.reads, stage.detail.opened(scope)

    def _set(self, stage: Stage, grids: Grids) -> None:
        stage.after = self._grids = self.space.unique_grids({**self._grids, **grids})
        for name in grids:
            for member, values in self.space.values(name, self._grids).items():
                if member == name or values is not self._scope.values[member]:
                    # A new object, so that what was derived from the old one lapses.
                    stage.changes[member] = values.view()
        self._scope = self._scope.changed(stage.changes)

    def terminal_value(self) -> np.ndarray:
        """The value after the last period, on the grids with which it ends."""
        space, stage = self.space, self.stages[-1]
        stage.after = stage.before
        points = len(stage.before[space.assets]) if space.assets else 1
        nothing = np.zeros((1,) * len(space.axes) + (space.channels, points))
        if space.model._terminal_value is None:
            return nothing
        with model_code(lambda: "The terminal value"):
            stage.scope.begin("The terminal value")
            worth = flows(stage.scope, space.model._terminal_value, len(space.model.players), "it")
            return plan_utility(self.workshop, stage, nothing.shape, worth)[0](nothing)[0]

    def backward(self, value: np.ndarray, watch: Watcher) -> np.ndarray:
        """The value at the period's start, from that at the next one's. `watch` sees it before each step."""
        unaffordable: tuple[np.ndarray, Stage] | None = None
        planned = []
        with model_code(self._place):
            for position in range(len(self.stages) - 1, -1, -1):
                stage, after = self.stages[position], value
                self._step = stage.step
                if stage.plan is None or stage.planned_for != (after.shape, self.risk_aversion):
                    if stage.plan is not None:  # it is another year's, which other threads may be using
                        own = {"scope": stage.scope.changed({}), "reads": set(stage.reads)}
                        stage = self.stages[position] = replace(stage, **own)  # type: ignore[arg-type]
                    stage.plan = self._plan(stage, after.shape)
                    stage.planned_for = (after.shape, self.risk_aversion)
                    planned.append(stage)
                value, stuck = stage.plan(after)
                if unaffordable and isinstance(stage.step, Event) and value is not after:
                    stuck = self._still_unaffordable(stage, value, unaffordable)
                if stuck:
                    unaffordable = (value, unaffordable[1] if unaffordable else stage)
                elif isinstance(stage.step, Decision):
                    unaffordable = None
                watch(self.first + position, value)
        if unaffordable:
            raise self._infeasible(*unaffordable)
        if self.library:
            self.library.keep(planned, self.following, self.kind, self.period)
        return value

    def _still_unaffordable(self, stage: Stage, value: np.ndarray, found: tuple[np.ndarray, Stage]) -> bool:
        """An option that cannot be afforded is simply not chosen, but chance must not lead to one."""
        if len(stage.outcomes) > 1 or np.ndim(stage.node_weight):
            if not np.isfinite(value).all():
                raise self._infeasible(*found)
            return False
        np.copyto(value[..., :1, :], -np.inf, where=~np.isfinite(value[..., :1, :]))
        return True

    def _infeasible(self, value: np.ndarray, stage: Stage) -> MicrosimError:
        bad, space = ~np.isfinite(value[..., 0, :]), self.space
        live = [name for axis, names in enumerate(space.axes) if bad.shape[axis] > 1 for name in names]
        scope = stage.scope.changed({})
        scope.age, scope.values = self._scope.age, {**scope.values, **space.types[self.kind]}
        state = scope.describe(bad, [*space.layout.permanent, *live, space.assets or ""])
        return MicrosimError(
            f"{stage.step.name}: no choice leaves anything to consume {state}. Give that state some income, "
            "or raise the lowest point of the asset grid."
        )

    def _plan(self, stage: Stage, after: Shape) -> Plan:
        step, workshop, players = stage.step, self.workshop, len(self.space.model.players)
        if step is _NEW_YEAR:
            return self._plan_turn_of_year(stage, after)
        if isinstance(step, Event):
            return plan_expectation(workshop, stage, after, self.risk_aversion)
        if isinstance(step, Game):
            return partial(play, workshop, stage)
        if isinstance(step, Decision):
            return plan_choice(workshop, stage, after)
        if isinstance(step, Consume):
            if step.assets:
                return plan_consumption(workshop, stage, after)
            return plan_utility(workshop, stage, after, [step._hand_to_mouth(stage.resume())] * players)[0]
        if isinstance(step, Utility):
            return plan_utility(workshop, stage, after, flows(stage.resume(), step.rule, players))[0]
        return unchanged

    def _plan_turn_of_year(self, stage: Stage, after: Shape) -> Plan:
        """Discount, and move any field that no step has set onto its new grid."""
        scope, assets, workshop = stage.resume(), self.space.assets, self.workshop
        moved = {
            name: scope.values[name] for name, old in stage.before.items() if old is not stage.after[name]
        }
        if assets is not None and stage.before[assets][0] < stage.after[assets][0]:
            raise MicrosimError(
                f"At age {scope.age} '{assets}' can fall to {stage.before[assets][0]:g}, but the next grid "
                f"starts at {stage.after[assets][0]:g}. Start the grid at the borrowing limit."
            )
        stage.outcomes = [Outcome(1.0, **moved)]
        regrid = plan_expectation(workshop, stage, after, self.risk_aversion)
        if self.period == ENTRY:
            return regrid
        own_type = self.space.type_scope(self.kind, self.period)
        factor = self.space.model._discount(own_type)
        stage.reads |= own_type.reads

        def plan(after: np.ndarray) -> tuple[np.ndarray, bool]:
            value = regrid(after)[0]
            return np.multiply(value, factor, out=workshop.empty(value.shape)), False

        return plan
