"""How many births are unintended, and how do couples save around them?

The model of Ejrnæs and Jørgensen (2016). Money is in units of a couple's starting income, but `cash` and
`consumption` are per unit of permanent income; `spending` is consumption in money.
"""

import polars as pl

from microsim import Chart, Scenario, Table, event_study, mean, measure
from microsim.models.unintended_births.measures import AGE, unintended_share


def births(run):
    """Intended and unintended births."""
    shares = measure(run.panel, unintended_share("children")).drop("statistic")
    yield Table("Share unintended, by children at home", shares)
    children = measure(run.panel, mean("children", where=AGE <= 60, by=["skill", "age"]))
    yield Chart("Children at home", children, by="skill")


def saving(run):
    """Saving around a first birth."""
    first = pl.col("birth") & (pl.col("children_born") == 1)
    events = {"intended": first & pl.col("intended"), "unintended": first & ~pl.col("intended")}
    studies = {name: event_study("saving_rate", event, before=3, after=5) for name, event in events.items()}
    rates = measure(run.panel, studies)
    yield Chart("Saving rate, by years since the first birth", rates, x=rates.columns[1], by="statistic")


scenario = Scenario(
    "unintended_births",
    headline={
        "Share of births unintended": unintended_share(),
        "Children born by 45": mean("children_born", where=AGE == 45, by="skill"),
        "Saving rate up to 45": mean("saving_rate", where=AGE <= 45, by="skill"),
    },
    analyses=[births, saving],
)
