"""Can a couple's work history tell whether it is Classical or Modern?

Posterior type probabilities of simulated couples, as for Table 4.2 of Eckstein and Lifshitz (2009).
"""

from microsim import Scenario, Table, mean, measure, quantile
from microsim.models.household_game.measures import LABOUR_MARKET, correlations_with_modern, posterior_types


def posterior(run):
    """The probability of being Modern, given both spouses' histories."""
    couples = posterior_types(run.model, run.policy, run.panel, couples=863)
    spread = {f"Percentile {point}": quantile("modern", point / 100) for point in (5, 50, 95)}
    yield Table("Its distribution", measure(couples, {"Mean": mean("modern"), **spread}))
    yield Table("Its correlation with the couple's traits", measure(couples, correlations_with_modern()))


scenario = Scenario("household_game", headline=LABOUR_MARKET, size=863, analyses=[posterior])
