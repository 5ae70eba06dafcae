"""The rows of a schedule: reading them from a file or a frame, and checking them."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from microsim.base.errors import MicrosimError
from microsim.tables.expected import Expected, allowed_range, plain_name

_PLAIN_BYTES = 200_000
_PLAIN_HEADER = re.compile(r"\w+(,\w+)+")
_PLAIN_ROW = re.compile(r"(\d{1,9}|[a-z]\w*)(,-?\d+(\.\d+)?([eE][-+]?\d\d?)?)+", re.ASCII)
_SHARES_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Rows:
    """A schedule's numbers, with what is needed to point at one of them in an error."""

    name: str
    key: str
    keys: Sequence[Any]
    columns: Sequence[str]
    numbers: np.ndarray
    lines: Sequence[int] | None = None
    origin: str = ""

    def error(self, index: int, column: str | None, cause: str) -> MicrosimError:
        row = f"{self.key} {self.keys[index]}" if self.lines is None else f"row {self.lines[index]}"
        where = "" if column is None else f", column '{column}'"
        return MicrosimError(f"{self.name}, {row}{where}: {cause}")

    def check_keys(self) -> None:
        seen = set()
        for index, key in enumerate(self.keys):
            if key in seen:
                raise self.error(index, self.key, f"{self.key} {key} is repeated. Give it one row.")
            seen.add(key)
        if self.key == "age":
            for below, above in pairwise(sorted(seen)):
                if above > below + 1:
                    cause = f"the ages jump from {below} to {above}. Give a row for every age."
                    raise self.error(self.keys.index(above), self.key, cause)

    def check_numbers(
        self, minimum: float | None, maximum: float | None, shares: bool, scaled: bool = False
    ) -> None:
        lowest = max(minimum or 0, 0) if shares else minimum
        wrong = ~np.isfinite(self.numbers)
        wrong |= self.numbers < (-np.inf if lowest is None else lowest)
        wrong |= self.numbers > (np.inf if maximum is None else maximum)
        for row, column in np.argwhere(wrong)[:1]:
            number = self.numbers[row, column]
            allowed = allowed_range(lowest, maximum) if np.isfinite(number) else "a finite number"
            hint = " Write 5% or 0.05 for five per cent." if maximum == 1 and 1 < number <= 100 else ""
            hint = " Use a scale nearer to 1." if scaled else hint
            cause = f"{number:.12g} is out of range. It must be {allowed}.{hint}"
            raise self.error(row, self.columns[column], cause)
        if shares:
            totals = share_totals(self.numbers).ravel()
            for row in np.flatnonzero(np.abs(totals - 1) > _SHARES_TOLERANCE)[:1]:
                cause = f"the shares sum to {totals[row]:.9g}. They must sum to one."
                if len(self.columns) == 1:
                    raise MicrosimError(f"{self.name}, column '{self.columns[0]}': {cause}")
                raise self.error(row, None, cause)


def share_totals(numbers: np.ndarray) -> np.ndarray:
    """Shares run across each row, or down the column if there is only one."""
    return numbers.sum(axis=0 if numbers.shape[1] == 1 else 1, keepdims=True)


def read_rows(source: Any, key: str) -> Rows:
    """Read a key column and every other column as numbers."""
    plain = _plain_rows(source, key)
    if plain is not None:
        return plain
    rows = _table_rows(source, Expected(key, "integer" if key == "age" else "text"), None)
    if key != "age" and all(re.fullmatch(r"-?\d+(\.0*)?", label) for label in rows.keys):
        keys = [int(label.partition(".")[0]) for label in rows.keys]
        return Rows(rows.name, key, keys, rows.columns, rows.numbers, rows.lines, rows.origin)
    return rows


def read_replacement(source: Any, key: str, keys: Sequence[Any], columns: Sequence[str]) -> Rows:
    """Read a table that must have the same key and columns as a schedule."""
    by_label = isinstance(keys[0], str)
    return _table_rows(
        source, Expected(key, "category", labels=keys) if by_label else Expected(key, "integer"), columns
    )


def _table_rows(source: Any, key: Expected, columns: Sequence[str] | None) -> Rows:
    from microsim.tables.reader import open_table

    wanted = [key, *(Expected(column) for column in columns or ())]
    table = open_table(source, wanted, others=None if columns else "number")
    values = table.frame.drop(key.name)
    if not values.width:
        raise MicrosimError(f"{table.name} has only the column '{key.name}'. Add a column of values.")
    keys, numbers = table.frame[key.name].to_list(), values.to_numpy().astype(float)

    return Rows(table.name, key.name, keys, values.columns, numbers, table.rows.to_list(), table.notes)


def _plain_rows(source: Any, key: str) -> Rows | None:
    """Read a small, spotless CSV file without importing polars, as every model does when it starts."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(source)
    try:
        if path.suffix != ".csv" or not path.is_file() or path.stat().st_size > _PLAIN_BYTES:
            return None
        lines = path.read_text(encoding="utf-8").rstrip("\n").split("\n")
    except (OSError, ValueError):
        return None
    top = next((index for index, line in enumerate(lines) if not line.startswith("#")), 0)
    header, *cells = (line.split(",") for line in lines[top:])
    spotless = (
        cells
        and header[0] == key
        and _PLAIN_HEADER.fullmatch(lines[top])
        and header == list(dict.fromkeys(map(plain_name, header)))
        and all(_PLAIN_ROW.fullmatch(line) for line in lines[top + 1 :])
        and all(len(row) == len(header) for row in cells)
    )
    if not spotless:
        return None
    keys: list[Any] = [row[0] for row in cells]
    if all(label.isdigit() for label in keys):
        keys = [int(label) for label in keys]
    elif key == "age":
        return None
    numbers = np.array([[float(cell) for cell in row[1:]] for row in cells])
    origin = "\n".join(line.lstrip("#").strip() for line in lines[:top])
    return Rows(str(source), key, keys, header[1:], numbers, range(top + 2, len(lines) + 1), origin)
