"""Opening a source: what kind of file or frame it is, judged by its content and not by its name."""

import io
import os
import re
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import polars as pl

from microsim.base.errors import MicrosimError
from microsim.tables import sheet as limits
from microsim.tables.decoding import wide_encoding
from microsim.tables.expected import Expected
from microsim.tables.sheet import Sheet, as_text, check_size
from microsim.tables.text_files import read_text
from microsim.tables.workbooks import read_xls, read_xlsx

_FORMATS = "CSV, TSV, Excel, Stata or Parquet"
_FRAME = "The data frame (rows counted from 1)"
_READABLE = {
    "Excel": rb"PK\x03\x04",
    "old Excel": rb"\xd0\xcf\x11\xe0|\x09[\x00\x02\x04\x08][\x04\x06\x08\x10]\x00",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
}
_UNREADABLE = {
    "is compressed. Unpack it first": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf",
    "is an HDF5 file. Export its table as Parquet or CSV": rb"\x89HDF",
    f"is an SPSS file. Save it as {_FORMATS}": rb"\$FL[23]",
    f"is a PDF file. Give the table as {_FORMATS}": rb"%PDF-",
}


def open_sheet(source: Any, columns: Sequence[Expected]) -> Sheet:
    if isinstance(source, str | os.PathLike):
        return _open_file(os.fspath(source), columns)
    if isinstance(source, pl.LazyFrame):
        check_size(
            _FRAME, rows=source.select(pl.len()).collect().item(), columns=len(source.collect_schema())
        )
        source = source.collect()
    if isinstance(source, pl.DataFrame):
        check_size(_FRAME, rows=source.height, columns=source.width)
        return _typed(_FRAME, source.columns, source.get_columns())
    if "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        return _from_pandas(_FRAME, source)
    raise MicrosimError(
        f"A table must be the path of a {_FORMATS} file, or a pandas or polars DataFrame, "
        f"not {type(source).__name__}."
    )


def _open_file(name: str, columns: Sequence[Expected]) -> Sheet:
    title = None
    if not os.path.exists(name) and (parts := re.fullmatch(r"(.+\.xls[xm]?)#(.+)", name, re.IGNORECASE)):
        name, title = parts[1], parts[2]
    kind, data = _contents(name)
    try:
        if kind == "text":
            return read_text(name, data, columns)
        if kind == "Parquet":
            return _read_parquet(name, data)
        if kind == "Stata":
            return _read_stata(name, data)
        return (read_xlsx if kind == "Excel" else read_xls)(name, data, columns, title)
    except (MicrosimError, ImportError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        # Each library has its own many ways to fail on a damaged file.
        cause = str(error).partition("\n")[0][:120] or type(error).__name__
        raise MicrosimError(
            f"{name} cannot be read as {kind}, and may be damaged or cut short ({cause}). Save it again."
        ) from error


def _contents(name: str) -> tuple[str, bytes]:
    path = os.path.expanduser(name)
    if os.path.isdir(path):
        raise MicrosimError(f"{name} is a folder. Give the path of a {_FORMATS} file.")
    try:
        with open(path, "rb") as file:
            check_size(name, size=os.fstat(file.fileno()).st_size)
            parts = [file.read(4096)]
            kind, size = _kind(name, parts[0]), len(parts[0])
            # A pipe does not say how long it is.
            while size <= limits.MAX_BYTES and (part := file.read(1 << 24)):
                parts.append(part)
                size += len(part)
    except FileNotFoundError:
        folder = Path(path).parent
        beside = os.listdir(folder) if folder.is_dir() and os.access(folder, os.R_OK) else []
        near = get_close_matches(Path(path).name, beside, n=1, cutoff=0.75)
        hint = f"Did you mean '{folder / near[0]}'?" if near else "Check the path."
        raise MicrosimError(f"The file '{name}' does not exist. {hint}") from None
    except OSError as error:
        raise MicrosimError(f"{name} cannot be opened: {error.strerror}.") from None
    check_size(name, size=size)
    return kind, b"".join(parts)


def _kind(name: str, head: bytes) -> str:
    for kind, start in _READABLE.items():
        if re.match(start, head):
            return kind
    for problem, start in _UNREADABLE.items():
        if re.match(start, head):
            raise MicrosimError(f"{name} {problem}.")
    if re.search(rb"[\x00-\x08\x0e-\x19]", head) and not wide_encoding(head):
        raise MicrosimError(f"{name} is not a {_FORMATS} file, or is damaged. Save it as one of these.")
    return "text"


def _typed(name: str, headers: Sequence[str], series: Sequence[pl.Series]) -> Sheet:
    """A sheet from columns that have types of their own, less the rows that are wholly empty."""
    cells = pl.DataFrame([column.alias(str(place)) for place, column in enumerate(series)])
    rows = pl.int_range(1, cells.height + 1, eager=True)
    if cells.width > 1:
        filled = cells.select(
            pl.any_horizontal(_filled(name, dtype) for name, dtype in cells.schema.items())
        ).to_series()
        if not filled.all():
            cells, rows = cells.filter(filled), rows.filter(filled)
    return Sheet(name, headers, cells, rows)


def _filled(name: str, dtype: pl.DataType) -> pl.Expr:
    column = pl.col(name)
    if dtype == pl.String:
        return column.str.contains(r"\S").fill_null(False)
    return column.is_not_nan().fill_null(False) if dtype.is_float() else column.is_not_null()


def _from_pandas(name: str, frame: Any) -> Sheet:
    check_size(name, rows=frame.shape[0], columns=frame.shape[1])
    named = [
        (level, frame.index.get_level_values(place).to_series())
        for place, level in enumerate(frame.index.names)
        if level is not None and level not in frame.columns
    ]
    columns = [*named, *frame.items()]
    return _typed(name, [str(header) for header, _ in columns], [_series(column) for _, column in columns])


def _series(column: Any) -> pl.Series:
    if column.dtype.kind in "biuf" and not hasattr(column, "sparse"):
        return pl.Series(column.reset_index(drop=True).rename(None))
    if column.dtype == "string" or column.dtype == "str":
        return pl.Series(column.to_numpy(dtype=object, na_value=None).tolist(), dtype=pl.String)
    if column.dtype == "category":
        labels = pl.Series([*map(as_text, column.cat.categories), None], dtype=pl.String)
        return labels.gather(column.cat.codes.to_numpy().astype("int64"))
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    return pl.Series([None if missing else as_text(value) for value, missing in cells], dtype=pl.String)


def _read_parquet(name: str, data: bytes) -> Sheet:
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_metadata(io.BytesIO(data))
    unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    check_size(f"{name}, once unpacked,", size=unpacked, rows=metadata.num_rows, columns=metadata.num_columns)
    frame = pl.read_parquet(io.BytesIO(data))
    return _typed(name, frame.columns, frame.get_columns())


def _read_stata(name: str, data: bytes) -> Sheet:
    from pandas.io.stata import StataReader

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with StataReader(io.BytesIO(data), convert_dates=False, convert_categoricals=False) as reader:
            frame = reader.read()
            sets: Mapping[str, Mapping[int, str]] = reader.value_labels()
            # pandas has no public way to learn which set of labels a variable uses.
            labels = {
                place: {int(code): label for code, label in sets[used].items()}
                for place, used in enumerate(reader._lbllist)
                if used in sets
            }
    return replace(_from_pandas(name, frame), value_labels=labels)
