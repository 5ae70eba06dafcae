"""How strongly does women's work respond to pay?

A Frisch elasticity answers to a foreseen rise of 1% in net earnings that lasts a year, and a Marshallian one
to a surprise that lasts for life, as in Table 6 of Blundell, Costa Dias, Meghir and Shaw (2013).
"""

from microsim import Scenario, Table, elasticities


def responses(run):
    """Elasticities of labour supply."""
    found = elasticities(
        run.model,
        by=["education", "family_type"],
        ages=range(23, 60, 8),
        size=run.size,
        seed=run.seed,
        population=run.population,
        policy=run.policy,
    )
    margins = {"extensive": "Elasticity of employment", "intensive": "Elasticity of workers' hours"}
    for margin, title in margins.items():
        rows = found.filter(statistic=margin).cast({"education": str, "family_type": str}).fill_null("all")
        yield Table(title, rows.select("kind", "education", "family_type", "estimate", "standard_error"))


scenario = Scenario("welfare_reform", size=20_000, analyses=responses)
