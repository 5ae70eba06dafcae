"""What a caller expects of a table's columns."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from microsim.base.errors import MicrosimError, unknown

Kind = Literal["number", "integer", "flag", "text", "category"]


@dataclass(frozen=True)
class Expected:
    """A column to read. A `required` one must be there, and only a `nullable` one may have empty cells."""

    name: str
    kind: Kind = "number"
    required: bool = True
    nullable: bool = False
    labels: Sequence[str] | None = None
    minimum: float | None = None
    maximum: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in get_args(Kind):
            raise unknown("kind of column", self.kind, get_args(Kind))
        if self.kind == "category" and not self.labels:
            raise MicrosimError(f"Column '{self.name}' is a category, so it needs labels.")


def plain_name(header: object) -> str:
    """A header or label without its case, stray spaces and invisible marks: ` Partner Age` is partner_age."""
    visible = re.sub("[\ufeff\u200b-\u200f\u2060]", "", unicodedata.normalize("NFKC", str(header))).strip()
    return re.sub(r"[\s_]+|(?<=[^\W\d])-(?=\w)", "_", visible).lower()


def allowed_range(minimum: float | None, maximum: float | None) -> str:
    limits = {"at least": minimum, "at most": maximum}
    return " and ".join(f"{words} {limit:.12g}" for words, limit in limits.items() if limit is not None)
