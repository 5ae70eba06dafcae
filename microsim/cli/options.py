"""Arguments that several commands share."""

import argparse
import re
from contextlib import suppress


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="a name from 'microsim list', or a script's path"
    )


def add_changes(parser: argparse.ArgumentParser) -> None:
    """`--set NAME=VALUE`, as a list of pairs in `changes`."""
    parser.add_argument(
        "--set",
        dest="changes",
        metavar="NAME=VALUE",
        type=_change,
        action="append",
        default=[],
        help="change a parameter, or a part of one such as taxes.income_tax.basic_rate; may be repeated",
    )


def _change(word: str) -> tuple[str, str]:
    name, equals, value = word.partition("=")
    if not equals or not name.strip():
        raise argparse.ArgumentTypeError(f"needs NAME=VALUE, such as interest_rate=0.03, not '{word}'")
    return name.strip(), value.strip()


def whole_number(word: str) -> int:
    """A whole number, which may be written 100000, 100_000, 100,000 or 1e5."""
    plain = word.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", word) else word
    with suppress(ValueError):
        return int(plain)
    with suppress(ValueError):
        if "e" in plain.lower() and float(plain).is_integer():
            return int(float(plain))
    raise argparse.ArgumentTypeError(f"needs a whole number, not '{word}'")
