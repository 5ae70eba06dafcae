"""What do the 1963 cohort's rates of marriage and divorce do to fertility?

Women born in 1953 marry later and part sooner, as those born in 1963 did. Nothing else changes.
"""

from microsim import Scenario
from microsim.models.fertility_cohorts import cohort_inputs
from microsim.models.fertility_cohorts.figures import HEADLINE

scenario = Scenario(
    "fertility_cohorts", {"marriage_1963": cohort_inputs(1963, "marriage")}, headline=HEADLINE
)
