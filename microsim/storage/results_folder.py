"""A folder of results that changes only when a whole run has succeeded."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from microsim.base.errors import MicrosimError
from microsim.storage.atomic import PathLike, explaining_write_errors, uninterrupted
from microsim.storage.scratch import PATTERN, scratch_folder, try_lock

_LOCK = ".microsim.lock"
_READY = ".microsim-ready"


@contextmanager
def results_folder(path: PathLike) -> Iterator[Path]:
    """Yield a hidden folder to write a run's files in. They move into `path` if the block succeeds.

    Files of the same names are replaced and others stay. A second run into `path` is refused while this one
    lives. If a run is killed between its last few renames, the next one finishes them before it starts.
    """
    folder = Path(path).expanduser().absolute()
    made = [parent for parent in (folder, *folder.parents) if not os.path.lexists(parent)]
    with ExitStack() as stack:
        for parent in reversed(made):
            stack.callback(_remove_if_empty, parent)
        with explaining_write_errors(path):
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_only_writer(folder))
            scratch = stack.enter_context(scratch_folder(folder))
            _publish(folder, scratch)
            staging = scratch / "results"
            staging.mkdir()
        try:
            with explaining_write_errors(path, only_in=staging):
                yield staging
        except MicrosimError as error:
            error.args = (str(error).replace(str(staging), str(Path(path))),)
            raise
        with explaining_write_errors(path):
            _check_destinations(staging, folder)
            with uninterrupted():
                staging.rename(folder / _READY)
                _publish(folder, scratch)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def _only_writer(folder: Path) -> Iterator[None]:
    lock = folder / _LOCK
    while True:
        with lock.open("ab", buffering=0) as file:
            if try_lock(file) is False:
                raise MicrosimError(
                    f"Another run is writing to '{folder}'. Wait for it to end, or choose another folder."
                )
            # The last holder deletes the file as it leaves, and a lock on a deleted file keeps nobody out.
            if os.fstat(file.fileno()).st_nlink == 0:
                continue
            try:
                yield
            finally:
                with suppress(OSError):
                    lock.unlink()
            return


def _files(folder: Path) -> list[Path]:
    """Relative paths, with pages last: once the new report is there, so is everything that it describes."""
    found = [file.relative_to(folder) for file in folder.rglob("*") if file.is_file()]
    # A worker that was killed may have left a working folder behind.
    found = [file for file in found if not any(parent.match(PATTERN) for parent in file.parents)]
    return sorted(found, key=lambda file: (file.suffix == ".html", file))


def _check_destinations(staging: Path, folder: Path) -> None:
    """Find what would stop a rename before making the first."""
    for file in _files(staging):
        target = folder / file
        parent = next(parent for parent in target.parents if os.path.lexists(parent))
        with explaining_write_errors(target):
            for fault, code in (
                (target.is_dir(), errno.EISDIR),
                (not parent.is_dir(), errno.ENOTDIR),
                (not os.access(parent, os.W_OK | os.X_OK), errno.EACCES),
            ):
                if fault:
                    raise OSError(code, os.strerror(code))
            if parent.stat().st_dev != staging.stat().st_dev:
                raise OSError(errno.EXDEV, "its folder is on another disk than the rest of the results")


def _publish(folder: Path, scratch: Path) -> None:
    ready = folder / _READY
    if not ready.is_dir():
        return
    files = _files(ready)
    for number, file in enumerate(files):
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        # A second link puts off freeing a large old file, which is slow, until after the renames.
        with suppress(OSError):
            os.link(folder / file, scratch / f"replaced-{number}")
    for file in files:
        os.replace(ready / file, folder / file)
    shutil.rmtree(ready)
