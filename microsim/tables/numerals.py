"""Numbers as people write them: currency, per cent, thousands separators and either decimal mark."""

from collections.abc import Callable
from typing import Literal

import polars as pl

from microsim.tables.sheet import TRUE_NUMBER

Mark = Literal[".", ","]
Refuse = Callable[[pl.Series, str], None]

_CURRENCY = r"(?:(?:US|[ACR])?\p{Sc}|GBP|USD|EUR|CHF|CAD|AUD|SEK|NOK|DKK|kr\.?|zł|Kč)"
_LOOKALIKES = {
    **{chr(0xFF10 + digit): str(digit) for digit in range(10)},
    **dict(zip("．，％＋－−–’\xa0\u202f\u2009", ".,%+---'   ", strict=True)),
}
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_EITHER = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def _written_with(mark: Mark) -> str:
    point, group = (r"\.", ",") if mark == "." else (",", r"\.")
    grouped = "|".join(f"[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{3}})+" for gap in (group, " ", "'"))
    lakhs = "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if mark == "." else ""
    ungrouped = f"(?:[0-9]+(?:{point}[0-9]*)?|{point}[0-9]+){_EXPONENT}"
    return f"^[-+]?(?:{ungrouped}|(?:{grouped}{lakhs})(?:{point}[0-9]*)?)$"


class Numerals:
    """A column of trimmed text, null where missing, taken apart so that the decimal mark can be judged."""

    def __init__(self, text: pl.Series) -> None:
        self.text = text
        self.currency = self.percent = self.exact = None
        bare = text
        if text.str.contains(r"[^0-9.,eE+-]|-$").any():
            self.exact = text.str.strip_prefix(TRUE_NUMBER).zip_with(
                text.str.starts_with(TRUE_NUMBER).fill_null(False), text.clear(len(text))
            )
            bare = text.str.replace_many(_LOOKALIKES).str.replace(r"""^'|^="(.*)"$""", "${1}")
            self.currency = bare.str.extract(f"({_CURRENCY})")
            # The accounting format shows zero as a currency and a dash, and a debt in brackets.
            bare = bare.str.replace(f"^(?:{_CURRENCY} *-+|-+ *{_CURRENCY})$", "0")
            bare = bare.str.replace(f"^([-+(]?) *{_CURRENCY} *| *{_CURRENCY} *(\\)?)$", "${1}${2}")
            self.percent = bare.str.contains(r"%\)?$")
            bare = bare.str.replace(r" *%(\)?)$", "${1}")
            bare = bare.str.replace(r"^\( *(.*?) *\)$|^- +(.*)$|^(.*[0-9])-$", "-${1}${2}${3}")
        self.bare = bare
        self.fits = {mark: bare.str.contains(_written_with(mark)) for mark in (".", ",")}
        self.either = bare.str.contains(_EITHER)

    def is_number(self) -> pl.Series:
        fits = self.fits["."] | self.fits[","]
        return fits if self.exact is None else fits | self.exact.is_not_null()

    def shows(self, mark: Mark) -> pl.Series:
        """The cells that make sense only if this is the decimal mark."""
        return self.fits[mark] & ~self.fits["," if mark == "." else "."]

    def marks(self) -> set[Mark]:
        """The decimal marks for which the column holds evidence."""
        both: tuple[Mark, Mark] = (".", ",")
        found = {mark for mark in both if self.shows(mark).any()}
        # Where the pound or the dollar goes in front, the decimal mark is a point.
        if not found and self.currency is not None and self.text.str.contains(r"^[-(]?[£$] *[0-9]+,").any():
            return {"."}
        return found

    def plain(self, elsewhere: Callable[[pl.Series], Mark | None], refuse: Refuse) -> pl.Series:
        """The numbers as a program would write them. `elsewhere` gives the rest of the table's mark."""
        refuse(self.text.str.contains(r"(?i)^[-+]?(inf|infinity|∞)$"), "{} is not a finite number.")
        refuse(~self.is_number(), "{} is not a number.")
        marks = self.marks()
        if len(marks) == 2:
            rare = min(sorted(marks), key=lambda mark: self.shows(mark).sum())
            refuse(
                self.shows(rare), "{} has another decimal mark than other rows. Use the same one throughout."
            )
        mark = (
            marks.pop() if marks else elsewhere(self.bare.filter(self.either)) if self.either.any() else "."
        )
        if mark is None:
            refuse(
                self.either,
                "{} is ambiguous: the mark could be a decimal mark or a thousands separator, "
                "and the rest of the table "
                "does not settle which. Leave out thousands separators, or write a fourth decimal place.",
            )
        plain = self.bare.str.replace_all("[ ',]" if mark == "." else "[ '.]", "")
        plain = plain if mark == "." else plain.str.replace(",", ".", literal=True)
        if self.currency is not None and self.currency.drop_nulls().n_unique() > 1:
            units = self.currency.replace({"GBP": "£", "EUR": "€", "USD": "$", "US$": "$"})
            refuse(
                units != units.drop_nulls()[0],
                "{} is in another currency than the rows above. Use one throughout.",
            )
        if self.exact is not None:
            plain = self.exact.zip_with(self.exact.is_not_null(), plain)
        if self.percent is not None and self.percent.any():
            large = plain.cast(pl.Float64, strict=False).abs() > 1
            refuse(
                large & ~self.percent,
                "{} has no per cent sign, though other rows do. Add one, or use fractions throughout.",
            )
            # Moving the point in the text gives exactly the float that 0.073 does; dividing 7.3 does not.
            parts = plain.str.to_lowercase().str.splitn("e", 2).struct.unnest()
            power = parts[:, 1].cast(pl.Int64, strict=False).fill_null(0) - 2
            plain = (parts[:, 0] + "e" + power.cast(pl.String)).zip_with(self.percent.fill_null(False), plain)
        return plain
