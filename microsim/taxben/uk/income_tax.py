"""Income tax: individual and in bands, with reliefs for couples and children that partners can share."""

from typing import NamedTuple

from microsim.base.kernels import inlined, kernel
from microsim.taxben.uk.block import WIDTH, Block, larger, less, smaller, when
from microsim.taxben.uk.units import Flag, Share, Yearly, YearlyLimit


class Rates(NamedTuple):
    personal_allowance: Yearly
    allowance_taper_threshold: YearlyLimit
    allowance_taper: Share
    starting_rate: Share
    starting_rate_limit: Yearly
    basic_rate: Share
    basic_rate_limit: Yearly
    higher_rate: Share
    higher_rate_limit: YearlyLimit
    additional_rate: Share
    couples_allowance: Yearly
    couples_allowance_at_marginal_rate: Flag
    couples_allowance_relief_rate: Share
    childrens_credit: Yearly
    childrens_credit_baby: Yearly
    childrens_credit_taper: Share


@inlined
def _taxable(income: float, rates: Rates) -> float:
    withdrawn = rates.allowance_taper * less(income, rates.allowance_taper_threshold)
    return less(income, less(rates.personal_allowance, withdrawn))


@inlined
def _tax(taxable: float, rates: Rates) -> float:
    return (
        rates.starting_rate * smaller(taxable, rates.starting_rate_limit)
        + rates.basic_rate * less(smaller(taxable, rates.basic_rate_limit), rates.starting_rate_limit)
        + rates.higher_rate * less(smaller(taxable, rates.higher_rate_limit), rates.basic_rate_limit)
        + rates.additional_rate * less(taxable, rates.higher_rate_limit)
    )


@kernel
def assess(family: Block, rates: Rates) -> None:
    for i in range(WIDTH):
        couple = family.couple[i] > 0
        partner_unearned = when(couple, family.unearned_income[i] / 2, 0.0)
        own = family.earnings[i] + family.unearned_income[i] - partner_unearned
        partner = family.partner_earnings[i] + partner_unearned
        higher, lower = _taxable(larger(own, partner), rates), _taxable(smaller(own, partner), rates)

        qualifies = (family.children[i] > 0) | (couple & (family.married[i] > 0))
        allowance = when(qualifies, rates.couples_allowance, 0.0)
        deduction = when(rates.couples_allowance_at_marginal_rate, allowance, 0.0)
        higher, lower = less(higher, deduction), less(lower, less(deduction, higher))

        credit = when(family.under_16[i] > 0, rates.childrens_credit, 0.0)
        credit += when(family.babies[i] > 0, rates.childrens_credit_baby, 0.0)
        credit = less(credit, rates.childrens_credit_taper * less(higher, rates.basic_rate_limit))
        relief = credit + (allowance - deduction) * rates.couples_allowance_relief_rate

        # The higher earner uses the reliefs first, and the partner has what is left.
        before_relief = _tax(higher, rates)
        higher_tax = less(before_relief, relief)
        lower_tax = less(_tax(lower, rates), less(relief, before_relief))
        family.income_tax[i] = higher_tax + lower_tax
        family.own_income_tax[i] = when(own >= partner, higher_tax, lower_tax)
