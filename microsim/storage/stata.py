"""Streams rows into a Stata file of format 118 (Stata 14 and later).

pandas and ReadStat's Python binding need the whole table in memory, which a large panel does not allow.
"""

import re
import struct
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, count
from typing import BinaryIO, NamedTuple

import numpy as np
import polars as pl

from microsim.base.errors import MicrosimError, MicrosimWarning
from microsim.storage.columns import Column


class _Type(NamedTuple):
    code: int
    dtype: str
    display: str
    least: float
    missing: float  # Stata reads this value, and all above it, as missing.


_BYTE = _Type(65530, "<i1", "%8.0g", -127, 101)
_INT = _Type(65529, "<i2", "%8.0g", -32_767, 32_741)
_LONG = _Type(65528, "<i4", "%12.0g", -2_147_483_647, 2_147_483_621)
_DOUBLE = _Type(65526, "<f8", "%10.0g", -(2.0**1023), 2.0**1023)
_LONGEST_NAME, _LONGEST_VARIABLE_LABEL, _LONGEST_VALUE_LABEL = 32, 80, 32_000
_RESERVED = re.compile(
    r"_(all|b|coef|cons|n|N|pi|pred|r_\w+|rc|se|skip)|byte|double|float|if|in|int|long|str(\d+|L)|using|with"
)


class StataFile:
    """Chooses Stata's names and types for the columns, which takes a first pass over the integers."""

    def __init__(
        self, columns: Sequence[Column], batches: Callable[[list[str]], Iterator[pl.DataFrame]], length: int
    ) -> None:
        self._columns, self._length = columns, length
        self._names = _variable_names([column.name for column in columns])
        self._types = [_variable_type(column, batches) for column in columns]

    def write(self, file: BinaryIO, frames: Iterable[pl.DataFrame]) -> None:
        sizes = _tag("K", struct.pack("<H", len(self._columns))) + _tag("N", struct.pack("<Q", self._length))
        header = _tag("release", b"118") + _tag("byteorder", b"LSF") + sizes
        file.write(
            b"<stata_dta>" + _tag("header", header + _tag("label", bytes(2)) + _tag("timestamp", bytes(1)))
        )
        # The map gives the position of each section. It is filled in last.
        positions = [0, file.tell()]
        file.write(_tag("map", bytes(14 * 8)))
        for name, content in self._descriptions().items():
            positions.append(file.tell())
            file.write(_tag(name, content))
        positions.append(file.tell())
        file.write(b"<data>")
        for frame in frames:
            file.write(self._records(frame).view(np.uint8).data)
        file.write(b"</data>")
        labels = b"".join(map(_value_labels, self._names, self._columns))
        for section in (_tag("strls", b""), _tag("value_labels", labels), b"</stata_dta>"):
            positions.append(file.tell())
            file.write(section)
        positions.append(file.tell())
        file.seek(positions[1])
        file.write(_tag("map", struct.pack("<14Q", *positions)))

    def _descriptions(self) -> dict[str, bytes]:
        named = list(zip(self._names, self._columns, strict=True))
        return {
            "variable_types": b"".join(struct.pack("<H", kind.code) for kind in self._types),
            "varnames": _padded(self._names, 129),
            "sortlist": bytes(2 * (len(named) + 1)),
            "formats": _padded((kind.display for kind in self._types), 57),
            "value_label_names": _padded((name if column.labels else "" for name, column in named), 129),
            "variable_labels": _padded((_variable_label(name, column) for name, column in named), 321),
            "characteristics": b"",
        }

    def _records(self, frame: pl.DataFrame) -> np.ndarray:
        fields = list(zip(self._names, self._types, strict=True))
        records = np.empty(frame.height, [(name, kind.dtype) for name, kind in fields])
        for (name, kind), values in zip(fields, frame.get_columns(), strict=True):
            numbers = values.to_physical().cast(pl.Float64)
            beyond = numbers.abs() >= _DOUBLE.missing
            if beyond.any():
                message = f"Stata has no infinity, so such values of '{values.name}' are written as missing."
                warnings.warn(message, MicrosimWarning, stacklevel=2)
                numbers = numbers.set(beyond.fill_null(False), None)
            records[name] = numbers.fill_null(kind.missing).to_numpy()
        return records


def _tag(name: str, content: bytes) -> bytes:
    return b"<%b>%b</%b>" % (name.encode(), content, name.encode())


def _padded(texts: Iterable[str], width: int) -> bytes:
    return b"".join(text.encode().ljust(width, b"\0") for text in texts)


def _variable_names(names: Sequence[str]) -> list[str]:
    """Names that Stata accepts. One that is already valid never changes."""

    def valid(name: str) -> str:
        word = "".join(letter if letter.isalpha() or letter in "0123456789" else "_" for letter in name)
        return (f"_{word}" if word[0].isdigit() or _RESERVED.fullmatch(word) else word)[:_LONGEST_NAME]

    chosen = {name: name for name in names if valid(name) == name}
    changed = [name for name in names if name not in chosen]
    for name in changed:
        endings = ("" if number == 1 else f"_{number}" for number in count(1))
        candidates = (valid(name)[: _LONGEST_NAME - len(ending)] + ending for ending in endings)
        chosen[name] = next(candidate for candidate in candidates if candidate not in chosen.values())
    if changed:
        pairs = ", ".join(f"'{name}' is '{chosen[name]}'" for name in changed)
        warnings.warn(f"To meet Stata's rules for names, {pairs}.", MicrosimWarning, stacklevel=2)
    return [chosen[name] for name in names]


def _variable_type(column: Column, batches: Callable[[list[str]], Iterator[pl.DataFrame]]) -> _Type:
    """The narrowest type that holds every value exactly, clear of Stata's codes for missing values."""
    if column.dtype.kind == "f":
        return _DOUBLE
    extremes = [0, len(column.labels or ())]
    if column.labels is None and column.dtype.kind != "b":
        for frame in batches([column.name]):
            extremes += [frame.min().item() or 0, frame.max().item() or 0]
    for kind in (_BYTE, _INT, _LONG):
        if kind.least <= min(extremes) and max(extremes) < kind.missing:
            return kind
    if abs(widest := max(extremes, key=abs)) > 2**53:
        raise MicrosimError(
            f"Column '{column.name}' holds {widest}, which Stata would round. Export to Parquet or CSV."
        )
    return _DOUBLE._replace(display="%17.0f")


def _variable_label(name: str, column: Column) -> str:
    before = "" if name == column.name else f"{column.name}: "
    unit = f" ({column.unit})" if column.unit else ""
    text = (before + column.description)[: max(0, _LONGEST_VARIABLE_LABEL - len(unit))].rstrip(": ")
    return (text + unit).strip()[:_LONGEST_VARIABLE_LABEL]


def _value_labels(name: str, column: Column) -> bytes:
    if column.labels is None:
        return b""
    texts = [label.encode() + b"\0" for label in column.labels]
    if max(map(len, texts)) > _LONGEST_VALUE_LABEL:
        raise MicrosimError(f"A label of '{column.name}' is too long for Stata. Export to Parquet or CSV.")
    *starts, size = accumulate(map(len, texts), initial=0)
    table = np.array([len(texts), size, *starts, *range(len(texts))], "<i4").tobytes() + b"".join(texts)
    return _tag("lbl", struct.pack("<i", len(table)) + _padded([name], 129) + bytes(3) + table)
