"""What if births had to match outside totals that women did not expect?

The targets are made up for the example: each year 9% of women aged 30 to 34 give birth, whatever their
education. Women still plan with the model's own birth rates, and the section on alignment shows the gap. To
use real totals, pass the path of a table with the same columns.
"""

from microsim import Scenario, share, total

EDUCATION = ("secondary", "further", "higher")
# A birth drawn at one age shows in the next year's row.
AGES = range(29, 34)
TARGETS = {
    "age": [age for age in AGES for _ in EDUCATION],
    "education": [level for _ in AGES for level in EDUCATION],
    "share": [0.09] * len(AGES) * len(EDUCATION),
}

scenario = Scenario(
    "welfare_reform",
    {"aligned": lambda model: model.aligned("Birth", TARGETS)},
    headline={
        "Births per woman": total("birth", by="education"),
        "Employment rate (%)": 100 * share("employed", by="education"),
    },
)
