"""A made-up cohort with every kind of column. Its values are formulas, so tests can restate them."""

import numpy as np
import polars as pl

from microsim.storage.columns import Column
from microsim.storage.panel_writer import PanelWriter

PERIODS = 7
LABELS = ("secondary", "=1+1", "<b>école</b>")
COLUMNS = [
    Column("household_id", np.int64),
    Column("period", np.int8),
    Column("education", np.int8, description="Highest level", labels=LABELS, missing=-1),
    Column("partnered", bool),
    Column("employed", bool, missing=-1),
    Column("hours", np.int8, unit="hours a week"),
    Column("youngest_child_age", np.int8, unit="years", missing=-1),
    Column("wage", np.float32, unit="£ an hour"),
    Column("credit", np.float64, role="benefit"),
]
HOUSEHOLD_COLUMNS = [Column("household_id", np.int64), Column("weight", np.float64)]
METADATA = {"model": "made_up", "seed": 3, "parameters": {"discount_factor": 0.98}}


def chunk(ids):
    ids = np.asarray(ids, dtype=np.int64)
    household, period = ids.repeat(PERIODS), np.tile(np.arange(PERIODS), ids.size)
    rows = {
        "household_id": household,
        "period": period,
        "education": household % 4 - 1,
        "partnered": (household + period) % 2 == 0,
        "employed": (household + 2 * period) % 3 - 1,
        "hours": (household + period) % 3 * 20,
        "youngest_child_age": period - 1,
        "wage": np.where((household + period) % 3, household / 4, np.nan),
        "credit": np.where((household == 2) & (period == 1), 12.5, 0.0),
    }
    return rows, {"household_id": ids, "weight": ids + 0.5}


def expected(ids):
    """The rows of `chunk` as users should see them, worked out in polars alone."""
    household, period = pl.col("household_id"), pl.col("period")
    grid = pl.DataFrame({"household_id": list(ids)}, schema={"household_id": pl.Int64})
    grid = grid.join(pl.DataFrame({"period": range(PERIODS)}), how="cross", maintain_order="left_right")
    return grid.with_columns(
        education=(household % 4).replace_strict(dict(enumerate([None, *LABELS]))).cast(pl.Enum(LABELS)),
        partnered=(household + period) % 2 == 0,
        employed=((household + 2 * period) % 3).replace_strict({0: None, 1: False, 2: True}),
        hours=(household + period) % 3 * 20,
        youngest_child_age=pl.when(period > 0).then(period - 1),
        wage=pl.when((household + period) % 3 > 0).then(household / 4),
        credit=pl.when(household == 2, period == 1).then(12.5).otherwise(0.0),
    )


def write(path, ids, at_once=10_000, **metadata):
    with PanelWriter(path, COLUMNS, HOUSEHOLD_COLUMNS, METADATA | metadata) as writer:
        for start in range(0, len(ids), at_once):
            writer.append(*chunk(ids[start : start + at_once]))
    return writer.panel
