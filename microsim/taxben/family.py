"""What a tax system may know about families, and the one place where periods are converted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from microsim.base.errors import MicrosimError, unknown

WEEKS_IN = {"week": 1.0, "month": 52 / 12, "quarter": 13.0, "year": 52.0}
MONEY = ("earnings", "partner_earnings", "childcare", "rent", "investment_income", "pension_income")


def weeks_in(period: str) -> float:
    if not isinstance(period, str) or period not in WEEKS_IN:
        raise unknown("period", period, WEEKS_IN)
    return WEEKS_IN[period]


def convert(amount: Any, period: str, to: str) -> Any:
    """An amount per `period`, restated per `to`."""
    # Dividing, where a reciprocal would do, brings 52 times a weekly threshold back onto that threshold.
    return amount if period == to else amount * weeks_in(to) / weeks_in(period)


@dataclass(frozen=True, kw_only=True, eq=False)
class Family:
    """One family or many: each field is a number or an array, and the arrays broadcast together.

    Money is per `period`, and hours are always weekly. `child_ages` has one entry for each child, with -1
    where a family has no such child. The partner's fields count only where `couple` is true.
    `investment_income` and `pension_income` are the whole family's, and `year` is the calendar year.
    `traits` holds whatever else a model tells its own tax modules, such as `{"disabled": ...}`; they are
    not amounts of money, and are never converted.
    """

    period: str
    couple: Any = False
    married: Any = False
    age: Any = 30
    hours: Any = 0.0
    earnings: Any = 0.0
    partner_age: Any = 30
    partner_hours: Any = 0.0
    partner_earnings: Any = 0.0
    child_ages: Sequence[Any] = ()
    childcare: Any = 0.0
    rent: Any = 0.0
    investment_income: Any = 0.0
    pension_income: Any = 0.0
    year: Any = None
    traits: Any = field(default_factory=dict)

    def __post_init__(self) -> None:
        weeks_in(self.period)
        if not isinstance(self.child_ages, tuple | list):
            raise MicrosimError(
                "child_ages needs one entry for each child, such as (4, 9) or (youngest_child_age,)."
            )

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape to which the fields broadcast."""
        shapes = {name: np.shape(value) for name, value in self._inputs().items()}
        try:
            return np.broadcast_shapes(*set(shapes.values()))
        except ValueError:
            listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
            raise MicrosimError(f"The fields of a Family must broadcast together: {listed} do not.") from None

    @property
    def adults(self) -> Any:
        return np.where(self.couple, 2.0, 1.0)

    @property
    def total_earnings(self) -> Any:
        return self.earnings + np.where(self.couple, self.partner_earnings, 0.0)

    @property
    def gross_income(self) -> Any:
        """Earnings, investment income and pensions, before taxes and benefits."""
        return self.total_earnings + self.investment_income + self.pension_income

    def children(self, youngest: float = 0, oldest: float = 18) -> Any:
        """The number of children aged from `youngest` to `oldest`, in completed years."""
        ages = map(np.asarray, self.child_ages)
        return sum(((age >= max(youngest, 0)) & (age < oldest + 1) for age in ages), np.float64(0))

    def replace(self, **changes: Any) -> "Family":
        """A copy with some fields changed."""
        for name in changes.keys() - set(_NAMES):
            raise unknown("field of a family", name, _NAMES)
        return replace(self, **changes)

    def _inputs(self) -> dict[str, Any]:
        inputs = {
            name: getattr(self, name) for name in _NAMES if name not in ("period", "child_ages", "traits")
        }
        inputs.update(self.traits)
        inputs.update({f"child{number}_age": age for number, age in enumerate(self.child_ages, start=1)})
        return {name: value for name, value in inputs.items() if value is not None or name != "year"}


_NAMES = tuple(declared.name for declared in fields(Family))


class _Traits(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise MicrosimError(
            f"A tax module reads the trait '{name}', which these families lack. Give it in "
            f"Family(traits=...), or read it with a default: family.traits.get('{name}', False)."
        )


def as_numbers(name: str, value: Any) -> np.ndarray:
    try:
        if value is not None:
            return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        pass
    raise MicrosimError(f"'{name}' of a Family must hold numbers, not {value!r:.60}.")


def restated(family: Family, period: str, uprating: float = 1.0) -> Family:
    """The family as a plug-in sees it: read-only float64 arrays and flags, in the plug-in's own money."""
    couple = as_numbers("couple", family.couple) != 0
    new: dict[str, Any] = {"couple": couple, "married": couple & (as_numbers("married", family.married) != 0)}
    for name in ("age", "hours", "partner_age", "partner_hours", *MONEY):
        value = as_numbers(name, getattr(family, name))
        if name.startswith("partner"):
            value = np.where(couple, value, 0.0)
        if name in MONEY:
            value = convert(value if uprating == 1 else value / uprating, family.period, period)
        new[name] = value
    traits = _Traits({name: read_only(value) for name, value in family.traits.items()})
    if family.year is not None:
        new["year"] = as_numbers("year", family.year)
    ages = (as_numbers("child_ages", age) for age in family.child_ages)
    children = tuple(read_only(np.where(age >= 0, age, -1.0)) for age in ages)
    new = {name: read_only(item) for name, item in new.items()}
    return Family(period=period, child_ages=children, traits=traits, **new)


def read_only(values: Any) -> np.ndarray:
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view


def describe(family: Family, where: Any) -> str:
    """The first family for which `where` is true, in words that let a user find it."""
    index = np.unravel_index(np.argmax(np.broadcast_to(where, family.shape)), family.shape)
    values = {
        name: float(np.broadcast_to(as_numbers(name, value), family.shape)[index])
        for name, value in family._inputs().items()
    }
    shown = (
        f"{name}={value:.8g}"
        for name, value in values.items()
        if (values["couple"] or not name.startswith("partner"))
        and (value >= 0 if name.endswith("_age") and "child" in name else value or name == "earnings")
    )
    return f"the family with {', '.join(shown)} (money per {family.period})"
