"""Child Benefit: paid for every child, whatever the family's income."""

from typing import NamedTuple

from microsim.base.kernels import kernel
from microsim.taxben.uk.block import WIDTH, Block, when
from microsim.taxben.uk.units import Weekly


class Rates(NamedTuple):
    eldest_child: Weekly
    other_child: Weekly
    lone_parent: Weekly


@kernel
def assess(family: Block, rates: Rates) -> None:
    for i in range(WIDTH):
        amount = rates.eldest_child + rates.other_child * (family.children[i] - 1)
        amount += when(family.couple[i], 0.0, rates.lone_parent)
        family.child_benefit[i] = when(family.children[i] > 0, amount, 0.0)
