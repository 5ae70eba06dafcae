"""What every microsim HDF5 file shares: its stamp, and safe ways to create and open it."""

import errno
import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import Enum
from numbers import Integral
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from microsim.base.errors import MicrosimError, suggestion
from microsim.storage.atomic import PathLike, completed, uninterrupted

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PREFIX = "microsim "


class Sink(io.FileIO):
    """A new file that hides failed writes from HDF5, until `check` raises them.

    After a failed write HDF5 cannot close its file: it prints errors, and may crash the process at exit.
    For the same reason no Ctrl-C may land in these methods, so use HDF5 on it inside `uninterrupted`.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "x+")
        self._failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self._failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error.with_traceback(None)
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error.with_traceback(None)
        return size or 0

    def check(self) -> None:
        if self._failure is not None:
            raise OSError(self._failure.errno, self._failure.strerror, self.name)


@contextmanager
def stamped_file(sink: Sink, kind: str, version: int) -> Iterator[h5py.File]:
    """An HDF5 file on `sink` that says what it is. It is closed however the block ends."""
    file = None
    try:
        with uninterrupted():
            # The 1.8 layout is the first with checksums on its headers, and old libraries can read it.
            file = h5py.File(sink, "w", libver=("v108", "v108"), rdcc_nbytes=0)
            file.attrs["format"] = _PREFIX + kind
            file.attrs["format_version"] = version
        yield file
    finally:
        with uninterrupted():
            if file is not None:
                file.close()
    sink.check()


@contextmanager
def create_file(path: PathLike, kind: str, version: int = 1) -> Iterator[h5py.File]:
    """Write a file that appears at `path` only when complete. Ctrl-C waits for the block, then undoes it."""
    with (
        completed(path) as temporary,
        Sink(temporary) as sink,
        uninterrupted(),
        stamped_file(sink, kind, version) as file,
    ):
        yield file


def open_bytes(path: PathLike, kind: str) -> io.FileIO:
    """The file at `path`, or an error that says why it cannot be read."""
    source = Path(path).expanduser()
    try:
        if source.is_dir():
            names = sorted(file.name for file in source.glob("*.h5"))
            inside = f" It holds {', '.join(names[:12])}." if names else ""
            raise MicrosimError(f"'{path}' is a folder, not a {kind} file.{inside}")
        if source.exists() and not source.is_file():
            raise MicrosimError(f"'{path}' is not an ordinary file, so it is not a {kind}.")
        return source.open("rb", buffering=0)
    except OSError as error:
        if error.errno != errno.ENOENT:
            raise MicrosimError(f"Cannot read the {kind} '{path}': {error.strerror}.") from None
    names = sorted(file.name for file in source.parent.glob("*.h5"))
    hint = suggestion(source.name, names) if names else "Check the path."
    raise MicrosimError(f"The {kind} file '{path}' does not exist. {hint}")


@contextmanager
def open_file(path: PathLike, kind: str, version: int = 1) -> Iterator[h5py.File]:
    """Read a file of this kind, and of this format version or an earlier one."""
    with open_bytes(path, kind) as source, reading(source, path, kind, version) as file:
        yield file


@contextmanager
def reading(source: io.FileIO, path: PathLike, kind: str, version: int) -> Iterator[h5py.File]:
    """`open_file` for bytes already open. A part found missing or unreadable in the block is explained."""
    try:
        file = h5py.File(source, "r", rdcc_nbytes=0)
    except (OSError, ValueError, OverflowError):
        source.seek(0)
        if _SIGNATURE.startswith(source.read(len(_SIGNATURE))):
            raise MicrosimError(
                f"'{path}' is truncated or damaged. Copy it again, or repeat the run that wrote it."
            ) from None
        raise MicrosimError(f"'{path}' is not an HDF5 file, so it is not a microsim {kind}.") from None
    try:
        with file:
            _check_stamp(file, path, kind, version)
            yield file
    except MicrosimError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise damaged(path, kind, str(error).strip("'\"")) from error


def damaged(path: PathLike, kind: str, detail: str) -> MicrosimError:
    return MicrosimError(
        f"The {kind} '{path}' is damaged ({detail}). Copy it again, or repeat the run that wrote it."
    )


def _check_stamp(file: h5py.File, path: PathLike, kind: str, version: int) -> None:
    found = text(file.attrs.get("format", ""))
    if not found.startswith(_PREFIX):
        raise MicrosimError(f"'{path}' is an HDF5 file, but not a microsim {kind}: it has no such stamp.")
    if found != _PREFIX + kind:
        raise MicrosimError(f"'{path}' is a {found}, not a {kind}. Give the path of a {kind} file.")
    written = file.attrs["format_version"]
    if not isinstance(written, Integral) or written < 1:
        raise damaged(path, kind, f"its format version is '{written}'")
    if int(written) > version:
        raise MicrosimError(
            f"'{path}' has {kind} format version {written}, which is newer than this release reads "
            f"(up to {version}). Upgrade microsim."
        )


def text(attribute: object) -> str:
    """A string attribute, whichever way the program that last wrote it stores strings."""
    # h5py lets invalid UTF-8 through as surrogates, which encoding refuses.
    return (attribute if isinstance(attribute, bytes) else str(attribute).encode()).decode()


def plain(value: Any) -> Any:
    """`value` in the types that JSON has. What has no such form is described in words."""
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(plain(key)): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    return str(value)


def to_json(value: Any) -> str:
    return json.dumps(plain(value))
