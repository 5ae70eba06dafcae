"""Employees' National Insurance: individual, and until 1998 with a cliff at the threshold."""

from typing import NamedTuple

from microsim.base.kernels import inlined, kernel
from microsim.taxben.uk.block import WIDTH, Block, less, smaller, when
from microsim.taxben.uk.units import Share, Weekly


class Rates(NamedTuple):
    threshold: Weekly
    entry_rate: Share
    main_rate: Share
    upper_limit: Weekly
    upper_rate: Share


@inlined
def _contribution(earnings: float, rates: Rates) -> float:
    return (
        when(earnings >= rates.threshold, rates.entry_rate * rates.threshold, 0.0)
        + rates.main_rate * less(smaller(earnings, rates.upper_limit), rates.threshold)
        + rates.upper_rate * less(earnings, rates.upper_limit)
    )


@kernel
def assess(family: Block, rates: Rates) -> None:
    for i in range(WIDTH):
        own = _contribution(family.earnings[i], rates)
        family.own_national_insurance[i] = own
        family.national_insurance[i] = own + _contribution(family.partner_earnings[i], rates)
