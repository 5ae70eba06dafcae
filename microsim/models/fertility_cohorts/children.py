"""The children at home.

One field, `brood`, has a digit in base 4 for each birth age: the children born then who are still at home.
So any number of birth ages fits on one axis, which holds only the families that are possible at each age.
"""

from itertools import product
from typing import Any

import numpy as np

from microsim.models.fertility_cohorts.parameters import LEAVING_HOME

BASE = 4
AGE_BANDS = ((0, 4), (5, 13), (14, LEAVING_HOME - 1))


def _at_home(birth_ages: Any, age: int) -> list[tuple[int, int]]:
    """The place value and the children's age, for each birth age whose children are at home at her `age`."""
    born = ((BASE**place, age - int(birth_age)) for place, birth_age in enumerate(birth_ages))
    return [(unit, child_age) for unit, child_age in born if 0 <= child_age < LEAVING_HOME]


def possible_broods(birth_ages: Any, most_births: int, age: int) -> np.ndarray:
    digits = (range(0, unit * most_births + 1, unit) for unit, _ in _at_home(birth_ages, age))
    return np.array(sorted(map(sum, product(*digits))))


def siblings(brood: Any, birth_ages: Any, age: int) -> dict[int, Any]:
    """How many children of each age are at home."""
    return {child_age: brood // unit % BASE for unit, child_age in _at_home(birth_ages, age)}


def child_ages(brood: Any, birth_ages: Any, most_births: int, age: int) -> tuple[Any, ...]:
    """An age for each child that there may be, or -1."""
    return tuple(
        np.where(count > child, child_age, -1)
        for child_age, count in siblings(brood, birth_ages, age).items()
        for child in range(most_births)
    )


def by_age_band(h: Any, p: Any, age: int) -> list[Any]:
    counts = siblings(h.brood, p.birth_ages, age)
    return [sum(count for at, count in counts.items() if low <= at <= high) for low, high in AGE_BANDS]


def youngest_child_age(h: Any, p: Any) -> Any:
    youngest: Any = -1
    for child_age, count in siblings(h.brood, p.birth_ages, h.age).items():  # oldest first
        youngest = np.where(count > 0, child_age, youngest)
    return youngest


def brood_changes(age: float, p: Any) -> bool:
    return age in p.birth_ages or age - LEAVING_HOME in p.birth_ages


def new_brood(h: Any, p: Any) -> Any:
    """The newborn join, and those who have come of age are gone."""
    return sum(
        unit * (h.birth if child_age == 0 else h.brood // unit % BASE)
        for unit, child_age in _at_home(p.birth_ages, h.age)
    )
