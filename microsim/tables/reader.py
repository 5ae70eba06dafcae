"""The one reader of users' tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from microsim.base.errors import MicrosimError
from microsim.tables.expected import Expected, plain_name

__all__ = ["Expected", "Table", "open_table", "read_table"]


@dataclass(frozen=True, eq=False)
class Table:
    frame: pl.DataFrame
    name: str
    rows: pl.Series

    def error(self, index: int, column: str | None, cause: str) -> MicrosimError:
        return MicrosimError(f"{self.name}, row {self.rows[index]}, column '{column}': {cause}")

    def refuse(self, wrong: Any, column: str | None, cause: str) -> None:
        mask = self.frame.select(wrong).to_series() if isinstance(wrong, pl.Expr) else pl.Series(wrong)
        if mask.any():
            raise self.error(mask.arg_true()[0], column, cause)


def open_table(source: Any, columns: Sequence[Expected] = (), *, others: str | None = None) -> Table:
    if isinstance(source, pl.DataFrame):
        raw, name = source, "The data frame"
    elif hasattr(source, "iloc"):
        raw, name = pl.from_pandas(source), "The data frame"
    else:
        raw, name = pl.read_csv(source, comment_prefix="#", infer_schema_length=None), str(source)
    raw = raw.rename(plain_name)
    found = {}
    for column in columns:
        if column.name in raw.columns:
            types = {"number": pl.Float64, "integer": pl.Int64, "flag": pl.Boolean, "text": pl.String}
            found[column.name] = raw[column.name].cast(types.get(column.kind) or pl.Enum(column.labels or ()))
        elif column.required:
            raise MicrosimError(f"{name} has no column '{column.name}'.")
    if others or not columns:
        found |= {header: raw[header] for header in raw.columns if header not in found}
    return Table(pl.DataFrame(found), name, pl.int_range(2, raw.height + 2, eager=True))


def read_table(source: Any, columns: Sequence[Expected] = (), *, others: str | None = None) -> pl.DataFrame:
    return open_table(source, columns, others=others).frame
