"""How much does a cohort of American women work, by age, education and marriage?

The model of Eckstein and Lifshitz (2009, section 3), for women born around 1955. Choose another cohort, from
1925 to 1975, with --set cohort=1935, and attach a tax system with --set taxes=NAME.
"""

from microsim import Scenario, share
from microsim.models.employment_cohorts.accounts import employment

scenario = Scenario(
    "employment_cohorts",
    headline={
        "Employment by age": employment(),
        "Employment by education": share("employed", by="education"),
        "Employment by marriage": share("employed", by="partnered"),
    },
)
