"""Do the 1963 cohort's wages undo what its marriage rates do to fertility?

The second reform adds that cohort's wages, hours and unemployment to its marriage rates. Taxes and childcare
prices stay as they were at each age for women born in 1953.
"""

from microsim import Scenario
from microsim.models.fertility_cohorts import cohort_inputs
from microsim.models.fertility_cohorts.figures import HEADLINE

scenario = Scenario(
    "fertility_cohorts",
    {"marriage_1963": cohort_inputs(1963, "marriage"), "marriage_and_wages_1963": cohort_inputs(1963)},
    headline=HEADLINE,
)
