"""Two probits and a linear equation with permanent and transitory normal errors: a model's likelihood."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from microsim.agents.fields import Rule


@dataclass(frozen=True)
class Equation:
    """outcome = index + loading x (the linear equation's permanent error) + its own two errors.

    A probit's outcome is true where that sum is at least 0. `index` is a rule `(h, p)` in which `h` holds
    the panel's columns; the others are rules that read `p` alone. The two errors have the joint standard
    deviation `sd`, and the permanent one has `permanent_share` of their variance.
    """

    outcome: str
    index: Rule
    permanent_share: Rule = 0.0
    sd: Rule = 1.0
    loading: Rule = 0.0


@dataclass(frozen=True)
class EquationSystem:
    """The system of Moffitt (1984), with any regressors.

    The probits' permanent errors may be correlated, and so may their transitory ones. `read(data, model)`
    gives a polars frame with `household_id`, `weight`, the outcomes (null where unobserved) and the columns
    that the indices read, and a list of notes on it. `free` is what to estimate by default. Put the probit
    with the larger permanent error first.
    """

    probits: tuple[Equation, Equation]
    linear: Equation
    read: Callable[[Any, Any], tuple[Any, list[str]]]
    free: Sequence[str] | Mapping[str, Any] = field(default_factory=tuple)
    permanent_correlation: Rule = 0.0
    transitory_correlation: Rule = 0.0
