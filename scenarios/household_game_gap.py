"""Would the same wives work more if their marriages were Modern and not Classical?

Eckstein and Lifshitz (2009, section 4.3) find a gap of 9.7 points. Add `--set reading=risk_averse` for the
other reading of their utility function.
"""

from microsim import Scenario, load_model
from microsim.models.household_game.measures import ALL_CLASSICAL, ALL_MODERN, LABOUR_MARKET

scenario = Scenario(
    load_model("household_game").replace(ALL_CLASSICAL),
    {"modern": ALL_MODERN},
    headline=LABOUR_MARKET,
    groups="education",
)
