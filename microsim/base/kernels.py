"""How numerical kernels are compiled: once, cached on disk, and free of the interpreter lock."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math: a household's result must not depend on whether it falls in a vector lane or a remainder.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function on first use."""
    try:
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the installation nor the home folder can hold a cache
        return cast(Function, numba.njit(**_OPTIONS)(function))
    # Numba watches only a kernel's own file, and would keep old code for what it calls in other files.
    with suppress(AttributeError):
        index, folder = compiled._cache._cache_file, Path(function.__code__.co_filename).parent
        index._source_stamp = (index._source_stamp, _digest(folder), _digest(Path(__file__).parent))
    return cast(Function, compiled)


@cache
def _digest(folder: Path) -> int:
    """Of the files in a folder that hold compiled code."""
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return zlib.crc32(b"".join(source for source in sources if b"@kernel" in source or b"@inlined" in source))


def inlined(function: Function) -> Function:
    """Compile a small function into each kernel that calls it, so that loops around it can vectorise."""
    # Such a function allocates nothing. Counting references to its arrays would cost more than its work.
    options: dict[str, Any] = {**_OPTIONS, "forceinline": True, "_nrt": False}
    return cast(Function, numba.njit(**options)(function))
