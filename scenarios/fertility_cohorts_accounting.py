"""Why did women born in 1963 have fewer children, and later, than those born in 1953?

The observed change is split among marriage rates, wages (with unemployment and usual hours), and matching,
which is how a new husband's wage depends on hers and on her children. The residual is left unexplained.
"""

import polars as pl

from microsim import Chart, Scenario, Table, cohort_accounting
from microsim.models.fertility_cohorts import FACTORS, cohort_inputs
from microsim.models.fertility_cohorts.figures import FERTILITY
from microsim.models.fertility_cohorts.published import OBSERVED


def accounts(run):
    """From the 1953 cohort to the 1963 cohort"""
    later = run.model.replace(cohort_inputs(1963, *FACTORS))
    observed = pl.DataFrame(
        {"statistic": list(FERTILITY), "start": OBSERVED[1953][:3], "end": OBSERVED[1963][:3]}
    )
    cohort = {"size": run.size, "seed": run.seed, "population": run.population}
    found = cohort_accounting(run.model, later, FACTORS, FERTILITY, observed=observed, **cohort)
    shapley = found.shapley()
    yield Table("Each factor's part, marriage first as in the paper", found.ordered(list(FACTORS)))
    yield Table("Each factor's part, averaged over all orders", shapley)
    yield Chart("Change in children for each woman", shapley, x="factor", by="statistic", kind="bar")


scenario = Scenario("fertility_cohorts", headline=FERTILITY, analyses=[accounts])
