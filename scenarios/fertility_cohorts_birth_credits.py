"""How much does a lump sum for each birth raise fertility?

Credits of 100 to 5,000 pounds a child, tax-free, on top of whichever tax system is in force.
"""

import polars as pl

from microsim import Chart, Scenario
from microsim.models.fertility_cohorts import BirthCredit
from microsim.models.fertility_cohorts.figures import FERTILITY

CREDITS = {f"credit_{pounds}": pounds for pounds in (100, 250, 500, 1000, 2500, 5000)}


def with_credit(pounds):
    credit = BirthCredit(amount=pounds)
    return lambda model: model.replace(taxes=model.parameters.taxes.taking("birth_credit", source=credit))


def response(run):
    """Fertility against the size of the credit"""
    effects = run.comparison.effects(FERTILITY).with_columns(
        credit=pl.col("scenario").replace_strict(CREDITS)
    )
    effects = effects.select("statistic", "credit", "standard_error", estimate="difference")
    yield Chart("Extra children for each woman", effects, x="credit", by="statistic")


scenario = Scenario(
    "fertility_cohorts",
    {name: with_credit(pounds) for name, pounds in CREDITS.items()},
    headline=FERTILITY,
    analyses=[response],
)
