"""Files that take their name only when they are complete."""

import errno
import os
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from microsim.base.errors import MicrosimError
from microsim.storage.scratch import scratch_folder

PathLike = str | os.PathLike[str]

_REMEDIES = {
    errno.ENOSPC: "the disk is full. Free some space, or choose a folder on another disk",
    errno.EDQUOT: "your disk quota is used up. Free some space, or choose a folder on another disk",
    errno.EFBIG: "the file is larger than this disk or account allows. Choose a smaller size or another disk",
    errno.EACCES: "permission is denied. Choose a folder that you may write to",
    errno.EPERM: "permission is denied. Choose a folder that you may write to",
    errno.EROFS: "the disk is read-only. Choose a folder that you may write to",
    errno.EEXIST: "a file stands where a folder is needed. Choose another path",
    errno.ENOTDIR: "a file stands where a folder is needed. Choose another path",
    errno.EISDIR: "it is a folder. Give the name of a file",
}


@contextmanager
def explaining_write_errors(path: PathLike, only_in: Path | None = None) -> Iterator[None]:
    """Turn the system's refusal to write `path` into an error that names the cause and the remedy.

    Around a caller's code, `only_in` is the folder that it writes in; its other errors pass unchanged.
    """
    try:
        yield
    except OSError as error:
        no_room = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        if only_in and not no_room and not str(error.filename).startswith(str(only_in)):
            raise
        cause = _REMEDIES.get(error.errno or 0) or error.strerror or str(error)
        raise MicrosimError(f"Cannot write '{path}': {cause}.") from None


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and requests to terminate until a short block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    handlers = {number: handler for number, handler in handlers.items() if handler is not None}
    try:
        for number in handlers:
            signal.signal(number, lambda caught, frame: received.append(caught))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


def require_space(path: PathLike, size: float, what: str) -> None:
    """Refuse `what` at once if the disk that holds `path` has fewer than `size` bytes free."""
    target = Path(path).expanduser().resolve()
    free = shutil.disk_usage(next(folder for folder in target.parents if folder.exists())).free
    if size > free:
        raise MicrosimError(
            f"Cannot write '{path}': {what} needs at least {in_bytes(size)} and the disk has "
            f"{in_bytes(free)} of space free. Choose a smaller size, or a folder on another disk."
        )


def in_bytes(size: float) -> str:
    """A size for people to read, such as '1.2 GB'."""
    units = ("bytes", "kB", "MB", "GB", "TB")
    power = sum(size >= 1000**step for step in range(1, len(units)))
    return f"{size / 1000**power:,.{min(power, 1)}f} {units[power]}"


@contextmanager
def completed(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, whose file replaces `path` in one step if the block succeeds.

    Missing folders are made. The temporary name has no meaningful suffix, so tell writers the format.
    """
    with ExitStack() as stack:
        with explaining_write_errors(path):
            target = Path(os.path.realpath(Path(path).expanduser()))
            if target.is_dir():
                raise IsADirectoryError(errno.EISDIR, "")
            if target.exists() and not target.is_file():
                raise MicrosimError(
                    f"Cannot write '{path}': it is not an ordinary file. Choose another path."
                )
            scratch = stack.enter_context(scratch_folder(target.parent))
        temporary = scratch / "unfinished"
        with explaining_write_errors(path, only_in=scratch):
            yield temporary
        with explaining_write_errors(path):
            # Without this, a power cut could leave the name on a file whose unwritten parts read as zeros.
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
            os.replace(temporary, target)
