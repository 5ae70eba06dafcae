"""Fields as the columns of users' tables."""

from typing import Any

import numpy as np

from microsim.agents.fields import NONE, Field
from microsim.tables.expected import Expected


def expected_column(field: Field, **options: Any) -> Expected:
    """How a user's table gives a field."""
    kinds: dict[type, Any] = {np.bool_: "flag", np.int64: "integer", np.float64: "number"}
    kind = "category" if field.labels else kinds[field.dtype]
    usual: dict[str, Any] = {
        "name": field.name,
        "kind": kind,
        "labels": field.labels,
        "nullable": field.optional,
    }
    return Expected(**(usual | options))


def field_values(field: Field, column: Any) -> np.ndarray:
    """A polars column as the engine holds it. Empty cells take the field's default."""
    absent = NONE if field.optional else field.default.item()
    return np.array(column.to_physical().cast(float).fill_null(float(absent)), dtype=field.dtype)
