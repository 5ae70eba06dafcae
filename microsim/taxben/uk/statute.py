"""The UK's programmes with the rates of a given year."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Any, Self

import numpy as np

from microsim.base.errors import MicrosimError
from microsim.taxben.rules import Rules
from microsim.taxben.uk import (
    child_benefit,
    council_tax,
    family_credit,
    free_school_meals,
    income_support,
    income_tax,
    maternity_grant,
    national_insurance,
    rebates,
    tax_credits,
)
from microsim.taxben.uk.block import TAXES
from microsim.taxben.uk.units import Unit

YEARS = range(1993, 2013)

# In the order in which they depend on each other.
RATES: dict[str, Any] = {
    "income_tax": income_tax.Rates,
    "national_insurance": national_insurance.Rates,
    "council_tax": council_tax.Rates,
    "child_benefit": child_benefit.Rates,
    "family_credit": family_credit.Rates,
    "tax_credits": tax_credits.Rates,
    "income_support": income_support.Rates,
    "rebates": rebates.Rates,
    "maternity_grant": maternity_grant.Rates,
    "free_school_meals": free_school_meals.Rates,
}
_SHARED = {
    "tax_credits": ("working_tax_credit", "child_tax_credit"),
    "rebates": ("housing_benefit", "council_tax_benefit"),
}
_RISING = {
    "income_tax": ("starting_rate_limit", "basic_rate_limit", "higher_rate_limit"),
    "national_insurance": ("threshold", "upper_limit"),
}


@cache
def units(name: str) -> dict[str, Unit]:
    return {rate: kind.__metadata__[0] for rate, kind in RATES[name].__annotations__.items()}


@dataclass(frozen=True, kw_only=True, eq=False)
class Statute(Rules):
    """Compiled UK rules with their rates, which are empty in a year when the rules did not exist."""

    rates: Mapping[str, Any]

    def values(self) -> dict[str, Any]:
        return dict(self.rates)

    def unit(self, rate: str) -> str:
        return units(self.name)[rate].words

    def with_rates(self, changes: Mapping[str, Any]) -> Self:
        rates = dict(self.rates)
        for rate, value in changes.items():
            rates[rate] = units(self.name)[rate].checked(f"{self.name}.{rate}", value)
        for lower, upper in pairwise(_RISING.get(self.name, ())):
            if rates[upper] is not None and rates[lower] > rates[upper]:
                raise MicrosimError(
                    f"'{self.name}.{lower}' ({rates[lower]:g}) must not exceed "
                    f"'{self.name}.{upper}' ({rates[upper]:g}). Change both together."
                )
        return replace(self, rates=rates)

    def uprated(self, factor: float) -> Self:
        money = (rate for rate, value in self.rates.items() if value and units(self.name)[rate].period)
        return self.with_rates({rate: self.rates[rate] * factor for rate in money})


@cache
def _history(name: str) -> dict[str, Any]:
    return tomllib.loads((files(__package__) / "rates" / f"{name}.toml").read_text(encoding="utf-8"))


def _statute(name: str, year: int) -> Statute:
    history, programmes = _history(name), _SHARED.get(name, (name,))
    taxes, benefits = (programmes, ()) if name in TAXES else ((), programmes)
    if not history["first_year"] <= year <= history["last_year"]:
        return Statute(name=name, taxes=taxes, benefits=benefits, dropped=frozenset(programmes), rates={})
    rates = {}
    for rate, unit in units(name).items():
        changes = history["rates"][rate]
        latest = max(int(change) for change in changes if int(change) <= year)
        rates[rate] = unit.checked(f"{name}.{rate}", changes[str(latest)])
    return Statute(name=name, taxes=taxes, benefits=benefits, rates=rates)


def statutes(year: int) -> tuple[Statute, ...]:
    """Every programme as it stood in April of a year."""
    return tuple(_statute(name, year) for name in RATES)


def earnings_growth(year: int, to: int) -> float:
    """The factor by which earnings grew between two years.

    Assumed: 1.33 from 1999 to 2006 and 1.17 from 2002 to 2006, with steady growth between those years and
    4.1% a year outside them.
    """
    known = {1993: -np.log(1.33 * 1.041**6), 1999: -np.log(1.33), 2002: -np.log(1.17), 2006: 0.0}
    known[2012] = np.log(1.041**6)
    start, end = np.interp([year, to], list(known), list(known.values()))
    return float(np.exp(end - start))
