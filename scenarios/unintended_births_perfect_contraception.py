"""What would perfect contraception change, and what payment is worth as much?

Section 5 of Ejrnæs and Jørgensen (2016). As there, all couples start at 20 without assets.
"""

import polars as pl

from microsim import Chart, Scenario, Table, contrast, load_model, mean, share
from microsim.models.unintended_births.measures import AGE, costs


def payment(run):
    """The compensating payment."""
    yield Table(
        "The lump sum at 20 that is worth perfect contraception, in years of income",
        costs(run.model, run.size, run.seed).payments.rename(
            {"statistic": "couples", "observations": "number"}
        ),
        note="Table 10. Welfare is 40 years of utility without taste shocks, which the consumption "
        "equivalents include.",
    )


def profiles(run):
    """Births and saving by age."""
    young, groups = AGE <= 45, ["skill", "age"]
    statistics = {
        "Children born": mean("children_born", where=young, by=groups),
        "Share who save": share(pl.col("saving_rate") > 0, where=young, by=groups),
    }
    for title, statistic in statistics.items():
        changes = contrast(run.panel, run.panels["perfect_contraception"], statistic)
        yield Chart(f"{title}: the change with perfect contraception", changes, y="difference", by="skill")


scenario = Scenario(
    load_model("unintended_births").replace(entry_at_twenty=True, starting_assets=0),
    {"perfect_contraception": {"failure_rate": 0}},
    headline={
        "Children born by 45": mean("children_born", where=AGE == 45, by="skill"),
        "Age at the first birth": mean(
            "age", where=pl.col("birth") & (pl.col("children_born") == 1), by="skill"
        ),
        "Share who save, up to 45": share(pl.col("saving_rate") > 0, where=AGE <= 45, by="skill"),
    },
    size=20_000,
    analyses=[payment, profiles],
)
