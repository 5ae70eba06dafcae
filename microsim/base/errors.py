"""The one error that users see, and help with mistyped names."""

from collections.abc import Iterable
from difflib import get_close_matches


class MicrosimError(ValueError):
    """Bad input or a faulty model. The message names the cause and the remedy."""


class MicrosimWarning(UserWarning):
    """A result that deserves a second look, such as agents leaving the grid."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists the names when none is near."""
    names = list(dict.fromkeys(known))
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = [by_lower_case[match] for match in get_close_matches(name.lower(), by_lower_case, n=1)]
    nearest = nearest or [candidate for candidate in names if name and name.lower() in candidate.lower()]
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    if not names:
        return "There are none."
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    return f"Choose from: {', '.join(names[:12])}{more}."


def unknown(kind: str, name: object, known: Iterable[str]) -> MicrosimError:
    """The error for a name that does not exist, such as `unknown("parameter", "beta", names)`."""
    return MicrosimError(f"Unknown {kind} '{name}'. {suggestion(str(name), known)}")
