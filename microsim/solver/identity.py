"""Whether a policy belongs to a model.

Names, ages, fields, steps and parameters are compared directly. Rules are compared by what they do, on a few
fixed states at each age: an edited wage equation or tax module is caught, and a mere rewrite is not.
"""

import hashlib
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from microsim.agents.scope import Scope
from microsim.base.errors import MicrosimError
from microsim.events.accounts import Accounts, opened
from microsim.events.decisions import Consume, Decision, Utility, flows
from microsim.events.event import Event, Step, checked_outcomes
from microsim.events.games import Game
from microsim.events.model import ENTRY, DefaultRecord, Model, model_code
from microsim.solver.space import Space

_PROBES = 96
_TOLERANCE = 1e-9


class Identity:
    """A model's description, worked out only when a policy is saved or meets another model."""

    def __init__(self, model: Model | None, description: dict[str, Any] | None = None) -> None:
        self._model = model
        if description is not None:
            vars(self)["description"] = description
        self.name: str = self.description["name"] if model is None else model.name

    @cached_property
    def description(self) -> dict[str, Any]:
        assert self._model is not None
        return {**_outline(self._model), "behaviour": _behaviour(self._model)}

    def check(self, model: Model) -> None:
        if model is self._model:
            return
        if differences := _differences(self.description, model):
            more = f"; and {len(differences) - 5} more" if len(differences) > 5 else ""
            raise MicrosimError(
                f"The policy does not belong to this model: {'; '.join(differences[:5])}{more}. "
                "Solve the model again, or use the settings that the policy was solved with."
            )
        self._model = model

    def serves(self, model: Model, parameters_read: frozenset[str]) -> bool:
        """Whether the model is the same but for parameters that the solver never read."""
        old = self._model
        parts = (
            "_layout",
            "year",
            "entry",
            "ages",
            "_steps",
            "_scalings",
            "_discount_factor",
            "_terminal_value",
        )
        if old is None or type(old.parameters) is not type(model.parameters):
            return False
        if any(getattr(old, part) != getattr(model, part) for part in parts):
            return False
        pairs = ((getattr(old.parameters, name), getattr(model.parameters, name)) for name in parameters_read)
        return all(before is now or _same_numbers(before, now) for before, now in pairs)


def _same_numbers(before: Any, now: Any) -> bool:
    return isinstance(before, int | float | str | np.ndarray) and np.array_equal(before, now)


def _label(step: Step) -> str:
    limits = "".join(f" for {name}={value}" for name, value in step._only.items())
    return step.name + limits


def _outline(model: Model) -> dict[str, Any]:
    return {
        "name": model.name,
        "ages": list(model.ages),
        "fields": sorted(model._layout.states),
        "steps": [_label(step) for step in (*model.entry, *model.year)],
        "parameters": model.parameters.values(),
    }


def _differences(solved: dict[str, Any], model: Model) -> list[str]:
    now = _outline(model)
    if solved["name"] != now["name"]:
        return [f"it was solved for '{solved['name']}', not '{now['name']}'"]
    found = [
        f"'{name}' is {now['parameters'][name]} here but {value} in the policy"
        for name, value in solved["parameters"].items()
        if now["parameters"].get(name, value) != value
    ]
    found += [
        f"'{name}' is only in the policy" for name in solved["parameters"] if name not in now["parameters"]
    ]
    if solved["ages"] != now["ages"]:
        here, there = (f"{side['ages'][0]} to {side['ages'][-1]}" for side in (now, solved))
        found.append(f"the ages are {here} here but {there} in the policy")
    for part in ("fields", "steps"):
        if solved[part] != now[part]:
            odd = sorted(set(solved[part]) ^ set(now[part]))
            found.append(f"the {part} differ in {', '.join(odd) or 'their order'}")
    if found:
        return found
    # A parameter that is new to the model matters only if it changes what the rules do.
    behaviour = _behaviour(model)
    for rule in {**solved["behaviour"], **behaviour}:
        old, new = (
            np.array(side.get(rule, [[np.inf, 0.0]] * (len(model.ages) + 1)))
            for side in (solved["behaviour"], behaviour)
        )
        unlike = ~(np.abs(old[:, 0] - new[:, 0]) <= _TOLERANCE * (old[:, 1] + new[:, 1]))
        if unlike.any():
            found.append(f"{rule} gives other results at age {model.ages[max(int(unlike.argmax()) - 1, 0)]}")
    added = [
        f"'{name}' is not in the policy" for name in now["parameters"] if name not in solved["parameters"]
    ]
    return found + added if found else []


@lru_cache(maxsize=1024)
def _uniforms(name: str) -> np.ndarray:
    """Fixed numbers between 0 and 1, the same on every machine and in every release."""
    digest = hashlib.shake_128(name.encode()).digest(4 * _PROBES)
    return (np.frombuffer(digest, dtype="<u4") + 0.5) / 2**32


class _FixedLuck:
    """Stands in for an event's draws, and notes the probabilities and nodes that they are given."""

    def __init__(self) -> None:
        self.noted: list[Any] = []

    def normal(self, name: str, nodes: int, equiprobable: bool) -> Any:
        return 4 * self.uniform(name, nodes + equiprobable / 2) - 2

    def uniform(self, name: str, nodes: float) -> Any:
        self.noted.append(nodes)
        return _uniforms(name)

    def bernoulli(self, name: str, probability: Any) -> Any:
        return self.categorical(name, [probability, 1 - probability]) == 0

    def categorical(self, name: str, probabilities: Sequence[Any]) -> Any:
        self.noted.extend(probabilities)
        return sum(
            total < _uniforms(name) for total in np.cumsum(np.broadcast_arrays(*probabilities), axis=0)[:-1]
        ) + np.zeros(_PROBES, dtype=int)


def _behaviour(model: Model) -> dict[str, list[list[float]]]:
    """For each rule, on entry and at each age: a weighted sum of its results, and of their sizes."""
    if not model._solved:
        return {}
    space = Space(model, model.parameters)
    summaries: dict[str, list[list[float]]] = {}
    for period in range(ENTRY, len(model.ages)):
        scope = _probe_scope(space, period)
        with model_code(lambda scope=scope: f"{scope.step} at age {scope.age}"):  # type: ignore[misc]
            for rule, results in _results(space, scope):
                summary = summaries.setdefault(rule, [[0.0, 0.0] for _ in range(len(model.ages) + 1)])[
                    period + 1
                ]
                for position, result in enumerate(results):
                    terms = _uniforms(f"weight {position}") * result
                    terms = terms[np.isfinite(terms)]
                    summary[0] += float(terms.sum())
                    summary[1] += float(np.abs(terms).sum())
    return summaries


def _probe_scope(space: Space, period: int) -> Scope:
    """Households at points of the grid, of all types."""
    kinds = (_uniforms(f"type {period}") * len(space.types)).astype(int)
    values = {name: np.full(_PROBES, field.default) for name, field in space.layout.states.items()}
    for kind in np.unique(kinds):
        chosen = kinds == kind
        for name, grid in space.opening(kind, period).items():
            values[name][chosen] = grid[(_uniforms(f"{name} {period}")[chosen] * len(grid)).astype(int)]
        for name, value in space.types[kind].items():
            if value == value:
                values[name][chosen] = value
    for name in space.layout.with_partner:
        values[name] = np.where(values["partnered"], values[name], space.layout.states[name].default)
    if "consumption" in space.model._amounts:
        values["consumption"] = np.ones(_PROBES)
    return space.model._scope(period, values)


def _results(space: Space, scope: Scope) -> Iterator[tuple[str, list[Any]]]:
    model, players = space.model, len(space.model.players)
    for name in space.gridded:
        yield f"the grid of '{name}'", [scope.values[name]]
    for step in model._steps[scope.period][model._first_valued(scope.period) :]:
        if isinstance(step, Accounts):
            scope = opened(step, scope, itemised=True)
        if isinstance(step, Decision):
            options = {name: space.opening(0, 0)[name] for name in step.fields}
            scope = scope.changed(
                {n: o[(_uniforms(f"chosen {n}") * len(o)).astype(int)] for n, o in options.items()}
            )
        if not isinstance(step, DefaultRecord):
            yield step.name, [1.0, *_step_results(step, scope, players)]
    scope.begin("The discount factor")
    yield "the discount factor", [scope.evaluate(model._discount_factor)]
    if model._terminal_value is not None and scope.period == len(model.ages) - 1:
        yield "the terminal value", flows(scope, model._terminal_value, players)


def _step_results(step: Step, scope: Scope, players: int) -> list[Any]:
    luck = _FixedLuck()
    scope.begin(step.name, luck)
    if isinstance(step, Event):
        results = []
        for outcome in checked_outcomes(step, scope):
            changes = [(name, scope.layout.states[name]) for name in sorted(outcome.changes)]
            new = [field._encode(outcome.changes[name]) for name, field in changes if field.grid is not None]
            scale = 1.0 if outcome.value_scale is None else outcome.value_scale
            results += [outcome.probability * item for item in (0.0 if outcome.dies else scale, *new)]
        return results + luck.noted
    if isinstance(step, Decision):
        utility = [] if step.utility is None else flows(scope, step.utility, players)
        return [
            step._open_to(scope),
            step._shock_scale(scope),
            -1 if isinstance(step, Game) else step.player,
            *utility,
        ]
    if isinstance(step, Consume):
        return [*step._budget(scope), *step._felicity(scope), scope.evaluate(step.borrowing_limit)]
    if isinstance(step, Accounts):
        return [scope.get(name) for name in sorted(amount.name for amount in step._columns(scope.parameters))]
    return flows(scope, step.rule, players) if isinstance(step, Utility) else []
