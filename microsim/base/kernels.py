"""How numerical kernels are compiled: once, cached on disk, and free of the interpreter lock.

Numba refreshes a cached kernel only when the kernel's own file changes. After editing a function that
kernels in other files inline, delete the `__pycache__` folders.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math: a household's result must not depend on whether it falls in a vector lane or a remainder.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function on first use."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the installation nor the home folder can hold a cache
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a small function into each kernel that calls it, so that loops around it can vectorise."""
    # Such a function allocates nothing. Counting references to its arrays would cost more than its work.
    options: dict[str, Any] = {**_OPTIONS, "forceinline": True, "_nrt": False}
    return cast(Function, numba.njit(**options)(function))
