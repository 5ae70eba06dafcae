"""Writes a panel's rows for other programs, a batch at a time, so that memory does not grow with them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl

from microsim.base.errors import MicrosimError
from microsim.base.progress import task
from microsim.storage.atomic import PathLike, completed
from microsim.storage.columns import Column, polars_type
from microsim.storage.hdf5 import to_json
from microsim.storage.stata import StataFile
from microsim.tables.writer import write_csv


def export_rows(
    path: PathLike,
    columns: Sequence[Column],
    batches: Callable[[list[str]], Iterator[pl.DataFrame]],
    length: int,
    metadata: Mapping[str, Any],
) -> None:
    """Write the `length` rows that `batches(names)` yields, in the format that the suffix of `path` names."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".parquet", ".csv", ".dta"):
        raise MicrosimError(f"Cannot export to '{path}'. End the name with .parquet, .csv or .dta (Stata).")
    with completed(path) as temporary, temporary.open("wb") as file, task("Exporting", length) as advance:

        def frames() -> Iterator[pl.DataFrame]:
            for frame in batches([column.name for column in columns]):
                yield frame
                advance(frame.height)

        if suffix == ".parquet":
            _write_parquet(file, columns, frames(), metadata)
        elif suffix == ".csv":
            _write_csv(file, frames())
        else:
            StataFile(columns, batches, length).write(file, frames())


def _write_csv(file: BinaryIO, frames: Iterable[pl.DataFrame]) -> None:
    for number, frame in enumerate(frames):
        # Python does the writing, because polars drops the error number that tells of a full disk.
        text = BytesIO()
        write_csv(frame, text, header=number == 0)
        file.write(text.getbuffer())


def _write_parquet(
    file: BinaryIO, columns: Sequence[Column], frames: Iterable[pl.DataFrame], metadata: Mapping[str, Any]
) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    bare = pl.DataFrame(schema={column.name: polars_type(column) for column in columns}).to_arrow().schema
    fields = [
        field.with_metadata(
            {**(field.metadata or {}), "unit": column.unit, "description": column.description}
        )
        for field, column in zip(bare, columns, strict=True)
    ]
    schema = pa.schema(fields, metadata={"microsim": to_json(metadata)})
    with pq.ParquetWriter(file, schema, compression="zstd") as writer:
        for frame in frames:
            writer.write_table(pa.Table.from_arrays(frame.to_arrow().columns, schema=schema))
