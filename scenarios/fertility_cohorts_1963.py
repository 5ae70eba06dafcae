"""Do the 1963 cohort's wages undo what its marriage rates do to fertility?

The second reform is the paper's 1963 scenario: that cohort's marriage rates, wages, hours and unemployment,
and its equation for a new husband's wage. The third leaves that equation as it was for women born in 1953.
Taxes and childcare prices stay as they were at each age.
"""

from microsim import Scenario
from microsim.models.fertility_cohorts import cohort_inputs
from microsim.models.fertility_cohorts.figures import HEADLINE

scenario = Scenario(
    "fertility_cohorts",
    {
        "marriage_1963": cohort_inputs(1963, "marriage"),
        "marriage_and_wages_1963": cohort_inputs(1963),
        "with_1953_matching": cohort_inputs(1963, "marriage", "wages"),
    },
    headline=HEADLINE,
)
