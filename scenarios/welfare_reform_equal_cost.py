"""Which is the best use of the same money: a tax cut, tax credits or Income Support?

Table 12 of Blundell, Costa Dias, Meghir and Shaw (2013). Each policy costs 0.5% of gross earnings.
"""

from microsim import Scenario, mean, share
from microsim.models.welfare_reform.reforms import equal_cost_reforms

scenario = Scenario(
    "welfare_reform",
    equal_cost_reforms(),
    headline={
        "Employment rate by family type (%)": 100 * share("employed", by="family_type"),
        "Her earnings (pounds a year)": mean("earnings"),
        "Net family income (pounds a year)": mean("net_income"),
    },
)
