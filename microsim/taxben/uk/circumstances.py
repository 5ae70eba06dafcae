"""Facts about each family that several programmes need, and the sum that gives net income."""

import numpy as np

from microsim.base.kernels import kernel
from microsim.taxben.uk.block import WIDTH, Block, larger, smaller, when

_NO_CHILD = 999.0


@kernel
def describe_adults(family: Block) -> None:
    for i in range(WIDTH):
        couple, hours = family.couple[i] != 0, family.hours[i]
        partner_hours = when(couple, family.partner_hours[i], 0.0)
        family.partner_hours[i] = partner_hours
        family.partner_earnings[i] = when(couple, family.partner_earnings[i], 0.0)
        family.most_hours[i] = larger(hours, partner_hours)
        family.fewest_hours[i] = when(couple, smaller(hours, partner_hours), hours)
        # Interest paid on debt earns no relief.
        family.unearned_income[i] = larger(family.investment_income[i], 0.0) + family.pension_income[i]


@kernel
def _count_child(family: Block) -> None:
    for i in range(WIDTH):
        age = family.child_age[i]
        age = when((age >= 0) & (age < 19), age, _NO_CHILD)
        family.children[i] += when(age < 19, 1.0, 0.0)
        family.babies[i] += when(age < 1, 1.0, 0.0)
        family.under_5[i] += when(age < 5, 1.0, 0.0)
        family.under_11[i] += when(age < 11, 1.0, 0.0)
        family.under_16[i] += when(age < 16, 1.0, 0.0)
        family.under_18[i] += when(age < 18, 1.0, 0.0)
        youngest = family.youngest_age[i]
        family.second_youngest_age[i] = smaller(family.second_youngest_age[i], larger(youngest, age))
        family.youngest_age[i] = smaller(youngest, age)


@kernel
def count_children(family: Block, child_ages: np.ndarray) -> None:
    for i in range(WIDTH):
        family.children[i] = family.babies[i] = family.under_5[i] = 0.0
        family.under_11[i] = family.under_16[i] = family.under_18[i] = 0.0
        family.youngest_age[i] = family.second_youngest_age[i] = _NO_CHILD
    for child in range(len(child_ages)):
        for i in range(WIDTH):  # within the block, the compiler can see that no two rows overlap
            family.child_age[i] = child_ages[child, i]
        _count_child(family)


@kernel
def share_taxes(family: Block, knows_own_tax: bool, knows_own_insurance: bool) -> None:
    """A plug-in's income tax or National Insurance is the family's, so partners share it pro rata."""
    for i in range(WIDTH):
        earnings = family.earnings[i] + family.partner_earnings[i]
        own, unearned, even = family.earnings[i], family.unearned_income[i], when(family.couple[i], 0.5, 1.0)
        income = earnings + unearned
        tax = family.income_tax[i] * when(income > 0, (own + even * unearned) / income, even)
        insurance = family.national_insurance[i] * when(earnings > 0, own / earnings, even)
        family.own_income_tax[i] = when(knows_own_tax, family.own_income_tax[i], tax)
        family.own_national_insurance[i] = when(
            knows_own_insurance, family.own_national_insurance[i], insurance
        )


@kernel
def deduct_taxes(family: Block) -> None:
    """Each adult's net earnings, and the family's net unearned income."""
    with_unearned = 0
    for i in range(WIDTH):
        own = family.own_income_tax[i] + family.own_national_insurance[i]
        both = family.income_tax[i] + family.national_insurance[i]
        family.own_net_earnings[i] = family.earnings[i] - own
        family.partner_net_earnings[i] = family.partner_earnings[i] - (both - own)
        family.net_unearned_income[i] = family.unearned_income[i]
        with_unearned += family.unearned_income[i] > 0
    if with_unearned == 0:
        return
    # Each adult's income tax falls on earned and unearned income in proportion.
    for i in range(WIDTH):
        each = family.unearned_income[i] * when(family.couple[i], 0.5, 1.0)
        own_tax, partner_tax = family.own_income_tax[i], family.income_tax[i] - family.own_income_tax[i]
        own = when(each > 0, own_tax * each / (family.earnings[i] + each), 0.0)
        partner = when(each > 0, partner_tax * each / (family.partner_earnings[i] + each), 0.0)
        family.own_net_earnings[i] += own
        family.partner_net_earnings[i] += partner
        family.net_unearned_income[i] -= own + partner


@kernel
def add_up(family: Block) -> None:
    for i in range(WIDTH):
        earnings = family.earnings[i] + family.partner_earnings[i]
        gross = earnings + family.investment_income[i] + family.pension_income[i]
        taxes = family.income_tax[i] + family.national_insurance[i] + family.council_tax[i]
        credits = family.family_credit[i] + family.working_tax_credit[i] + family.child_tax_credit[i]
        support = family.income_support[i] + family.housing_benefit[i] + family.council_tax_benefit[i]
        for_children = family.child_benefit[i] + family.maternity_grant[i] + family.free_school_meals[i]
        # Comparisons swallow a NaN, so carry any from the other inputs into net income, where it is caught.
        facts = family.couple[i] + family.married[i] + family.age[i] + family.hours[i]
        facts += family.partner_hours[i] + when(family.couple[i], family.partner_age[i], 0.0)
        facts += family.rent[i] + family.childcare[i]
        family.net_income[i] = gross - taxes + credits + support + for_children + 0.0 * facts
