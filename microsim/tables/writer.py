"""The one CSV writer, whose files are safe to open in a spreadsheet."""

import os
from typing import IO, Any

import polars as pl

# Spreadsheets run a cell that starts with one of these. An apostrophe in front makes it text.
FORMULA_START = r"'*\s*[=+\-@\t\r]"


def guarded(frame: pl.DataFrame) -> pl.DataFrame:
    """The frame with an apostrophe before each header and text that a spreadsheet would run."""

    def guard(text: Any) -> Any:
        return text.cast(pl.String).str.replace(f"^({FORMULA_START})", "'${1}")

    texts = [name for name, dtype in frame.schema.items() if dtype in (pl.String, pl.Categorical, pl.Enum)]
    safe = frame.with_columns(guard(frame.get_column(name)) for name in texts)
    safe.columns = guard(pl.Series(frame.columns, dtype=pl.String)).to_list()
    return safe


def write_csv(
    frame: pl.DataFrame,
    target: str | os.PathLike[str] | IO[Any],
    *,
    header: bool = True,
    separator: str = ",",
) -> None:
    """Write a frame to a path or an open file. To write in parts, pass `header=False` after the first."""
    if isinstance(target, str | os.PathLike):
        with open(target, "wb") as file:
            guarded(frame).write_csv(file, include_header=header, separator=separator)
    else:
        guarded(frame).write_csv(target, include_header=header, separator=separator)


def csv_text(frame: pl.DataFrame) -> str:
    """The text that `write_csv` would write, for printing."""
    return guarded(frame).write_csv()
