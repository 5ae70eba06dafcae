"""A digest of a plug-in's code, so that a policy solved under one version is refused under another."""

import hashlib
import inspect
from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Number
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from microsim.base.parameters import Component, Declaration


def fingerprint(subject: Any, *facts: Any) -> str:
    """Covers a class or function, and the data and helpers that it uses from its own file or package.

    It is the same in every process and wherever the file lies, and ignores comments and parameters' values.
    It differs between versions of Python, which errs on the safe side.
    """
    home = (getattr(getattr(subject, "func", subject), "__module__", None) or "").partition(".")[0]
    if home == "microsim":  # shipped modules keep their digest, so that saved policies stay usable
        parts = [subject.__qualname__, *_parts(facts, home, set())]
    else:
        parts = list(_parts((subject, facts), home, set()))
    return hashlib.sha256("\0".join(parts).encode(errors="backslashreplace")).hexdigest()[:12]


def _parts(value: Any, home: str, seen: set[int]) -> Iterator[str]:
    if value is None or isinstance(value, Number | str | bytes | np.generic):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield from sorted("".join(_parts(item, home, seen)) for item in value)
    elif isinstance(value, Component):
        yield repr(value.values())
    elif id(value) not in seen:
        for member in _members(value, home):
            yield from _parts(member, home, seen | {id(value)})


def _members(value: Any, home: str) -> list[Any]:
    value = getattr(getattr(value, "_dispatcher", value), "py_func", value)  # through Numba's wrappers
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, staticmethod | classmethod | property):
        return [value.fget if isinstance(value, property) else value.__func__]
    if (getattr(value, "__module__", None) or "").partition(".")[0] != home:
        return [getattr(value, "__name__", type(value).__name__)]
    if isinstance(value, FunctionType):
        used = [value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__]
        return [value.__code__, used, [_contents(cell) for cell in value.__closure__ or ()]]
    if inspect.isclass(value):
        body = {name: item for name, item in vars(value).items() if not name.startswith(("__", "_declared"))}
        return [
            {name: item for name, item in body.items() if not isinstance(item, Declaration)},
            value.__bases__,
        ]
    return [type(value), getattr(value, "__dict__", None)]


def _names(code: CodeType) -> list[str]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))
    return sorted({*code.co_names, *inner})


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # a variable that has yet to be assigned
        return None
