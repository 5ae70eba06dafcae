"""Progress bars, drawn on standard error and only when it is a terminal."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from microsim.base.progress import Advance, showing_progress


class _Bars:
    """One bar for each open task. They vanish when done, and leave the screen to the results."""

    def __init__(self) -> None:
        self._progress: Any = None

    @contextmanager
    def __call__(self, description: str, total: float) -> Iterator[Advance]:
        outermost = self._progress is None
        progress = self._progress = self._progress or _new_progress()
        bar = progress.add_task(description, total=total)
        try:
            with progress if outermost else nullcontext():
                yield lambda amount: progress.advance(bar, amount)
        finally:
            if outermost:
                self._progress = None
            else:
                progress.remove_task(bar)


def _new_progress() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        # Redirected output belongs in the user's file, and not on the terminal with the bars.
        redirect_stdout=sys.stdout.isatty(),
    )


def progress_bars() -> AbstractContextManager[None]:
    return showing_progress(_Bars()) if sys.stderr.isatty() else nullcontext()
