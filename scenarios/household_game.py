"""Who works when spouses decide in turn, and who when they decide at once?

The Classical and Modern couples of Eckstein and Lifshitz (2009, section 4). Age is years since the wedding.
"""

from microsim import Scenario, Table, measure
from microsim.models.household_game.measures import EQUILIBRIA, LABOUR_MARKET


def equilibria(run):
    """How often a Modern couple's game has no pure equilibrium, or several."""
    counted = measure(run.panel, {name: 1e6 * share for name, share in EQUILIBRIA.items()})
    yield Table("Cases in a million quarters", counted)


scenario = Scenario("household_game", headline=LABOUR_MARKET, groups="household_type", analyses=[equilibria])
