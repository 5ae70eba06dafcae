"""How strongly does women's work respond to pay?

A Frisch elasticity answers to a foreseen rise of 1% in net earnings that lasts a year, and a Marshallian one
to a surprise that lasts for life, as in Table 6 of Blundell, Costa Dias, Meghir and Shaw (2013).
"""

from microsim import Scenario, Table, elasticities
from microsim.models.welfare_reform.moments import AGES_OF_RISE, margins


def responses(run):
    """Elasticities of labour supply."""
    found = elasticities(
        run.model,
        statistics=margins(),
        ages=AGES_OF_RISE,
        size=run.size,
        seed=run.seed,
        population=run.population,
        policy=run.policy,
    )
    note = "Extensive: the employment rate. Intensive: the full-time rate of those who were in work."
    for kind in ("frisch", "marshallian"):
        rows = found.filter(kind=kind).select("statistic", "estimate", "standard_error")
        yield Table(f"{kind.capitalize()} elasticities", rows, note)


scenario = Scenario("welfare_reform", size=20_000, analyses=responses)
