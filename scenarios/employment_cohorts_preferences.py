"""Do changing costs of work and of young children explain what the other factors leave?

Table 3.3 of Eckstein and Lifshitz (2009) prints two preference parameters for each cohort. Nothing here is
fitted to the gap that they should close.
"""

import polars as pl

from microsim import Chart, Scenario, Table, contrast, simulate
from microsim.models.employment_cohorts.accounts import WITH_PREFERENCES, benchmark, employment
from microsim.models.employment_cohorts.published import COHORTS


def preferences(run):
    """Each cohort with the preferences of 1955, and with its own."""
    women = {"size": run.size, "seed": run.seed, "population": run.population, "columns": ["employed"]}
    of_1955 = {name: benchmark(run.model).parameters.get(name) for name in WITH_PREFERENCES["preferences"]}
    frames = []
    for cohort, cells in COHORTS.items():
        own = run.model.replace(cohort=cohort)
        change = contrast(simulate(own.replace(of_1955), **women), simulate(own, **women), employment(cells))
        frames.append(
            change.select(
                pl.lit(cohort).alias("cohort"),
                "ages",
                preferences_of_1955="baseline",
                own_preferences="reform",
                actual=pl.Series([cell.actual for cell in cells.values()]),
                change="difference",
                change_error="standard_error",
                change_in_the_paper=pl.Series([0.0 - cell.other for cell in cells.values()]),
            )
        )
    table = pl.concat(frames)
    yield Table("Employment by cohort and age", table)
    rates = ["preferences_of_1955", "own_preferences", "actual"]
    for ages in ("28-32", "43-47"):
        yield Chart(f"Employment at {ages}", table.filter(ages=ages), x="cohort", y=rates)


scenario = Scenario(
    "employment_cohorts", headline={"Employment": employment()}, size=5000, analyses=preferences
)
