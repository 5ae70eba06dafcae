"""How much of the rise in employment is due to schooling, wages, fertility and marriage?

Table 3.2 of Eckstein and Lifshitz (2009). The other cohorts' inputs are not printed, and were calibrated to
this table: it shows the method, and is no new evidence.
"""

import polars as pl

from microsim import Chart, Scenario, Table
from microsim.models.employment_cohorts.accounts import accounts, employment
from microsim.models.employment_cohorts.published import COHORTS


def accounting(run):
    """From 1955 to each cohort."""
    women = {"size": run.size, "seed": run.seed, "population": run.population}
    cohorts = {cohort: accounts(run.model, cohort, **women) for cohort in COHORTS}

    def stacked(table):
        frames = (
            table(each).insert_column(0, pl.lit(cohort).alias("cohort")) for cohort, each in cohorts.items()
        )
        return pl.concat(frames).drop("statistic")

    steps, parts = stacked(lambda each: each.steps()), stacked(lambda each: each.ordered())
    yield Table("Employment as each factor in turn takes the cohort's values", steps)
    yield Table(
        "Each factor's part", parts, note="The residual is the paper's 'other', with the sign reversed."
    )
    at_forty = parts.filter(pl.col("ages") == "38-42", pl.col("factor") != "total")
    yield Table(
        "Each factor's part at ages 38-42", at_forty.pivot("factor", index="cohort", values="estimate")
    )
    yield Chart("Employment at 38-42, against the 1955 cohort", at_forty, x="cohort", by="factor", kind="bar")


scenario = Scenario(
    "employment_cohorts", headline={"Employment": employment()}, size=5000, analyses=accounting
)
