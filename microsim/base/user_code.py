"""Running a user's Python file: a scenario script or a tax module."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType

from microsim.base.errors import MicrosimError


@contextmanager
def beside(script: Path) -> Iterator[None]:
    """Let a script import the files beside it. They come last, so that none can hide a library."""
    folder = str(script.parent)
    sys.path.append(folder)
    try:
        yield
    finally:
        sys.path.remove(folder)


def run_file(path: Path, name: str, kind: str) -> tuple[ModuleType, str]:
    """The file as a module, and its text. It cannot be imported afterwards, so pickles carry its code."""
    try:
        source = decode_source(path.read_bytes())
        code = compile(source, str(path.absolute()), "exec", dont_inherit=True)
    except OSError as error:
        raise MicrosimError(f"Cannot read the {kind} {path}: {error.strerror}.") from None
    except (SyntaxError, ValueError) as error:
        if isinstance(error, SyntaxError) and error.lineno:
            raise MicrosimError(f"{path}, line {error.lineno}: SyntaxError: {error.msg}") from None
        raise MicrosimError(f"{path} is not a Python script. Save it as plain text, in UTF-8.") from None
    module = ModuleType(name)
    module.__file__ = code.co_filename
    outer = sys.modules.get(name)  # one file may load another
    sys.modules[name] = module
    try:
        with beside(path.absolute()):
            exec(code, vars(module))
    finally:
        sys.modules.pop(name, None)
        if outer is not None:
            sys.modules[name] = outer
    return module, source
