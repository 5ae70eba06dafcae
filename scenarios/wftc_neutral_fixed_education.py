"""What does the revenue-neutral tax credit do if education cannot respond?

The reforms of wftc_neutral, which women learn of just after choosing their education: the first rows of
Tables 7 and 8 of Blundell, Costa Dias, Meghir and Shaw (2013).
"""

from microsim import Scenario, share
from microsim.models.welfare_reform.reforms import wftc_reforms

scenario = Scenario(
    "welfare_reform",
    wftc_reforms(neutral=True, fixed_education=True),
    headline={"Employment rate by family type (%)": 100 * share("employed", by="family_type")},
)
