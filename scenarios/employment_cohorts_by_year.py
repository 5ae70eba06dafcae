"""Did the employment of married women rise from 1980 to 2007, while that of the unmarried held?

Section 3.4 of Eckstein and Lifshitz (2009), for women aged 23 to 54. Each year of birth has the same
weight, and takes the nearest cohort's lives; those after 1977 take the 1975 cohort's.
The model puts too few married women of the cohorts up to 1935 in work, and so overstates the rise until 1992.
"""

import polars as pl

from microsim import Chart, Scenario, Table, measure, share, simulate, stack
from microsim.models.employment_cohorts.accounts import employment

FIRST_YEAR, LAST_YEAR, YOUNGEST, OLDEST = 1980, 2007, 23, 54


def by_year(run):
    """Employment by calendar year."""
    women = {"size": run.size, "seed": run.seed, "population": run.population}
    lives = {
        cohort: simulate(run.model.replace(cohort=cohort), columns=["employed", "partnered"], **women)
        for cohort in run.model.parameters.cohort_shifts.keys
    }
    births = range(FIRST_YEAR - OLDEST, LAST_YEAR - YOUNGEST + 1)
    everyone = stack({born: lives[min(lives, key=lambda cohort: abs(cohort - born))] for born in births})
    counted = pl.col("year").is_between(FIRST_YEAR, LAST_YEAR) & (pl.col("age") <= OLDEST)
    groups = {"married": pl.col("partnered"), "unmarried": ~pl.col("partnered")}
    rates = measure(
        everyone,
        {name: share("employed", where=counted & group, by="year") for name, group in groups.items()},
    )
    rates = rates.rename({"statistic": "women"}).drop("observations")
    yield Table("Employment every third year", rates.filter((pl.col("year") - FIRST_YEAR) % 3 == 0))
    yield Chart("Employment of women aged 23 to 54", rates, x="year", by="women")


scenario = Scenario("employment_cohorts", headline={"Employment": employment()}, size=4000, analyses=by_year)
