"""What would women pay for less wage risk, given the insurance in taxes and benefits?

Figure 10 of Blundell, Costa Dias, Meghir and Shaw (2013). The variance of her wage shocks changes after she
has chosen her education. Shocks are to the log wage, so more risk also brings a higher mean wage.
"""

import polars as pl

from microsim import Chart, Reform, Scenario, share

FACTORS = {"half_the_variance": 0.5, "half_as_much_again": 1.5}


def variance_times(factor):
    return Reform(
        lambda model: model.replace(wage_shock_sd=model.parameters.wage_shock_sd * factor**0.5),
        fixed_education=True,
    )


def value_of_risk(run):
    """The value of wage risk."""
    gains = run.comparison.welfare(by="education").filter(statistic="welfare")
    gains = gains.with_columns(variance_factor=pl.col("scenario").replace_strict(FACTORS))
    title, unit = "Willingness to pay for the change in risk", "Percent of consumption"
    yield Chart(title, gains, x="variance_factor", by="education", kind="bar", unit=unit)


scenario = Scenario(
    "welfare_reform",
    {name: variance_times(factor) for name, factor in FACTORS.items()},
    headline={"Employment rate by education (%)": 100 * share("employed", by="education")},
    analyses=value_of_risk,
)
