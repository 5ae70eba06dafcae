"""What if every couple were Modern, and wives also had husbands' wages and offers?

Simulations 1 and 2 of Eckstein and Lifshitz (2009, section 4.4).
"""

from microsim import Scenario
from microsim.models.household_game.measures import ALL_MODERN, LABOUR_MARKET, equal_opportunities

scenario = Scenario(
    "household_game",
    {"all_modern": ALL_MODERN, "equal_opportunities": equal_opportunities},
    headline=LABOUR_MARKET,
    groups="education",
)
