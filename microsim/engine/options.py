"""What each option of a decision is worth to each household.

From the decision the engine works forward exactly, with every option along a leading axis: the wage, the
taxes, the budget. Only when chance or another decision comes next does it read the policy's table.
"""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from microsim.agents.household import PARTNERED
from microsim.agents.scope import Scope
from microsim.base.select import where
from microsim.engine.reading import best_plans, future_values
from microsim.events.accounts import Accounts, opened
from microsim.events.decisions import Consume, Decision, Utility, flows
from microsim.events.event import Event, checked_outcomes
from microsim.events.model import Model
from microsim.solver.choices import no_option
from microsim.solver.policy import Policy


class Prospects(NamedTuple):
    """Values by player, option and household; and consumption under each option, if it is settled by then."""

    values: np.ndarray
    consumption: np.ndarray | None


class Options(NamedTuple):
    """A decision's options: the fields' values under each, where each is open, and what it is worth."""

    fields: dict[str, np.ndarray]
    available: np.ndarray
    values: np.ndarray
    consumption: np.ndarray | None

    def label(self, scope: Scope, option: int) -> str:
        return "_".join(
            str(scope.layout.states[name]._decode(values[option])) for name, values in self.fields.items()
        )


def after_changes(scope: Scope, changes: Mapping[str, Any]) -> Scope:
    """The scope with new values, in which an absent partner's fields hold their defaults."""
    layout = scope.layout
    if layout.with_partner and not changes.keys().isdisjoint((PARTNERED, *layout.with_partner)):
        now = {**scope.values, **changes}
        stale = layout.with_partner if PARTNERED in changes else changes.keys() & layout.with_partner
        changes = {
            **changes,
            **{n: where(now[PARTNERED], now[n], layout.states[n].default) for n in stale},
        }
    return scope.changed(changes)


def weigh_options(model: Model, policy: Policy, scope: Scope, position: int, step: Decision) -> Options:
    states = [scope.layout.states[name] for name in step.fields]
    combinations = list(itertools.product(*(field._points(field.grid) for field in states)))
    fields = {
        name: np.array(values)
        for name, values in zip(step.fields, zip(*combinations, strict=True), strict=True)
    }
    shape = (len(combinations), len(scope.values["household_id"]))
    scope = scope.changed({name: values[:, None] for name, values in fields.items()})
    scope.begin(step.name)
    available = np.broadcast_to(step._open_to(scope), shape)
    if step.available is not None and (closed := ~available.any(axis=0)).any():
        raise no_option(step, scope.describe(closed, scope.reads - set(step.fields)))
    utility = [] if step.utility is None else flows(scope, step.utility, len(model.players))
    values, consumption = look_ahead(model, policy, scope, position, position + 1, shape, available)
    for player, flow in enumerate(utility):
        values[player] += flow
    return Options(fields, available, values, consumption)


def look_ahead(
    model: Model,
    policy: Policy,
    scope: Scope,
    origin: int,
    first: int,
    shape: tuple[int, ...],
    wanted: Any = True,
) -> Prospects:
    """The value from the step at `first` on, for the choice made at `origin`."""
    stop = policy._stops[scope.period, origin]
    players = len(model.players)
    on_the_way: list[list[Any]] = []
    saving = None
    for step in model._steps[scope.period][first:stop]:
        if step._only and step._only != model._steps[scope.period][origin]._only:
            continue  # it is for other types
        scope.begin(step.name)
        if isinstance(step, Accounts):
            scope = opened(step, scope)
        elif isinstance(step, Event):
            changes = checked_outcomes(step, scope)[0].changes
            scope = after_changes(scope, {
                name: scope.setting(scope.layout.states[name], value, wanted)
                for name, value in changes.items()
                if scope.layout.states[name].grid is not None
            })  # fmt: skip
        elif isinstance(step, Utility):
            on_the_way.append(flows(scope, step.rule, players))
        elif isinstance(step, Consume):
            if step.assets is None:
                on_the_way.append([step._hand_to_mouth(scope)] * players)
            else:
                wealth, income = step._budget(scope)
                saving = (wealth + income, step._felicity(scope))
            # As in the solver, nothing valued later may depend on the amount.
            scope = scope.changed({"consumption": np.float64(1.0)})
    if saving is None:
        consumption, values = None, future_values(policy, scope, stop, shape, model._assets, wanted)
    else:
        consumption, value = best_plans(policy, scope, stop, shape, *saving, wanted)
        values = value[None]
    for utilities in on_the_way:
        for player, flow in enumerate(utilities):
            values[player] += flow
    return Prospects(values, consumption)
