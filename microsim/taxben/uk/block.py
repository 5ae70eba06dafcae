"""A block of families as the compiled rules see it, and the few operations that the rules share.

A block holds one short row for each fact and amount, so it stays in the fastest cache. The rules loop over
a whole row without branching, which lets the processor assess several families at a time. They therefore
use `when` and `&` in place of `if` and `and`. All money is weekly, and all flags are 0 or 1.
"""

from typing import Any

import numpy as np

from microsim.base.kernels import inlined
from microsim.taxben.family import MONEY

WIDTH = 128
ROW_LENGTH = WIDTH + 8  # rows a power of two apart would compete for the same places in the cache

TAXES = ("income_tax", "national_insurance", "council_tax")
BENEFITS = (
    "child_benefit",
    "family_credit",
    "working_tax_credit",
    "child_tax_credit",
    "income_support",
    "housing_benefit",
    "council_tax_benefit",
    "maternity_grant",
    "free_school_meals",
)
PROGRAMMES = TAXES + BENEFITS
INPUTS = ("couple", "married", "age", "hours", "partner_age", "partner_hours", *MONEY)
_WORKINGS = (
    "child_age",  # of the child being counted
    "children",
    "babies",
    "under_5",
    "under_11",
    "under_16",
    "under_18",
    "youngest_age",
    "second_youngest_age",
    "most_hours",  # of the adult who works more
    "fewest_hours",
    "unearned_income",
    "own_income_tax",  # the first adult's part of the family's
    "own_national_insurance",
    "own_net_earnings",
    "partner_net_earnings",
    "net_unearned_income",
    "family_element",  # of Child Tax Credit, before its taper
)
ROWS = ("net_income", *PROGRAMMES, *INPUTS, *_WORKINGS)
LAYOUT = np.dtype([(name, np.float64, (ROW_LENGTH,)) for name in ROWS], align=True)

Block = Any  # a record of LAYOUT


@inlined
def when(condition: Any, value: float, otherwise: float) -> float:
    return value if condition else otherwise


@inlined
def larger(first: float, second: float) -> float:
    return first if first > second else second


@inlined
def smaller(first: float, second: float) -> float:
    return first if first < second else second


@inlined
def less(amount: float, deduction: float) -> float:
    """An amount less a deduction, which stops at zero."""
    return larger(amount - deduction, 0.0)


@inlined
def by_family_type(family: Block, i: int, single: float, lone_parent: float, couple: float) -> float:
    return when(family.couple[i], couple, when(family.children[i] > 0, lone_parent, single))


@inlined
def child_amounts(family: Block, i: int, rates: Any) -> float:
    """The sum of an amount for each child that depends on the child's age."""
    return (
        rates.child_0_to_10 * family.under_11[i]
        + rates.child_11_to_15 * (family.under_16[i] - family.under_11[i])
        + rates.child_16_to_17 * (family.under_18[i] - family.under_16[i])
        + rates.child_18 * (family.children[i] - family.under_18[i])
    )


@inlined
def needs(family: Block, i: int, rates: Any) -> float:
    """What a family is deemed to need, in Income Support and the rebates."""
    single = when(family.age[i] < 25, rates.single_under_25, rates.single)
    adults = by_family_type(family, i, single, rates.lone_parent + rates.lone_parent_premium, rates.couple)
    return adults + when(family.children[i] > 0, rates.family_premium, 0.0) + child_amounts(family, i, rates)


@inlined
def eligible_childcare(family: Block, i: int, rates: Any) -> float:
    """Childcare costs up to a cap for the number of young children, if every adult works."""
    too_old = rates.childcare_max_age + 1
    cap = when(family.youngest_age[i] < too_old, rates.childcare_cap_one_child, 0.0)
    cap = when(family.second_youngest_age[i] < too_old, rates.childcare_cap_more_children, cap)
    cost = smaller(family.childcare[i], cap)
    return when(family.fewest_hours[i] >= rates.childcare_hours, cost, 0.0)
