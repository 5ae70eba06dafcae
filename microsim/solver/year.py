"""One period of one permanent type: forward to tabulate its events, then backward to value them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from microsim.agents.scope import Scope
from microsim.base.errors import MicrosimError
from microsim.events.accounts import Accounts, opened
from microsim.events.decisions import Consume, Decision, Utility, flows
from microsim.events.event import Event, Outcome, Step, checked_outcomes
from microsim.events.games import Game, apart, concerned
from microsim.events.model import ENTRY, model_code
from microsim.events.preferences import one_number
from microsim.solver.choices import add_utility, choose, no_option
from microsim.solver.expectations import expectation
from microsim.solver.games import play
from microsim.solver.quadrature import Quadrature
from microsim.solver.savings import consume
from microsim.solver.space import Grids
from microsim.solver.stage import Stage, Workshop, infeasible

Watcher = Callable[[int, np.ndarray], None]
_NEW_YEAR = Step(name="The turn of the year")
_PASSED_OVER = Step(name="A step of other types")


class Year:
    """The stages of a period. The grid of a field is the one with which the period opens until a step
    sets the field, and the next period's from then on."""

    def __init__(
        self,
        workshop: Workshop,
        kind: int,
        period: int,
        opening: Grids,
        following: Grids,
        risk_aversion: float,
    ) -> None:
        self.workshop, self.space, self.kind, self.period = workshop, workshop.space, kind, period
        self.following, self.risk_aversion = following, risk_aversion
        self.stages: list[Stage] = []
        self._step: Step = _NEW_YEAR
        self._grids, self._scope = opening, self.space.scope(kind, period, opening)
        steps = self.space.model._steps[period]
        # What comes before the first decision on entry is only drawn, never valued.
        decisions = [position for position, step in enumerate(steps) if isinstance(step, Decision)]
        self.first = 0 if period != ENTRY else decisions[0] + 1 if decisions else len(steps)
        with model_code(self._place):
            for self._step in steps[self.first :]:
                self._tabulate(self._step if concerned(self._step, self._scope) else _PASSED_OVER)
        self.stages.append(Stage(_NEW_YEAR, self._scope, self._grids, following))

    def _place(self) -> str:
        return f"{self._step.name} at age {self._scope.age}"

    def _tabulate(self, step: Step) -> None:
        scope = self._scope
        stage = Stage(step, scope, self._grids, self._grids)
        self.stages.append(stage)
        if isinstance(step, Event):
            quadrature = Quadrature(len(self.space.axes) + 1)
            scope.begin(step.name, quadrature)
            stage.outcomes, stage.node_weight = checked_outcomes(step, scope), quadrature.weight
            stage.reads = scope.reads
            written = {name for outcome in stage.outcomes for name in outcome.changes}
            self._set({name: self.following[name] for name in written if name in self.following})
        elif isinstance(step, Decision):
            self._tabulate_options(stage, step)
        elif isinstance(step, Consume) and step.assets:
            scope.begin(step.name)
            stage.detail = step.felicity(scope)
            self.risk_aversion = 1 - stage.detail.outer
            self._set({step.assets: self._savings_grid(step, step.assets)})
        elif isinstance(step, Accounts):
            self._scope = opened(step, scope)
        stage.after = self._grids

    def _set(self, grids: Grids) -> None:
        self._grids = {**self._grids, **grids}
        changes: dict[str, Any] = {}
        for name in grids:
            for member, values in self.space.values(name, self._grids).items():
                if member == name or values is not self._scope.values[member]:
                    changes[member] = values[
                        ...
                    ]  # a new object, so that what was derived from the old one lapses
        self._scope = self._scope.changed(changes)

    def _tabulate_options(self, stage: Stage, step: Decision) -> None:
        """Give the chosen fields their axes, without the options that are closed in every state."""
        options = {name: self.space.opening(self.kind, 0)[name] for name in step.fields}
        while True:
            self._set(options)
            self._scope.begin(step.name)
            available = self.space.split(step.open_to(self._scope))[0]
            if available.all():
                break
            axes = tuple(self.space.axis_of[name] for name in step.fields)
            closed = ~available.any(axis=axes, keepdims=True)
            if closed.any():
                raise no_option(step, self._scope.describe(closed, self._scope.reads - set(step.fields)))
            used = [
                np.moveaxis(available, axis, 0).reshape(available.shape[axis], -1).any(axis=1)
                for axis in axes
            ]
            if all(flags.all() for flags in used):
                break
            for name, flags in zip(step.fields, used, strict=True):
                options[name] = self.space.unique(
                    name, options[name][np.broadcast_to(flags, len(options[name]))]
                )
        stage.scope, stage.detail = (
            self._scope,
            step.open_to(self._scope) if available.shape[-1] > 1 else available,
        )

    def _savings_grid(self, step: Consume, assets: str) -> np.ndarray:
        limit: Any = step.borrowing_limit
        if callable(limit):
            scope = self.space.type_scope(self.kind, self.period)
            scope.begin(f"The borrowing limit of {step.name}")
            limit = scope.number(limit, "it")
        lowest, grid = 0.0 - float(limit), self.following[assets]
        if grid[0] == lowest:
            return grid
        if not grid[-1] > lowest:
            raise MicrosimError(
                f"The grid of '{assets}' must reach above {lowest:g}, the least that can be saved."
            )
        return self.space.unique(
            assets, np.concatenate([[lowest], grid[grid > lowest + 1e-12 * (grid[-1] - lowest)]])
        )

    def stops(self) -> dict[int, int]:
        """For each step that chooses, the position of the value table that the engine needs.

        From a choice the engine works forward exactly, for each option, until chance or another decision.
        """
        steps = self.space.model._steps[self.period]
        stops = {}
        position = self.first - 1 if self.period == ENTRY and self.first else 0
        while position < len(steps):
            start, step = position, steps[position]
            position += 1
            saved = isinstance(step, Consume) and step.assets is not None
            if saved or (isinstance(step, Decision) and concerned(step, self._scope)):
                while position < len(steps) and self._follows(step, position, saved):
                    later = steps[position]
                    saved |= isinstance(later, Consume) and later.assets is not None
                    position += 1
                stops[start] = position
        return stops

    def _follows(self, origin: Step, position: int, saved: bool) -> bool:
        """Whether the engine can work through the step at `position` for all who choose at `origin`."""
        step = self.space.model._steps[self.period][position]
        if step._only and step._only != origin._only:
            return apart(step, origin, self.space.layout)
        if origin._only and isinstance(step, Consume) and step.assets:
            return False  # other types reach it too, so it makes its own plans
        return self._is_certain(self.stages[position - self.first], saved)

    def _is_certain(self, stage: Stage, saved: bool) -> bool:
        step, assets = stage.step, self.space.assets
        if isinstance(step, Event):
            only = stage.outcomes[0]
            plain = not (only.dies or only.value_scale is not None or np.ndim(stage.node_weight))
            return (
                len(stage.outcomes) == 1 and plain and not (saved and assets in {*stage.reads, *only.changes})
            )
        if isinstance(step, Utility) and saved:
            stage.resume().evaluate(step.rule)
            return assets not in stage.scope.reads
        return not isinstance(step, Decision) and not (saved and isinstance(step, Accounts))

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
            return add_utility(self.workshop, stage, nothing, worth)

    def backward(self, value: np.ndarray, watch: Watcher) -> np.ndarray:
        """The value at the period's start, from that at the next one's. `watch` sees it before each step."""
        unaffordable: tuple[np.ndarray, Stage] | None = None
        with model_code(self._place):
            for position in range(len(self.stages) - 1, -1, -1):
                stage = self.stages[position]
                self._step = stage.step
                after = value
                value, stuck = self._before(stage, after)
                if isinstance(stage.step, Event) and unaffordable and value is not after:
                    stuck = self._still_unaffordable(stage, value, unaffordable)
                if stuck:
                    unaffordable = (value, unaffordable[1] if unaffordable else stage)
                elif isinstance(stage.step, Decision):
                    unaffordable = None
                watch(self.first + position, value)
        if unaffordable:
            raise infeasible(*unaffordable, self.space)
        return value

    def _still_unaffordable(self, stage: Stage, value: np.ndarray, found: tuple[np.ndarray, Stage]) -> bool:
        """An option that cannot be afforded is simply not chosen, but chance must not lead to such a state."""
        if len(stage.outcomes) > 1 or np.ndim(stage.node_weight):
            if not np.isfinite(value).all():
                raise infeasible(*found, self.space)
            return False
        np.copyto(value[..., :1, :], -np.inf, where=~np.isfinite(value[..., :1, :]))
        return True

    def _before(self, stage: Stage, after: np.ndarray) -> tuple[np.ndarray, bool]:
        step, workshop = stage.step, self.workshop
        if step is _NEW_YEAR:
            return self._turn_of_year(stage, after), False
        if isinstance(step, Event):
            return expectation(workshop, stage, after, self.risk_aversion), False
        if isinstance(step, Game):
            return play(workshop, stage, after)
        if isinstance(step, Decision):
            return choose(workshop, stage, after)
        if isinstance(step, Consume):
            if step.assets:
                return consume(workshop, stage, after)
            utility = step.hand_to_mouth(stage.resume())
            return add_utility(workshop, stage, after, [utility] * len(self.space.model.players)), bool(
                np.isinf(utility).any()
            )
        if isinstance(step, Utility):
            utilities = flows(stage.resume(), step.rule, len(self.space.model.players))
            return add_utility(workshop, stage, after, utilities), False
        return after, False

    def _turn_of_year(self, stage: Stage, after: np.ndarray) -> np.ndarray:
        """Discount, and move any field that no step has set onto its new grid."""
        scope, assets = stage.resume(), self.space.assets
        moved = {
            name: scope.values[name] for name, grid in stage.before.items() if grid is not stage.after[name]
        }
        if assets is not None and assets in moved and stage.before[assets][0] < stage.after[assets][0]:
            raise MicrosimError(
                f"At age {scope.age} '{assets}' can fall to {stage.before[assets][0]:g}, but the next grid starts at "
                f"{stage.after[assets][0]:g}. Start the grid at the borrowing limit."
            )
        if moved:
            stage.outcomes, stage.reads = [Outcome(1.0, **moved)], set(moved)
            after = expectation(self.workshop, stage, after, self.risk_aversion)
        return (
            after
            if self.period == ENTRY
            else after
            * discount_factor(
                self.space.type_scope(self.kind, self.period), self.space.model._discount_factor
            )
        )


def discount_factor(scope: Scope, rule: Any) -> float:
    scope.begin("The discount factor")
    factor = one_number(scope, scope.number(rule, "it"), "it")
    if factor < 0:
        raise MicrosimError(f"The discount factor must be at least 0, not {factor}.")
    return factor
