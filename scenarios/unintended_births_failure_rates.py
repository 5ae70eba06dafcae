"""What if contraception failed less often, or more?

The failure rates of Table 9 in Ejrnæs and Jørgensen (2016), against the baseline's 0.017. The reforms keep
preferences as they are. The paper estimates them afresh for each rate, and a table of its own shows that.
"""

import polars as pl

from microsim import Scenario, Table, mean
from microsim.models.unintended_births.measures import AGE, unintended_share
from microsim.models.unintended_births.replication import other_rate_rows


def table_9(run):
    """With the preferences that the paper estimates for each rate."""
    rows = pl.DataFrame([row.as_dict() for row in other_rate_rows(run.model, run.size, run.seed)])
    yield Table("Unintended births, beside Table 9", rows.drop("table", "targeted"))


scenario = Scenario(
    "unintended_births",
    {"rare_failure": {"failure_rate": 0.005}, "frequent_failure": {"failure_rate": 0.03}},
    headline={
        "Share of births unintended": unintended_share(),
        "Children born by 45": mean("children_born", where=AGE == 45, by="skill"),
    },
    analyses=[table_9],
)
