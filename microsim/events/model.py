"""A model: agents, parameters and an ordered year."""

import copy
from collections.abc import Callable, Container, Mapping, Sequence
from itertools import combinations
from typing import Any, Self

import numpy as np

from microsim.agents.fields import Continuous, Derived, Rule
from microsim.agents.household import RESERVED, Household, Layout
from microsim.agents.scope import Scope
from microsim.base.display import html_table, text_table
from microsim.base.errors import MicrosimError, unknown
from microsim.base.parameters import Parameters
from microsim.events.accounts import Accounts, Amount
from microsim.events.alignment import Alignment, read_alignment
from microsim.events.decisions import Consume, Decision, Utility
from microsim.events.event import Event, Record, Step
from microsim.events.games import Game, apart, check_types

ENTRY = -1  # the period of the steps that come before the first year
MOST_PERIODS = 10_000


class Model:
    """Agents, parameters and the steps of a year, which drive both the solver and the engine.

    `year` runs once at each of `ages`, which are evenly spaced (by a quarter, say, for a quarterly model).
    `entry` runs once before it, to draw starting states and make choices such as education. Households
    join at the first age, or at `entry_age`, a rule that may draw. `ages` and
    `birth_year` may be functions of the parameters. Utility is discounted each period by `discount_factor`,
    by default the parameter of that name. `terminal_value` values the state left after the last period.
    `players` names the decision makers, if there are several. `likelihood` is an `EquationSystem`, for
    `maximum_likelihood`.
    """

    def __init__(
        self,
        household: type[Household],
        parameters: Parameters,
        *,
        ages: Sequence[float] | Callable[[Any], Sequence[float]],
        year: Sequence[Step],
        entry: Sequence[Step] = (),
        entry_age: Rule = None,
        name: str | None = None,
        discount_factor: Rule = None,
        terminal_value: Rule = None,
        birth_year: int | Callable[[Any], int] | None = None,
        players: Sequence[str] = ("household",),
        likelihood: Any = None,
    ) -> None:
        self._layout = Layout(household)
        self.name = name or household.__name__.lower()
        self.year, self.entry, self.players = tuple(year), tuple(entry), tuple(players)
        self._ages, self._birth_year, self._entry_age = ages, birth_year, entry_age
        self._discount_factor = _usual_discount if discount_factor is None else discount_factor
        self._terminal_value, self.likelihood = terminal_value, likelihood
        self._scalings: tuple[tuple[str, float, tuple[float, ...]], ...] = ()
        self._alignments: dict[str, Alignment] = {}
        self._accounts = [step for step in self.year if isinstance(step, Accounts)]
        self._check_steps()
        self._adopt(parameters() if isinstance(parameters, type) else parameters)

    @property
    def parameters(self) -> Any:
        return self._parameters

    def replace(self, changes: Mapping[str, Any] | Parameters | None = None, /, **named: Any) -> Self:
        """The same model with some parameters changed by name, or with another whole set of them."""
        if isinstance(changes, Parameters):
            parameters = changes.replace(named)
        else:
            parameters = self._parameters.replace(changes, **named)
        model = copy.copy(self)
        model._adopt(parameters)
        return model

    def scaled(self, field: str, factor: float, ages: Container[float] | None = None) -> Self:
        """The same model with a derived quantity, such as the wage, multiplied at some ages."""
        scalable = [n for n, f in self._layout.fields.items() if isinstance(f, Derived) and not f._discrete]
        if field not in scalable:
            raise unknown("derived quantity", field, scalable)
        if not np.isfinite(factor):
            raise MicrosimError(f"The factor for '{field}' must be a finite number, not {factor}.")
        model = copy.copy(self)
        chosen = tuple(age for age in self.ages if ages is None or age in ages)
        model._scalings = (*self._scalings, (field, float(factor), chosen))
        return model

    def aligned(self, event: str | Event, targets: Any) -> Self:
        """The same model, with one of the year's events made to hit totals. Agents do not foresee it.

        `targets` is a file, a frame or a dict of columns: `age`, any discrete fields to group by, and the
        `share` or the `count` of households, weighted, that the event befalls. None undoes the alignment.
        """
        model = copy.copy(self)
        if targets is None:
            name = event if isinstance(event, str) else event.name
            if name not in self._alignments:
                raise unknown("aligned event", name, self._alignments)
            model._alignments = {other: each for other, each in self._alignments.items() if other != name}
        else:
            alignment = read_alignment(event, targets, self)
            model._alignments = {**self._alignments, alignment.event: alignment}
        return model

    def _check_steps(self) -> None:
        steps = (*self.entry, *self.year)
        for step in steps:
            if not isinstance(step, Step):
                hint = " Add brackets to make one." if isinstance(step, type) else ""
                raise MicrosimError(f"{step!r} is not an event, a decision or another step.{hint}")
        for part in (self.entry, self.year):
            for step in part:
                check_types(step, self._layout, on_entry=part is self.entry)
            for one, other in combinations([step for step in part if isinstance(step, Event | Decision)], 2):
                if one.name == other.name and not apart(one, other, self._layout):
                    raise MicrosimError(
                        f"Two steps are called {one.name}, so they would share luck. Give one a name=."
                    )
        if not all(isinstance(step, Event | Decision) for step in self.entry):
            raise MicrosimError("Only events and decisions can come on entry. Move the rest into the year.")
        decisions = [step for step in steps if isinstance(step, Decision)]
        for decision in decisions:
            self._check_decision(decision, first_on_entry=decision in self.entry and decision is decisions[0])
        assets = {step.assets for step in steps if isinstance(step, Consume)} - {None}
        if len(assets) > 1 or (assets and len(self.players) > 1):
            raise MicrosimError("A model that saves has one assets field and one player.")
        self._assets = assets.pop() if assets else None
        if self._assets is not None:
            field = self._layout.state(self._assets)
            if not isinstance(field, Continuous) or field.grid is None:
                raise MicrosimError(
                    f"Savings go to '{self._assets}', so declare it as Continuous with a grid."
                )
        self._solved = bool(decisions or self._assets)

    def _check_decision(self, decision: Decision, first_on_entry: bool) -> None:
        if not 0 <= decision.player < len(self.players):
            raise MicrosimError(f"{decision.name} names player {decision.player}, whom the model lacks.")
        if isinstance(decision, Game):
            decision._check(self._layout, self.players)
        for name in decision.fields:
            field = self._layout.state(name)
            if (
                not field._discrete
                or field.grid is None
                or callable(field.grid)
                or name in self._layout.with_partner
            ):
                raise MicrosimError(f"{decision.name} needs fixed options. Declare '{name}' as a Choice.")
            if field.permanent and not first_on_entry:
                raise MicrosimError(
                    f"'{name}' is permanent, so only the first decision on entry can choose it."
                )

    def _adopt(self, parameters: Parameters) -> None:
        if not isinstance(parameters, Parameters):
            raise MicrosimError(f"A model's parameters must be a subclass of Parameters, not {parameters!r}.")
        self._parameters = parameters
        ages = self._ages(parameters) if callable(self._ages) else self._ages
        if not 0 < len(ages) <= MOST_PERIODS:
            raise MicrosimError(f"A model needs from 1 to {MOST_PERIODS:,} ages, not {len(ages):,}.")
        self.ages: tuple[Any, ...] = tuple(np.asarray(ages).tolist())
        gaps = np.diff(self.ages) if len(self.ages) > 1 else np.ones(1)
        if not gaps[0] > 0 or np.ptp(gaps) > 1e-9:
            raise MicrosimError("A model's ages must rise in even steps.")
        self.periods_per_year = round(float(1 / gaps[0]), 9)
        self.birth_year = self._birth_year(parameters) if callable(self._birth_year) else self._birth_year
        if (
            self._solved
            and self._discount_factor is _usual_discount
            and not hasattr(parameters, "discount_factor")
        ):
            raise MicrosimError("A model with decisions needs a parameter called discount_factor.")
        self._amounts = self._list_amounts()
        applying = [tuple(step for step in self.year if step._applies(age, parameters)) for age in self.ages]
        orders = {
            steps: self._order(steps, self.ages[applying.index(steps)]) for steps in dict.fromkeys(applying)
        }
        self._steps = {period: orders[steps] for period, steps in enumerate(applying)}
        last = len(self.ages) - 1
        # Nothing follows the last year's closing events, so rates need not cover that age.
        while self._terminal_value is None and isinstance(self._steps[last][-1], Event):
            self._steps[last] = self._steps[last][:-1]
        self._steps[ENTRY] = tuple(step for step in self.entry if step._applies(self.ages[0], parameters))

    def _list_amounts(self) -> dict[str, Amount]:
        amounts: dict[str, Amount] = {}
        for step in self.year:
            if isinstance(step, Accounts):
                amounts.update({amount.name: amount for amount in step._columns(self._parameters)})
            elif isinstance(step, Consume):
                unit = step.unit or (self._layout.fields[step.assets].unit if step.assets else "")
                amounts["consumption"] = Amount("consumption", unit, None)
        for name in amounts:
            if name in self._layout.fields or name in RESERVED:
                raise MicrosimError(
                    f"'{name}' is both a field and an amount of the year. Rename one of them."
                )
        return amounts

    def _order(self, applying: tuple[Step, ...], age: float) -> tuple[Step, ...]:
        """The steps at one age, with the moment of record marked."""
        steps = list(applying)
        consuming = [step for step in steps if isinstance(step, Consume)]
        if len(consuming) > 1 or sum(isinstance(step, Record) for step in steps) > 1:
            raise MicrosimError(f"The year at age {age} can have only one Consume and one Record.")
        if not any(isinstance(step, Record) for step in steps):
            order = {step: position for position, step in enumerate(self.year)}
            marks = [order[step] for step in self.year if not isinstance(step, Event)]
            saving = [order[step] for step in self.year if isinstance(step, Consume) and step.assets]
            moment = max(saving or marks) if self._solved else len(self.year)
            steps.insert(sum(order[step] <= moment for step in steps), _AT_DECISION)
        return tuple(steps)

    def _scope(self, period: int, values: dict[str, Any], parameters: Any = None) -> Scope:
        """The scope in which a period opens."""
        age = self.ages[max(period, 0)]
        factors: dict[str, float] = {}
        for field, factor, ages in self._scalings:
            if age in ages:
                factors[field] = factors.get(field, 1.0) * factor
        parameters = self._parameters if parameters is None else parameters
        scope = Scope(self._layout, parameters, period, age, values, self._amounts, factors)
        for step in self._accounts:
            if step not in self._steps[period]:
                scope.amounts.update({amount.name: _nothing for amount in step._columns(parameters)})
        return scope

    def _first_valued(self, period: int) -> int:
        """The position of the first step that the solver values. On entry, it follows the first decision."""
        if period != ENTRY:
            return 0
        steps = self._steps[ENTRY]
        return next((at + 1 for at, step in enumerate(steps) if isinstance(step, Decision)), len(steps))

    def _discount(self, scope: Scope) -> Any:
        scope.begin("The discount factor")
        factor = scope.number(self._discount_factor, "it")
        if factor.min() < 0:
            raise MicrosimError(f"The discount factor must be at least 0, not {factor.min()}.")
        return factor

    def _has_utility(self) -> bool:
        return self._solved or any(isinstance(step, Utility | Consume) for step in self.year)

    def _summary(self) -> list[tuple[str, str]]:
        return [
            ("ages", f"{self.ages[0]} to {self.ages[-1]}"),
            ("fields", ", ".join(self._layout.fields)),
            ("entry", ", ".join(step.name for step in self.entry)),
            ("year", ", ".join(step.name for step in self.year)),
        ]

    def __repr__(self) -> str:
        return text_table(("Model", self.name), self._summary())

    def _repr_html_(self) -> str:
        return html_table("Model", ("name", self.name), self._summary())


class DefaultRecord(Record):
    """The record of a model that does not place its own: it shows assets before consumption leaves them."""


_AT_DECISION = DefaultRecord()


def _usual_discount(h: Any, p: Any) -> Any:
    return getattr(p, "discount_factor", 1.0)


def _nothing(scope: Scope, name: str) -> float:
    return 0.0


class model_code:
    """Run a model's rules: say where one fails, and leave NaNs to the checks that name the state."""

    def __init__(self, place: Callable[[], str]) -> None:
        self.place, self.quiet = place, np.errstate(all="ignore")

    def __enter__(self) -> None:
        self.quiet.__enter__()

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        self.quiet.__exit__(None, None, None)
        if isinstance(error, MemoryError):
            message = f"{self.place()} is too large for memory. Shrink the grids that it reads."
            raise MicrosimError(message) from error
        if isinstance(error, Exception) and not isinstance(error, MicrosimError):
            raise MicrosimError(
                f"{self.place()} failed with {type(error).__name__}: {_explained(error)}"
            ) from error


# By what Python or NumPy says when a rule treats a field as one number.
_REMEDIES = {
    "truth value of an": "use np.where, np.maximum, & and | in place of `if`, `max`, `and` and `or`",
    "converted to Python scalars": "use NumPy's functions, such as np.exp, in place of math's or float()",
    "converted to a scalar index": "index an array or a parameter with them, in place of a list",
    "unhashable type": "index an array or a parameter with them, in place of a dict",
}


def _explained(error: Exception) -> str:
    if isinstance(error, AttributeError) and isinstance(error.obj, Parameters):
        return str(unknown("parameter", error.name, error.obj._declared))
    for symptom, remedy in _REMEDIES.items():
        if symptom in str(error):
            return f"{str(error).rstrip('.')}. Fields are arrays: {remedy}."
    return str(error)
