"""The maternity grant: a lump sum for each baby of a family on a means-tested benefit."""

from typing import NamedTuple

from microsim.base.kernels import kernel
from microsim.taxben.uk.block import WIDTH, Block, when
from microsim.taxben.uk.units import Flag, LumpSum


class Rates(NamedTuple):
    amount: LumpSum
    first_child_only: Flag


@kernel
def assess(family: Block, rates: Rates) -> None:
    for i in range(WIDTH):
        on_benefit = (
            (family.income_support[i] > 0)
            | (family.family_credit[i] > 0)
            | (family.child_tax_credit[i] > family.family_element[i])
        )
        allowed = (rates.first_child_only == 0) | (family.under_16[i] == family.babies[i])
        family.maternity_grant[i] = when(on_benefit & allowed, rates.amount * family.babies[i], 0.0)
