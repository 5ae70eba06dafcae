"""A table's cells as they came from a file or a frame, and the limits on its size."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from microsim.base.errors import MicrosimError

MAX_BYTES = 1_000_000_000
MAX_CELLS = 200_000_000
MAX_COLUMNS = 20_000
MAX_ROWS = 50_000_000

# A spreadsheet's column mixes numbers and text, and is held as text. These private-use characters mark
# a true number, whose decimal point is beyond doubt, and a formula that was saved without its result.
TRUE_NUMBER = "\ue000"
NO_RESULT = "\ue001"


@dataclass(frozen=True, eq=False)
class Sheet:
    """Column `i` of `cells` is named `str(i)`, since headers may be blank or repeated."""

    name: str
    headers: Sequence[str]
    cells: pl.DataFrame
    rows: pl.Series
    header_row: int | None = None
    notes: str = ""
    # Whether 1.234 is a little over one unless something in the table says otherwise.
    point_is_usual: bool = True
    # Whether text may carry the apostrophe that the CSV writer puts before a formula.
    guarded: bool = False
    # A pattern for text that could be in more than one code page.
    doubtful_text: str | None = None
    value_labels: Mapping[int, Mapping[int, str]] = field(default_factory=dict)


def located(name: str, row: int | None, column: str | None, cause: str) -> MicrosimError:
    """An error in the form that all tables share: the file, the row, the column and the cause."""
    where = ("" if row is None else f", row {row}") + ("" if column is None else f", column '{column}'")
    return MicrosimError(f"{name}{where}: {cause}")


def shown(cell: object) -> str:
    """A cell as an error quotes it: short, and with control characters spelt out."""
    text = str(cell).replace(TRUE_NUMBER, "")
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def check_size(name: str, *, size: int = 0, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    for amount, limit, unit in (
        (size, MAX_BYTES, "bytes"),
        (columns, MAX_COLUMNS, "columns"),
        (rows, MAX_ROWS, "rows"),
        (max(cells, rows * columns), MAX_CELLS, "cells"),
    ):
        if amount > limit:
            raise MicrosimError(
                f"{name} is too large: it holds at least {amount:,} {unit}, and the limit is {limit:,}. "
                "Keep only the rows and columns that are needed."
            )


def is_empty(record: Sequence[str]) -> bool:
    """Whether a row holds nothing, or only the dashes of a ruled line."""
    return not "".join(record).replace("-", "").strip() if len(record) > 1 else not "".join(record).strip()


def as_text(value: Any) -> str | None:
    """A cell of a column whose values differ in type."""
    if isinstance(value, float | np.floating):
        whole = float(value).is_integer() and abs(float(value)) < 1e15
        return None if np.isnan(value) else str(int(value)) if whole else f"{TRUE_NUMBER}{value}"
    return None if value is None else str(value)


def text_cells(records: Iterable[Sequence[str | None]], width: int) -> pl.DataFrame:
    """Records of any length as a frame of text, built in parts so that few Python objects are alive."""
    schema = {str(index): pl.String for index in range(width)}
    parts, remaining = [pl.DataFrame(schema=schema)], iter(records)
    while part := [
        [*record[:width], *[None] * (width - len(record))] for record in islice(remaining, 20_000)
    ]:
        parts.append(pl.DataFrame(dict(zip(schema, zip(*part, strict=True), strict=True)), schema=schema))
    return pl.concat(parts)
