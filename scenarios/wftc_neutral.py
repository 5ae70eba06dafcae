"""Is the tax credit still worth it when the basic rate of income tax pays for it?

Tables 7 to 9 and 11 of Blundell, Costa Dias, Meghir and Shaw (2013): the Working Families' Tax Credit with
the rise in Income Support, the credit alone, and both with Family Credit's taper of 70%. Education responds.
"""

from microsim import Scenario, share
from microsim.models.welfare_reform.moments import education_shares
from microsim.models.welfare_reform.reforms import wftc_reforms

scenario = Scenario(
    "welfare_reform",
    wftc_reforms(neutral=True),
    headline={
        "Employment rate by family type (%)": 100 * share("employed", by="family_type"),
        "Education (% of women)": 100 * education_shares(),
    },
)
