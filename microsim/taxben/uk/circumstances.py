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
def count_children(family: Block, child_ages: np.ndarray) -> None:
    for i in range(WIDTH):
        family.children[i] = family.babies[i] = family.under_5[i] = 0.0
        family.under_11[i] = family.under_16[i] = family.under_18[i] = 0.0
        family.youngest_age[i] = family.second_youngest_age[i] = _NO_CHILD
    for child in range(len(child_ages)):
        for i in range(WIDTH):
            age = child_ages[child, i]
            age = when((age >= 0) & (age < 19), age, _NO_CHILD)
            family.children[i] += age < 19
            family.babies[i] += age < 1
            family.under_5[i] += age < 5
            family.under_11[i] += age < 11
            family.under_16[i] += age < 16
            family.under_18[i] += age < 18
            youngest = family.youngest_age[i]
            family.second_youngest_age[i] = smaller(family.second_youngest_age[i], larger(youngest, age))
            family.youngest_age[i] = smaller(youngest, age)


@kernel
def deduct_taxes(family: Block, knows_own_tax: bool, knows_own_insurance: bool) -> None:
    """Each adult's net earnings. A plug-in's tax is the family's, so partners share it by their incomes."""
    for i in range(WIDTH):
        own, partner, unearned = family.earnings[i], family.partner_earnings[i], family.unearned_income[i]
        partner_unearned = when(family.couple[i], unearned / 2, 0.0)
        own_unearned = unearned - partner_unearned
        tax, insurance = family.income_tax[i], family.national_insurance[i]
        own_share = when(own + partner + unearned > 0, (own + own_unearned) / (own + partner + unearned), 1.0)
        own_tax = when(knows_own_tax, family.own_income_tax[i], tax * own_share)
        own_insurance = when(knows_own_insurance, family.own_national_insurance[i], insurance * own_share)

        # Each adult's tax falls on earned and unearned income in proportion.
        partner_tax = tax - own_tax
        own_other = when(unearned > 0, own_tax * own_unearned / (own + own_unearned), 0.0)
        partner_other = partner_tax * partner_unearned / (partner + partner_unearned)
        partner_other = when(partner_unearned > 0, partner_other, 0.0)
        family.own_net_earnings[i] = own - (own_tax - own_other) - own_insurance
        family.partner_net_earnings[i] = partner - (partner_tax - partner_other) - (insurance - own_insurance)
        family.net_unearned_income[i] = unearned - own_other - partner_other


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
