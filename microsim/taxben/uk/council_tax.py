"""Council tax on a band D home, with a discount for a single adult."""

from typing import NamedTuple

from microsim.base.kernels import kernel
from microsim.taxben.uk.block import WIDTH, Block, when
from microsim.taxben.uk.units import Share, Weekly


class Rates(NamedTuple):
    band_d: Weekly
    single_discount: Share


@kernel
def assess(family: Block, rates: Rates) -> None:
    for i in range(WIDTH):
        family.council_tax[i] = rates.band_d * when(family.couple[i], 1.0, 1 - rates.single_discount)
