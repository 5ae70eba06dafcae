"""What did the Working Families' Tax Credit do to mothers' work, and who gained?

Between 1999 and 2002 the UK replaced Family Credit with a more generous tax credit for working parents, and
raised the amounts for children in Income Support. Women here live their whole lives under one system or the
other, and nothing pays for the reform: see wftc_neutral for that. Money is in 2006 earnings terms.
"""

import polars as pl

from microsim import Scenario, gini, mean, poverty_rate, share, total


def reform(model):
    parts = ("family_credit", "income_support.child_*", "rebates.child_*")
    return model.replace(taxes=model.parameters.taxes.taking(*parts, source="uk_2002"))


working_age = pl.col("employed").is_not_null()
income = pl.col("net_income") / pl.col("equivalence_scale")

scenario = Scenario(
    "welfare_reform",
    {"wftc": reform},
    headline={
        "Employment rate by family type (%)": 100 * share("employed", by="family_type"),
        "Education (% of women)": 100 * total(pl.col("age") == 19, split="education"),
        "Employment rate (%)": 100 * share("employed"),
        "Part-time rate (%)": 100 * share(pl.col("hours") == 20, where=working_age),
        "Her earnings (pounds a year)": mean("earnings", where=working_age),
        "Net family income (pounds a year)": mean("net_income", where=working_age),
        "Gini of net income": gini(income, where=working_age),
        "Poverty rate (%)": 100 * poverty_rate(income, where=working_age),
    },
)
