"""Scenario scripts: finding one by name or path, and running it."""

import ast
import inspect
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from microsim.base.errors import MicrosimError, unknown
from microsim.base.resources import shipped


class Script(NamedTuple):
    """`name` is what `microsim run` takes, from any folder."""

    name: str
    path: Path
    docstring: str
    source: str


def shipped_scripts() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped("scenarios").glob("[!_.]*.py"))}


def question(script: Path) -> str:
    """The first line of a script's docstring, read without running it."""
    return (ast.get_docstring(ast.parse(script.read_bytes(), str(script))) or "").partition("\n")[0]


def find_script(name: str | os.PathLike[str]) -> Path:
    """The shipped script of this name, or else the file at this path."""
    scripts, text = shipped_scripts(), os.fspath(name)
    if text in scripts:
        return scripts[text]
    path = Path(os.path.expanduser(text))
    if os.path.isfile(path):
        return path.absolute()
    if path.suffix != ".py" and len(path.parts) <= 1:
        raise unknown("scenario", text, [*scripts, *sorted(file.name for file in Path().glob("*.py"))])
    if os.path.isdir(path):
        raise MicrosimError(f"'{text}' is a folder. Name a scenario script, or one from 'microsim list'.")
    neighbours = (
        [str(file) for file in sorted(path.parent.glob("*.py"))] if os.path.isdir(path.parent) else []
    )
    raise unknown("scenario script", text, [*neighbours, *scripts])


@contextmanager
def beside(script: Path) -> Iterator[None]:
    """Let a script import the files beside it. They come last, so that none can hide a library."""
    folder = str(script.parent)
    sys.path.append(folder)
    try:
        yield
    finally:
        sys.path.remove(folder)


def run_script(name: str | os.PathLike[str]) -> tuple[Script, dict[str, Any]]:
    """A script and what it defines. It cannot be imported afterwards, so pickles carry its code along."""
    path = find_script(name)
    try:
        source = decode_source(path.read_bytes())
        code = compile(source, str(path), "exec", dont_inherit=True)
    except OSError as error:
        raise MicrosimError(f"Cannot read {path}: {error.strerror}.") from None
    except (SyntaxError, ValueError) as error:
        if not getattr(error, "lineno", None):
            raise MicrosimError(f"{path} is not a Python script. Save it as plain text, in UTF-8.") from None
        assert isinstance(error, SyntaxError)
        raise MicrosimError(f"{path}, line {error.lineno}: SyntaxError: {error.msg}") from None
    module = ModuleType("_microsim_scenario")
    module.__file__ = str(path)
    outer = sys.modules.get(module.__name__)  # one script may load another
    sys.modules[module.__name__] = module
    try:
        with beside(path):
            exec(code, vars(module))
    finally:
        sys.modules.pop(module.__name__, None)
        if outer is not None:
            sys.modules[module.__name__] = outer
    word = os.fspath(name) if os.fspath(name) in shipped_scripts() else str(path)
    return Script(word, path, inspect.cleandoc(module.__doc__ or ""), source), vars(module)
