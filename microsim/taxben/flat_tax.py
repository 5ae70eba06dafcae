"""The worked example of a plug-in: one rate of tax on all income, and a basic income for everyone."""

from typing import Any

from microsim.base.parameters import assumed
from microsim.taxben.blocks import banded
from microsim.taxben.family import Family
from microsim.taxben.plugin import TaxModule


class FlatTax(TaxModule):
    period = "week"
    taxes = ("income_tax",)
    benefits = ("basic_income",)

    rate = assumed(0.4, "an illustration", minimum=0, maximum=1)
    per_adult = assumed(70.0, "an illustration", minimum=0)
    per_child = assumed(40.0, "an illustration", minimum=0)

    def amounts(self, family: Family) -> dict[str, Any]:
        return {
            "income_tax": banded(family.gross_income, thresholds=[0], rates=[self.rate]),
            "basic_income": self.per_adult * family.adults + self.per_child * family.children(),
        }
