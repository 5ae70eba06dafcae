"""Free school meals, at their cash value, for children aged 5 or over in the poorest families."""

from typing import NamedTuple

from microsim.base.kernels import kernel
from microsim.taxben.uk.block import WIDTH, Block, when
from microsim.taxben.uk.units import Weekly, Yearly


class Rates(NamedTuple):
    per_child: Weekly
    income_limit: Yearly


@kernel
def assess(family: Block, rates: Rates) -> None:
    for i in range(WIDTH):
        income = family.earnings[i] + family.partner_earnings[i] + family.unearned_income[i]
        child_credit_only = (family.child_tax_credit[i] > 0) & (family.working_tax_credit[i] == 0)
        qualifies = (family.income_support[i] > 0) | (child_credit_only & (income <= rates.income_limit))
        pupils = family.children[i] - family.under_5[i]
        family.free_school_meals[i] = when(qualifies, rates.per_child * pupils, 0.0)
