"""Does the order in which the factors change alter their shares of the rise in employment?

The orders of Appendix B.7 in Eckstein and Lifshitz (2009), and Shapley values, which average over all orders.
The paper: 30 to 35% for schooling, 20 to 24% for wages, 3.5 to 5% for fertility and 1 to 2% for marriage.
"""

import polars as pl

from microsim import Chart, Scenario, Table
from microsim.models.employment_cohorts.accounts import FACTORS, accounts, employment
from microsim.models.employment_cohorts.published import COHORTS

SPLIT = FACTORS | {"schooling": ["schooling_shift"], "initial state": ["starting_children_shift"]}
ORDERS = {
    "Table 3.2": ["schooling", "initial state", "wages", "fertility", "marriage"],
    "initial state last": ["schooling", "wages", "marriage", "fertility", "initial state"],
    "schooling second": ["wages", "initial state", "schooling", "fertility", "marriage"],
    "schooling third": ["wages", "initial state", "fertility", "schooling", "marriage"],
    "schooling last": ["wages", "initial state", "fertility", "marriage", "schooling"],
    "marriage before fertility": ["schooling", "initial state", "wages", "marriage", "fertility"],
}


def orders(run):
    """Each factor's share of the gaps between 1955 and the other cohorts."""
    frames = []
    for cohort in COHORTS:
        # Each cohort has its own luck, so that the errors of their parts are independent.
        women = {"size": run.size, "seed": run.seed + cohort, "population": run.population}
        accounting = accounts(run.model, cohort, SPLIT, pooled=True, **women)
        tables = {name: accounting.ordered(order) for name, order in ORDERS.items()}
        for name, table in (tables | {"Shapley": accounting.shapley()}).items():
            gap = table.filter(factor="total")["estimate"].item()
            frames.append(table.with_columns(pl.col("factor").cast(str), order=pl.lit(name), gap=gap))
    gap, all_gaps = pl.col("gap"), pl.col("gap").abs().sum()
    shares = (
        pl.concat(frames)
        .filter(pl.col("factor") != "total")
        .group_by("order", "factor", maintain_order=True)
        .agg(
            estimate=100 * (pl.col("estimate") * gap.sign()).sum() / all_gaps,
            standard_error=100 * (pl.col("standard_error") ** 2).sum().sqrt() / all_gaps,
        )
    )
    note = "Cohorts count in proportion to their gaps. " + " ".join(
        f"{name[0].upper()}{name[1:]}: {', '.join(order)}." for name, order in ORDERS.items()
    )
    yield Table("Percent of the gap", shares.pivot("factor", index="order", values="estimate"), note=note)
    yield Table("The same, with standard errors", shares)
    yield Chart("Percent of the gap", shares, x="factor", by="order", kind="bar")


scenario = Scenario("employment_cohorts", headline={"Employment": employment()}, size=3000, analyses=orders)
