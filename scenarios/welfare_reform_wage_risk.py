"""What would women pay for less wage risk, given the insurance in taxes and benefits?

Figure 10 of Blundell, Costa Dias, Meghir and Shaw (2013). Just after she has chosen her education, the
variance of her wage shocks falls or rises by half. Shocks are to the log wage, so more risk would raise the
mean wage too: the wage rate offsets that on average over her working life, except in the last reform.
"""

import numpy as np

from microsim import Chart, Reform, Scenario, share


def variance_times(factor, keep_mean=True):
    def change(model):
        p = model.parameters
        shocks_kept = np.cumsum(p.wage_persistence ** (2 * np.arange(40)[:, None]), axis=0).mean(axis=0)
        added_variance = (factor - 1) * p.wage_shock_sd**2 * shocks_kept
        wage_rate = p.wage_rate * np.exp(-added_variance / 2 * keep_mean)
        return model.replace(wage_shock_sd=p.wage_shock_sd * factor**0.5, wage_rate=wage_rate)

    return Reform(change, fixed_education=True)


def value_of_risk(run):
    """The value of wage risk."""
    gains = run.comparison.welfare(by="education").filter(statistic="welfare")
    title, unit = "Willingness to pay for the change in risk", "Percent of consumption"
    yield Chart(title, gains, x="education", by="scenario", kind="bar", unit=unit)


scenario = Scenario(
    "welfare_reform",
    {
        "less_risk": variance_times(0.5),
        "more_risk": variance_times(1.5),
        "more_risk_and_higher_mean": variance_times(1.5, keep_mean=False),
    },
    headline={"Employment rate by education (%)": 100 * share("employed", by="education")},
    analyses=value_of_risk,
)
