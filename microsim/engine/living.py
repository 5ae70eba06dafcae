"""One period in the lives of some households."""

from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from microsim.agents.scope import Scope
from microsim.base.errors import MicrosimError
from microsim.base.kernels import kernel
from microsim.base.select import where
from microsim.engine.games import played, take_where_concerned
from microsim.engine.options import Options, after_changes, look_ahead, weigh_options
from microsim.engine.reading import TYPE, flat, future_values, type_index
from microsim.engine.streams import Draws
from microsim.events.accounts import Accounts, opened
from microsim.events.decisions import Consume, Decision, Utility, flows
from microsim.events.event import Event, Outcome, Record, Step, checked_outcomes
from microsim.events.games import Game
from microsim.events.model import DefaultRecord, Model, model_code
from microsim.solver.policy import Policy

KEY = "random key"
Recorder = Callable[[Scope, Any], None]
Align = Callable[["Living", Event, list[Outcome], Draws], np.ndarray | None]


class Living:
    """Takes households through a period's steps.

    Afterwards `scope` holds their new state and `alive` who is left. `utility` is what each player enjoyed,
    `slope` and `curvature` its derivatives in log consumption, and `discount` the factor on later periods.
    `align` may say whom an event befalls, in place of their own luck.
    """

    def __init__(
        self,
        model: Model,
        policy: Policy,
        period: int,
        values: dict[str, np.ndarray],
        record: Recorder | None = None,
        align: Align | None = None,
    ) -> None:
        self.model, self.policy, self.period = model, policy, period
        self.record, self.align = record, align
        self.scope = model._scope(period, values)
        self.size = len(values["household_id"])
        self.alive: Any = True
        self.discount: Any = 1.0
        self.utility: list[Any] = [0.0] * len(model.players)
        self.slope: Any = 0.0
        self.curvature: Any = 0.0
        self._planned: np.ndarray | None = None  # consumption that was settled along with a decision
        self._as_consuming: Scope | None = None
        if "consumption" in model._amounts and not any(isinstance(s, Consume) for s in model._steps[period]):
            self.scope = self.scope.changed({"consumption": np.float64(0.0)})

    def run(self, until: int | None = None) -> None:
        """Take the period's steps, or only those before the position `until`."""
        with model_code(lambda: f"{self.scope.step} at age {self.scope.age}"):
            for position, step in enumerate(self.model._steps[self.period][:until]):
                if step._only:
                    take_where_concerned(self, position, step)
                else:
                    self.take(position, step)
            if until is None and self.period >= 0 and self.model._has_utility():
                self._close()

    def take(self, position: int, step: Step) -> None:
        self.scope.begin(step.name)
        if isinstance(step, Event):
            self._happen(step)
        elif isinstance(step, Decision):
            self._decide(position, step)
        elif isinstance(step, Consume):
            self._consume(position, step)
        elif isinstance(step, Utility):
            self._enjoy(flows(self.scope, step.rule, len(self.utility)))
        elif isinstance(step, Accounts):
            self.scope = opened(step, self.scope, itemised=self.record is not None)
        elif isinstance(step, Record):
            if self.record is not None:
                shown = self._as_consuming if isinstance(step, DefaultRecord) else None
                self.record(shown or self.scope, self.alive)
        else:
            raise MicrosimError(
                f"{step.name} is neither an event nor a decision. Make it a subclass of Event."
            )

    def expected_utility(self) -> np.ndarray:
        """What the solver promises each player at the start of the first period."""
        return future_values(self.policy, self.scope, 0, (self.size,), self.model._assets)

    def _draws(self, step: Step) -> Draws:
        return Draws(self.scope.values[KEY], self.period, step.name)

    def _set(self, changes: dict[str, Any]) -> None:
        states = self.scope.layout.states
        full = {name: flat(value, (self.size,), states[name].dtype) for name, value in changes.items()}
        self.scope = after_changes(self.scope, full)

    def _enjoy(self, utilities: list[Any]) -> None:
        self.utility = [
            total + self.discount * flow for total, flow in zip(self.utility, utilities, strict=True)
        ]

    def _happen(self, event: Event) -> None:
        scope, draws = self.scope, self._draws(event)
        scope.begin(event.name, draws)
        outcomes = self._outcomes(event)
        changes: dict[str, Any] = {}
        for outcome, happens in zip(outcomes, self._which(event, outcomes, draws), strict=True):
            for name, value in outcome.changes.items():
                value = scope.setting(scope.layout.states[name], value, happens)
                changes[name] = (
                    value if happens is True else where(happens, value, changes.get(name, scope.values[name]))
                )
            if outcome.dies:
                self.alive = self.alive & ~np.asarray(happens)
                if self.model._has_utility():
                    self.discount = self.discount * self.alive
            elif outcome.value_scale is not None:
                self.discount = self.discount * np.where(
                    happens, scope.number(outcome.value_scale, "value_scale"), 1.0
                )
        self._set(changes)

    def _outcomes(self, event: Event) -> list[Outcome]:
        return checked_outcomes(event, self.scope)

    def _which(self, event: Event, outcomes: list[Outcome], draws: Draws) -> list[Any]:
        """For each outcome, whom it befalls."""
        if self.align is not None and (befallen := self.align(self, event, outcomes, draws)) is not None:
            return [befallen, ~befallen]
        if len(outcomes) == 1:
            return [True]
        draw = draws.uniform("outcome")
        so_far = [draw < total for total in accumulate(outcome.probability for outcome in outcomes[:-1])]
        return [
            so_far[0],
            *(now & ~before for before, now in pairwise(so_far)),
            ~so_far[-1],
        ]

    def _decide(self, position: int, step: Decision) -> None:
        options = self._options(position, step)
        shocks = self._taste_shocks(step, options)
        if isinstance(step, Game):
            chosen, equilibria = played(options)
            stuck = int(chosen.argmin()) if chosen.min() < 0 else -1
            self._set({step.equilibria: equilibria} if step.equilibria else {})
        else:
            values = options.values[step.player]
            chosen, stuck = _best_option(values if shocks is None else values + shocks)
        if stuck >= 0:
            raise self._unaffordable(step, np.arange(self.size) == stuck)
        cells = chosen * self.size + np.arange(self.size)
        self._set({name: values[chosen] for name, values in options.fields.items()})
        if options.consumption is not None:
            self._planned = options.consumption.take(cells)
        if step.utility is not None:
            self._enjoy(flows(self.scope, step.utility, len(self.utility)))
        if shocks is not None:
            self.utility[step.player] = self.utility[step.player] + self.discount * shocks.take(cells)

    def _options(self, position: int, step: Decision) -> Options:
        return weigh_options(self.model, self.policy, self.scope, position, step)

    def _taste_shocks(self, step: Decision, options: Options) -> np.ndarray | None:
        scale, draws = step._shock_scale(self.scope), self._draws(step)
        if scale == 0:
            return None
        return scale * np.stack(
            [draws.gumbel(options.label(self.scope, o)) for o in range(len(options.available))]
        )

    def _consume(self, position: int, step: Consume) -> None:
        scope = self.scope
        wealth, income = step._budget(scope)
        preferences = step._felicity(scope)
        if step.assets is None:
            consumption = flat(income, (self.size,))
            if np.isinf(level := step._hand_to_mouth(scope)).any():
                raise self._unaffordable(step, np.isinf(level))
        elif self._planned is not None:
            consumption, self._planned = self._planned, None
        else:
            consumption = look_ahead(
                self.model, self.policy, scope, position, position, (self.size,)
            ).consumption  # type: ignore[assignment]
            if np.isnan(consumption).any():
                raise self._unaffordable(step, np.isnan(consumption))
        level, slope, curvature = preferences.with_slopes(consumption)
        self._enjoy([level] * len(self.utility))
        self.slope, self.curvature = self.discount * slope, self.discount * curvature
        self.scope = scope.changed({"consumption": consumption})
        if step.assets is not None:
            self._as_consuming = self.scope
            # The maximum only undoes rounding at the limit.
            self._set(
                {
                    step.assets: np.maximum(
                        wealth + income - consumption, 0.0 - scope.evaluate(step.borrowing_limit)
                    )
                }
            )

    def _unaffordable(self, step: Step, who: np.ndarray) -> MicrosimError:
        state = self.scope.describe(who, self.scope.layout.states)
        return MicrosimError(
            f"{step.name}: no choice leaves anything to consume {state}. Give that state some income, or "
            "start households with less debt."
        )

    def _close(self) -> None:
        self.discount = self.discount * self.model._discount(self.scope)
        if self.period == len(self.model.ages) - 1 and self.model._terminal_value is not None:
            self.scope.begin("The terminal value")
            self._enjoy(flows(self.scope, self.model._terminal_value, len(self.utility), "it"))

    def state(self) -> dict[str, np.ndarray]:
        """The values with which the next period opens."""
        values = dict(self.scope.values)
        values.pop("consumption", None)
        if TYPE not in values:
            values[TYPE] = type_index(self.policy, values)
        return values


@kernel
def _best_option(values: np.ndarray) -> tuple[np.ndarray, int]:
    """Each household's first best option, and a household for which all are infeasible, or -1."""
    options, size = values.shape
    chosen, best = np.zeros(size, dtype=np.int64), np.full(size, -np.inf)
    for option in range(options):
        for household in range(size):
            better = values[option, household] > best[household]
            chosen[household] = option if better else chosen[household]
            best[household] = values[option, household] if better else best[household]
    worst = int(np.argmin(best))
    return chosen, worst if best[worst] == -np.inf else -1
