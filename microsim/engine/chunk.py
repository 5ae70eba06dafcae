"""The whole lives of one chunk of households."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from microsim.agents.fields import Category, Choice, Flag, Shock
from microsim.base.errors import MicrosimError
from microsim.engine.living import KEY, Living
from microsim.engine.reading import GridEdges
from microsim.engine.recording import Rows
from microsim.engine.streams import Draws, household_keys
from microsim.engine.surprise import Surprise
from microsim.events.model import ENTRY, Model, model_code
from microsim.solver.policy import Policy
from microsim.storage.columns import Column

Slots = slice | np.ndarray
_EVERYONE = slice(None)


@dataclass
class Regime:
    """A model with its policy."""

    model: Model
    policy: Policy

    @cached_property
    def edges(self) -> GridEdges:
        bounded = (Category, Choice, Flag, Shock)
        fields = self.model._layout.states
        return GridEdges(
            self.policy, {n: f.discrete for n, f in fields.items() if not isinstance(f, bounded)}
        )


class Lives(NamedTuple):
    rows: dict[str, np.ndarray]
    households: dict[str, np.ndarray]
    off_grid: Counter[str]


def household_columns(model: Model) -> list[Column]:
    columns = [Column("household_id", np.int64), Column("weight", np.float64, description="Survey weight")]
    if not model._has_utility():
        return columns
    described = {
        "entry_utility": "Utility of the choices on entry",
        "utility_slope": "Derivative of lifetime utility in the log of a uniform scaling of consumption",
        "utility_curvature": "The second derivative of the same",
    }
    for player in range(len(model.players)):
        described[_own("lifetime_utility", model, player)] = (
            "Realised and discounted to the household's first period"
        )
        described[_own("expected_utility", model, player)] = "The solver's value at the model's first age"
    return columns + [Column(name, np.float64, description=text) for name, text in described.items()]


def _own(name: str, model: Model, player: int) -> str:
    return f"{name}_{model.players[player]}" if player else name


class Chunk:
    """Households from entry to death. Those who take part in a period are gathered for it, and put back."""

    def __init__(
        self,
        regimes: Sequence[Regime],
        surprise: Surprise | None,
        columns: Sequence[Column],
        seed: int,
        ids: np.ndarray,
    ) -> None:
        self.regimes, self.ids = regimes, ids
        model = self.model = regimes[0].model
        self.values = {name: np.full(len(ids), field.default) for name, field in model._layout.states.items()}
        self.values.update({"household_id": ids, KEY: household_keys(seed, ids)})
        self.rows = Rows(columns, len(model.ages), len(ids))
        self.households = {column.name: np.zeros(len(ids)) for column in household_columns(model)}
        self.households.update(household_id=ids, weight=np.ones(len(ids)))
        self.alive, self.discount = np.ones(len(ids), dtype=np.bool_), np.ones(len(ids))
        self.off_grid: Counter[str] = Counter()
        self._enter()
        self.first_period = self._first_periods()
        birth_years = self.values.get("birth_year", model.birth_year)
        self.surprised_at = None if surprise is None else surprise._ages(ids, birth_years)

    def live(self) -> Lives:
        for period in range(len(self.model.ages)):
            for regime, slots in self.taking_part(period):
                self._live(regime, period, slots)
        return Lives(self.rows.by_household(self.ids), self.households, self.off_grid)

    def _enter(self) -> None:
        entry = Living(self.model, self.regimes[0].policy, ENTRY, self.values)
        entry.run()
        self.values = entry.state()
        self.alive &= entry.alive
        if self.model._has_utility():
            self.households["entry_utility"] += entry.utility[0]
            for player in range(len(self.model.players)):
                self.households[_own("expected_utility", self.model, player)][:] = np.nan

    def _first_periods(self) -> np.ndarray:
        model = self.model
        if model._entry_age is None:
            return np.zeros(1, dtype=np.int64)
        scope = model._scope(ENTRY, self.values)
        scope.begin("The entry age", Draws(self.values[KEY], ENTRY, "entry age"))
        with model_code(lambda: scope.step):
            ages = np.atleast_1d(scope.number(model._entry_age, "it"))
        if (odd := ~np.isin(ages, model.ages)).any():
            raise MicrosimError(f"The entry age {ages[odd][0]:g} is not one of the model's ages.")
        return np.searchsorted(model.ages, ages)

    def taking_part(self, period: int) -> list[tuple[Regime, Slots]]:
        """Who lives through this period, under which regime."""
        present = self.alive & (self.first_period <= period)
        groups = [present]
        if self.surprised_at is not None:
            surprised = self.surprised_at <= self.model.ages[period]
            groups = [present & ~surprised, present & surprised]
        return [
            (regime, _EVERYONE if group.all() else np.flatnonzero(group))
            for regime, group in zip(self.regimes, groups, strict=True)
            if group.any()
        ]

    def _live(self, regime: Regime, period: int, slots: Slots) -> None:
        model = regime.model
        before = (
            self.values if slots is _EVERYONE else {name: held[slots] for name, held in self.values.items()}
        )
        self.off_grid.update(regime.edges.count(period, before))
        living = Living(model, regime.policy, period, before, partial(self.rows.record, model, slots))
        if period == 0 and model._solved:
            for player, value in enumerate(living.expected_utility()):
                self.households[_own("expected_utility", model, player)][slots] = value
        living.run()
        for name, after in living.state().items():
            if slots is _EVERYONE:
                self.values[name] = after
            elif after is not before[name]:
                self.values[name] = self.values[name].copy()  # two fields may share one array
                self.values[name][slots] = after
        if living.alive is not True:
            self.alive[slots] = living.alive
        if model._has_utility():
            self._add_up(living, slots)

    def _add_up(self, living: Living, slots: Slots) -> None:
        totals: dict[str, Any] = {"utility_slope": living.slope, "utility_curvature": living.curvature}
        totals.update(
            {_own("lifetime_utility", self.model, i): flow for i, flow in enumerate(living.utility)}
        )
        discount = self.discount[slots]
        for name, flow in totals.items():
            self.households[name][slots] += discount * flow
        self.discount[slots] = discount * living.discount
