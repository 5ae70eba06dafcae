"""A record of every evaluation, so that an interrupted estimation resumes.

The search is deterministic, so a second run asks for the same points and finds them here. The file has a
line of JSON for the problem and then one for each point.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from microsim.base.errors import MicrosimError
from microsim.storage.atomic import PathLike, completed

FORMAT, VERSION = "microsim estimation journal", 1
_LONGEST_HEADER = 2**26

Outcome = list[float] | str  # the figures at a point, or why there are none


class Journal:
    """Outcomes by point. `path` is a .jsonl file, a folder with a file for each problem, or None."""

    def __init__(self, path: PathLike | None, problem: Mapping[str, Any], width: int) -> None:
        self.outcomes: dict[tuple[float, ...], Outcome] = {}
        self.path = None if path is None else Path(path).expanduser()
        if self.path is None:
            return
        problem = json.loads(json.dumps(problem))
        if os.path.isdir(self.path) or not (self.path.suffix == ".jsonl" or os.path.exists(self.path)):
            digest = hashlib.sha256(json.dumps(problem, sort_keys=True).encode()).hexdigest()
            self.path /= f"journal-{digest[:12]}.jsonl"
        if os.path.exists(self.path) and os.path.getsize(self.path):
            self._read(self.path, problem, width)
        else:
            with completed(self.path) as temporary:
                header = {"format": FORMAT, "version": VERSION, "problem": problem}
                temporary.write_text(f"{json.dumps(header)}\n", encoding="utf-8")

    def add(self, point: tuple[float, ...], outcome: Outcome) -> None:
        self.outcomes[point] = outcome
        self._append(
            json.dumps({"point": point, "error" if isinstance(outcome, str) else "figures": outcome})
        )

    def _append(self, line: str) -> None:
        if self.path is None:
            return
        try:
            with open(self.path, "a", encoding="utf-8") as file:
                file.write(f"{line}\n")
        except OSError as error:
            raise MicrosimError(
                f"Cannot add to the journal {self.path}: {error.strerror}. Mend that, and run it again."
            ) from None

    def _read(self, path: Path, problem: dict[str, Any], width: int) -> None:
        try:
            with open(path, "rb") as file:
                line = file.readline(_LONGEST_HEADER)
                _check(path, line, problem)
                for line in file:
                    with suppress(ValueError, KeyError, TypeError):  # a line torn by a kill is done again
                        entry = json.loads(line)
                        outcome = str(entry["error"]) if "error" in entry else [*map(float, entry["figures"])]
                        if isinstance(outcome, str) or len(outcome) == width:
                            self.outcomes[tuple(map(float, entry["point"]))] = outcome
        except OSError as error:
            raise MicrosimError(f"Cannot read the journal {path}: {error.strerror}.") from None
        if not line.endswith(b"\n"):
            self._append("")


def _check(path: Path, line: bytes, problem: dict[str, Any]) -> None:
    try:
        header = json.loads(line)
        version, theirs = header["version"], dict(header["problem"])
        known = header["format"] == FORMAT
    except (ValueError, KeyError, TypeError):
        known = False
    if not known:
        raise MicrosimError(f"{path} is not the journal of an estimation. Name another file.")
    if version != VERSION:
        raise MicrosimError(f"The journal {path} is of format {version}. Upgrade microsim to resume it.")
    if differing := [part for part in problem if problem[part] != theirs.get(part)]:
        raise MicrosimError(
            f"The journal {path} belongs to another problem: it differs in the {differing[0]}. "
            "Name another file, or delete this one to start afresh."
        )
