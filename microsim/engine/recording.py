"""The panel's columns, and a chunk's rows on their way to it."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from microsim.agents.fields import NONE, Derived, Field, Flag
from microsim.agents.household import PARTNERED
from microsim.agents.scope import Scope
from microsim.base.errors import unknown
from microsim.base.kernels import kernel
from microsim.base.select import where
from microsim.events.model import Model
from microsim.storage.columns import Column

_ABSENT = -(2**31)  # a whole number that is null, where -1 could be a real value


def _field_column(model: Model, field: Field) -> Column:
    nullable = _null_without_partner(model, field) or (isinstance(field, Derived) and field.where is not True)
    dtype: Any = field.dtype
    missing = None
    if field.labels is not None:
        dtype, missing = np.int8 if len(field.labels) < 128 else np.int32, NONE if nullable else None
    elif field.dtype is np.int64:
        dtype, missing = np.int32, NONE if field.optional else _ABSENT if nullable else None
    elif field.dtype is np.bool_ and nullable:
        missing = NONE
    return Column(field.name, dtype, field.unit, field.description, field.labels, missing)


def _null_without_partner(model: Model, field: Field) -> bool:
    return field.name in model._layout.with_partner and not isinstance(field, Flag)


def panel_columns(
    models: Sequence[Model], wanted: Iterable[str] | None, weighted: bool, dated: bool
) -> list[Column]:
    """The columns of a cohort that lives under these models in turn."""
    age = np.int16 if all(isinstance(age, int) and abs(age) < 2**15 for age in models[0].ages) else np.float64
    always = [
        Column("household_id", np.int64),
        Column("period", np.int16, description="Periods since the model's first age"),
        Column("age", age, "years"),
        *([Column("year", np.int32, description="Calendar year")] if dated else []),
        *([Column("weight", np.float64, description="Survey weight")] if weighted else []),
    ]
    columns = {column.name: column for column in always}
    for model in models:
        for name, field in model._layout.fields.items():
            if field.record or (wanted is not None and name in wanted):
                columns.setdefault(name, _field_column(model, field))
        for amount in model._amounts.values():
            columns.setdefault(amount.name, Column(amount.name, np.float64, amount.unit, role=amount.role))
    if wanted is None:
        return list(columns.values())
    for name in wanted:
        if name not in columns and name != "weight":
            raise unknown("column", name, columns)
    return [column for name, column in columns.items() if column in always or name in wanted]


class Rows:
    """A chunk's rows, gathered period by period and handed over household by household."""

    def __init__(self, columns: Sequence[Column], periods: int, size: int) -> None:
        self.columns = columns
        self.present = np.zeros((periods, size), dtype=np.bool_)
        self.cells = {
            column.name: np.empty((periods, size), dtype=np.int8 if _nullable_flag(column) else column.dtype)
            for column in columns
            if column.name != "household_id"
        }

    def record(self, model: Model, slots: slice | np.ndarray, scope: Scope, alive: Any) -> None:
        self.present[scope.period, slots] = alive
        for column in self.columns:
            if column.name in self.cells:
                scope.begin(f"The column '{column.name}'")
                self.cells[column.name][scope.period, slots] = _shown(model, column, scope)

    def by_household(self, ids: np.ndarray) -> dict[str, np.ndarray]:
        counts = self.present.sum(axis=0)
        rows, complete = {"household_id": np.repeat(ids, counts)}, bool(self.present.all())
        starts = np.cumsum(counts) - counts
        while self.cells:
            name, cells = self.cells.popitem()
            rows[name] = np.empty(len(rows["household_id"]), dtype=cells.dtype)
            bits = f"u{cells.itemsize}"
            _transpose(cells.view(bits), self.present, complete, starts, rows[name].view(bits))
        return rows


def _nullable_flag(column: Column) -> bool:
    return column.dtype == np.bool_ and column.missing is not None


def _shown(model: Model, column: Column, scope: Scope) -> Any:
    name = column.name
    if name in ("period", "age"):
        return getattr(scope, name)
    if name == "year":
        return np.floor(scope.values.get("birth_year", model.birth_year or 0) + scope.age)
    null = np.nan if column.missing is None else column.missing
    field = model._layout.fields.get(name)
    if field is None:
        return scope.get(name) if name in scope.values or name in model._amounts else 0.0
    value = np.asarray(scope.get(name))
    if isinstance(field, Derived) and field.where is not True:
        return where(scope.evaluate(field.where), value, null)
    return where(scope.values[PARTNERED], value, null) if _null_without_partner(model, field) else value


@kernel
def _transpose(
    cells: np.ndarray, present: np.ndarray, complete: bool, starts: np.ndarray, out: np.ndarray
) -> None:
    periods, size = cells.shape
    for household in range(size):
        row = np.uint64(starts[household])
        for period in range(periods):
            if complete or present[period, household]:
                out[row] = cells[period, household]
                row += np.uint64(1)
