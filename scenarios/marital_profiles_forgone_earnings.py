"""What earnings does a wife forgo through a birth?

The same women with no child, and with one in the first, third or fifth year of marriage (Moffitt, 1984,
section 3B). As there, a mother works as much as those who have a birth do, so the loss includes whatever
leads women both to give birth and to stay at home. With --set transitory_correlation=0 it is the effect on
later years alone.
"""

import polars as pl

from microsim import Chart, Scenario, Table, load_model, mean, total

NOTE = "Nine years of marriage, discounted to its start at 5% a year, in 1967 dollars."


def forgone(run):
    """Earnings forgone."""
    # Her earnings with the mother's work but the childless woman's wage.
    between = pl.col("employed") * pl.col("baseline_potential_wage") * run.model.parameters.yearly_hours
    parts = {
        "In all": total("earnings", interest_rate=0.05),
        "Through less work": total(between, interest_rate=0.05),
        "Through a lower wage": total(pl.col("earnings") - between, interest_rate=0.05),
    }
    changes = run.comparison.effects(parts).select("scenario", "statistic", "difference", "standard_error")
    yield Table("The change in earnings", changes, note=NOTE)
    by_year = run.comparison.effects(mean("earnings", by="years_married"))
    yield Chart(
        "The change in each year's earnings", by_year, x="years_married", y="difference", by="scenario"
    )


scenario = Scenario(
    load_model("marital_profiles").replace(births_planned=True),
    {f"birth_in_year_{year}": {"planned_birth_year": year} for year in (1, 3, 5)},
    headline={
        "Years of work": total("employed"),
        "Wage on offer in year 9": mean("potential_wage", where=pl.col("years_married") == 9),
        "Earnings, in present value": total("earnings", interest_rate=0.05),
    },
    size=50_000,
    analyses=[forgone],
)
