"""Names for people to read, and names for files."""

import os
import re
import sys
import unicodedata
from collections.abc import Iterable

from microsim.base.errors import MicrosimError

BASELINE = "baseline"
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)  # no file's name on Windows
_IDENTIFIER = re.compile("[a-z][a-z0-9_]*")
_LONGEST_BYTES = 200


def spaced(name: str) -> str:
    """'net_income' as 'net income'. Any other text is the user's own wording, and stays as it is."""
    return name.replace("_", " ") if _IDENTIFIER.fullmatch(name) else name


def heading(name: str) -> str:
    """Like `spaced`, with a capital."""
    return spaced(name).capitalize() if _IDENTIFIER.fullmatch(name) else name


def file_stems(titles: Iterable[str]) -> list[str]:
    """A plain, distinct file name for each title."""
    stems: list[str] = []
    for title in titles:
        letters = "".join(c for c in unicodedata.normalize("NFKD", title) if not unicodedata.combining(c))
        base = "_".join(re.findall("[a-z0-9]+", letters.lower()))[:80].rstrip("_") or "untitled"
        stem, copies = base, 1
        while stem in stems or _DEVICES.fullmatch(stem):
            copies += 1
            stem = f"{base}_{copies}"
        stems.append(stem)
    return stems


def check_reform_names(names: Iterable[object]) -> None:
    """A reform's name becomes NAME.h5 and NAME.policy.h5, which must be its own files on any system."""
    taken = {BASELINE: BASELINE}
    for name in names:
        if not isinstance(name, str):
            raise MicrosimError(f"A reform's name must be text, not {name!r}.")
        key = unicodedata.normalize("NFC", name).casefold()
        fault = _fault(name)
        if key in taken:
            fault = f"it would share the files of '{taken[key]}'"
        if fault:
            raise MicrosimError(f"{name!r} cannot name a reform's files: {fault}. Choose another name.")
        taken[key] = name


def _fault(name: str) -> str | None:
    if not name.strip() or not name.isprintable():
        return "it is empty, or holds a character that cannot be printed"
    if "/" in name or "\\" in name:
        return "a slash would make it a folder"
    if name.startswith("."):
        return "a dot in front would hide them"
    if name.lower().endswith(".policy"):
        return "the ending '.policy' is kept for policies"
    try:
        if len(os.fsencode(name)) > _LONGEST_BYTES:
            return "it is too long"
    except UnicodeError:
        return "this system's locale has no such letters"
    if sys.platform == "win32" and (_DEVICES.fullmatch(name) or set(name) & set('<>:"|?*')):
        return "Windows does not allow it"
    return None
