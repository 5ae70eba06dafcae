"""Progress reports. The library announces its work; whoever runs it decides whether to draw bars."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]
Display = Callable[[str, float], AbstractContextManager[Advance]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def showing_progress(display: Display) -> Iterator[None]:
    """Send the tasks started inside the block to `display(description, total)`."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def task(description: str, total: float) -> Iterator[Advance]:
    """Announce a piece of work, and yield a function that any thread may call with each amount done."""
    display = _display.get()
    if display is None:
        yield lambda amount: None
    else:
        with display(description, total) as advance:
            yield advance
