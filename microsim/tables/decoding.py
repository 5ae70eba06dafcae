"""From a text file's bytes to its characters, on the evidence of the file alone."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress

from microsim.base.errors import MicrosimError

SAVE_AS_UTF8 = "Save the file as UTF-8 ('CSV UTF-8' in Excel)."

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1254, 1257, 1251, 1253, 1255, 1256, 932, 936, 949, 950)]


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark or the zero in every other byte shows it."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(name: str, data: bytes, known: Iterable[str]) -> tuple[str, str | None]:
    """The text, and a pattern for the cells that cannot be trusted because the code page is unknown.

    `known` are the headers and labels that the file may hold: finding one settles the code page.
    """
    if encoding := wide_encoding(data[:4096]):
        try:
            return data.decode(encoding), None
        except UnicodeDecodeError as error:
            row = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise MicrosimError(
                f"{name}, row {row}: the text is damaged or cut short. {SAVE_AS_UTF8}"
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8"), None
    if words := [word.casefold() for word in known if not word.isascii()]:
        sample = {page: data[:1_000_000].decode(page, "replace").casefold() for page in _CODE_PAGES}
        found = {page: sum(word in text for word in words) for page, text in sample.items()}
        if best := max(found.values()):
            pages = [page for page in _CODE_PAGES if found[page] == best]
            return data.decode(pages[0], "replace"), f"[\ufffd{_disputed(pages)}]"
    # Digits and separators are the same in every code page, so most tables never need to know theirs.
    has_pounds = re.search(rb"\xa3 ?\d", data) is not None
    pages = ["cp1252", "cp1254"] if has_pounds else ["cp1252", "cp1250", "cp1254"]
    high = r"[^\x00-\x7f]"
    other_script = rf"{high}{{3}}|(^|[^A-Za-z]){high}{{2}}($|[^A-Za-z])|^\s*[À-ÿ]\s*$"
    utf8_or_mac = "[ÂÃ][\xa0-\xbf]|[ŠšŽžŸ‡ˆƒ]"
    return data.decode("cp1252", "replace"), f"[\ufffd{_disputed(pages)}]|{other_script}|{utf8_or_mac}"


def _disputed(pages: list[str]) -> str:
    """The characters of the first code page whose bytes mean something else in one of the others."""
    readings = ([bytes([byte]).decode(page, "replace") for page in pages] for byte in range(128, 256))
    return "".join(reading[0] for reading in readings if len(set(reading)) > 1)
