"""How do births, work and wages move over the first years of marriage?

Moffitt's (1984) estimates for young American wives, 1965 to 1975.
All marry at 20, and their work is known for nine years.
"""

import polars as pl

from microsim import Chart, Scenario, Table, mean, measure

PROFILES = {
    "Birth rate": mean("birth", by="years_married"),
    "Employment rate": mean("employed", by="years_married"),
    "Log wage on offer": mean(pl.col("potential_wage").log(), by="years_married"),
}


def profiles(run):
    """Profiles by year of marriage."""
    found = measure(run.panel, PROFILES)
    yield Table("Profiles", found.pivot("statistic", index="years_married", values="estimate"), digits=3)
    yield Chart("Births, work and wages", found, x="years_married", by="statistic")


scenario = Scenario(
    "marital_profiles",
    headline={
        "Birth rate": mean("birth"),
        "Children after 11 years": mean("children", where=pl.col("years_married") == 11),
        "Employment rate": mean("employed"),
        "Workers' hourly wage (1967 dollars)": mean("hourly_wage"),
    },
    size=50_000,
    analyses=[profiles],
)
