"""Excel workbooks: choosing the sheet, and reading the values that its cells showed when it was saved."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain, islice
from typing import Any

import polars as pl

from microsim.base.errors import MicrosimError, unknown
from microsim.tables.expected import Expected
from microsim.tables.headers import HEADER_WITHIN, find_header, matches
from microsim.tables.sheet import NO_RESULT, TRUE_NUMBER, Sheet, as_text, check_size, is_empty, text_cells

Records = Callable[[], Iterator[list[str]]]

# Real workbooks unpack to between 5 and 30 times their size.
_MAX_PACKING = 200


def read_xlsx(name: str, data: bytes, columns: Sequence[Expected], title: str | None) -> Sheet:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        check_size(f"{name}, once unpacked,", size=unpacked)
        if unpacked > max(20_000_000, _MAX_PACKING * len(data)):
            raise MicrosimError(
                f"{name} is too large once unpacked: {unpacked:,} bytes is beyond the limit of "
                f"{_MAX_PACKING} times its size. Save the table as CSV."
            )
        if "xl/workbook.xml" not in archive.namelist():
            raise MicrosimError(
                f"{name} is an archive, or a workbook other than .xlsx. "
                f"Unpack it, or save it as .xlsx or CSV."
            )
        sheets = (member for member in archive.namelist() if member.startswith("xl/worksheets/"))
        has_formulas = any(re.search(rb"<(\w+:)?f[ >/]", archive.read(member)) for member in sheets)
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it drops, none of which holds a value.
        warnings.filterwarnings("ignore", module="openpyxl")
        load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
        with closing(load(io.BytesIO(data), data_only=True)) as book:
            formulas = load(io.BytesIO(data)) if has_formulas else None
            pages: dict[str, Records] = {
                page.title: partial(_xlsx_records, page, formulas and formulas[page.title])
                for page in book.worksheets
                if page.sheet_state == "visible" or title is not None
            }
            return _choose(name, pages, columns, title)


def _xlsx_records(values: Any, formulas: Any) -> Iterator[list[str]]:
    # Some programs write a wrong extent, which would cut the table short.
    values.reset_dimensions()
    if formulas is None:
        for row in values.iter_rows(values_only=True):
            yield [as_text(value) or "" for value in row]
        return
    formulas.reset_dimensions()
    for row, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        yield [
            NO_RESULT
            if cell.value is None and cell.data_type == "n" and source.data_type == "f"
            else as_text(cell.value) or ""
            for cell, source in zip(row, written, strict=True)
        ]


def read_xls(name: str, data: bytes, columns: Sequence[Expected], title: str | None) -> Sheet:
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in data:
        raise MicrosimError(f"{name} is protected by a password. Save a copy without one.")
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_DATE:
            return str(xlrd.xldate_as_datetime(cell.value, book.datemode))
        return as_text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value) or ""

    def records(page: Any) -> Iterator[list[str]]:
        return ([text(cell) for cell in row] for row in page.get_rows())

    pages: dict[str, Records] = {
        page.name: partial(records, page)
        for page in book.sheets()
        if not page.visibility or title is not None
    }
    return _choose(name, pages, columns, title)


def _choose(name: str, pages: dict[str, Records], columns: Sequence[Expected], title: str | None) -> Sheet:
    """Read the sheet that was asked for, or else the only one that has the columns."""
    if title is not None:
        if title not in pages:
            raise unknown(f"sheet of {name}:", title, pages)
        pages = {title: pages[title]}
    required = {column.name for column in columns if column.required}
    ranks, starts = {}, {}
    for page, records in pages.items():
        top = list(islice(records(), HEADER_WITHIN))
        if (found := find_header(top, columns)) is not None:
            named = matches(top[found[0]], columns)
            starts[page] = found[0]
            ranks[page] = (required <= named and (bool(named) or not columns), len(named))
    if not ranks:
        raise MicrosimError(
            f"{name} has no sheet with a header in its first {HEADER_WITHIN} rows. Add a row of column names."
        )
    fitting = [page for page, rank in ranks.items() if rank[0]]
    if len(fitting) > 1:
        raise MicrosimError(
            f"{name} has several sheets that could be the table: {', '.join(map(repr, fitting))}. "
            f"Name one after the file, as in '{name}#{fitting[0]}'."
        )
    page = max(ranks, key=ranks.__getitem__)
    return _read_page(f"{name}, sheet '{page}'", pages[page](), starts[page])


def _read_page(name: str, records: Iterator[list[str]], start: int) -> Sheet:
    *above, headers = islice(records, start + 1)
    headers = [header.replace(TRUE_NUMBER, "") for header in headers]
    while not headers[-1].strip():
        headers.pop()
    rows: list[int] = []

    def filled() -> Iterator[list[str]]:
        seen = 0
        for row, record in enumerate(records, start + 2):
            seen += len(record)
            check_size(name, rows=row, cells=seen)
            if not is_empty(record[: len(headers)]):
                rows.append(row)
                check_size(name, rows=len(rows), columns=len(headers))
                yield record

    cells = text_cells(filled(), len(headers))
    notes = "\n".join(cell.lstrip("#").strip() for cell in chain(*above) if cell.startswith("#"))
    return Sheet(name, headers, cells, pl.Series(rows, dtype=pl.Int64), start + 1, notes, False)
