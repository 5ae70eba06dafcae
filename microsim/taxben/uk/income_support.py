"""Income Support: brings a family in which nobody works much up to its needs."""

from typing import NamedTuple

from microsim.base.kernels import kernel
from microsim.taxben.uk.block import WIDTH, Block, by_family_type, less, needs, when
from microsim.taxben.uk.units import Flag, Hours, Weekly


class Rates(NamedTuple):
    hours_limit: Hours
    single_under_25: Weekly
    single: Weekly
    lone_parent: Weekly
    couple: Weekly
    family_premium: Weekly
    lone_parent_premium: Weekly
    child_0_to_10: Weekly
    child_11_to_15: Weekly
    child_16_to_17: Weekly
    child_18: Weekly
    disregard_single: Weekly
    disregard_lone_parent: Weekly
    disregard_couple: Weekly
    disregard_shared: Flag
    counts_child_benefit: Flag


@kernel
def assess(family: Block, rates: Rates) -> None:
    for i in range(WIDTH):
        own, partner = family.own_net_earnings[i], family.partner_net_earnings[i]
        disregard = by_family_type(
            family, i, rates.disregard_single, rates.disregard_lone_parent, rates.disregard_couple
        )
        half_each = (family.couple[i] > 0) & (rates.disregard_shared == 0)
        separately = less(own, disregard / 2) + less(partner, disregard / 2)
        income = when(half_each, separately, less(own + partner, disregard))
        income += rates.counts_child_benefit * family.child_benefit[i] + family.net_unearned_income[i]
        # Nobody gets these as well as Income Support, unless a reform makes the hours rules overlap.
        income += family.family_credit[i] + family.working_tax_credit[i]
        award = less(needs(family, i, rates), income)
        family.income_support[i] = when(family.most_hours[i] < rates.hours_limit, award, 0.0)
