"""How the calibrated parameters are found: from the 1953 cohort alone."""

from microsim.estimation.calibration import Calibration
from microsim.estimation.targets import Target
from microsim.models.fertility_cohorts.figures import FAMILY_SIZES, FERTILITY, WORK_AT_33
from microsim.models.fertility_cohorts.life import model
from microsim.models.fertility_cohorts.published import OBSERVED, OBSERVED_WORK_AT_33

_STATISTICS = {**FERTILITY, **FAMILY_SIZES, **WORK_AT_33}
_FIGURES = (*OBSERVED[1953], *OBSERVED_WORK_AT_33)
# Gaps that count alike. Work counts least, as the authors' own model misses it.
_TOLERANCES = (0.08, 0.08, 0.015, *[2.0] * len(FAMILY_SIZES), *[8.0] * len(WORK_AT_33))

CALIBRATIONS = {
    "fertility": Calibration(
        "Tastes for leisure and children, and wealth at 21, to the 1953 cohort's fertility and work at 33",
        model,
        free={
            "starting_assets": (0, 50_000, 10_000),
            "leisure_price": (1, 3, 1.8),
            "time_endowment": (60, 120, 90),
            "child_taste_scale": (0.6, 0.75, 2 / 3),
            "child_taste_steps.first": (0.8, 1.6, 1.15),
            "child_taste_steps.third": (0.8, 1.3, 1),
            "child_taste_steps.later": (0.6, 1.4, 1),
        },
        targets={
            label: Target(statistic, figure, tolerance)
            for (label, statistic), figure, tolerance in zip(
                _STATISTICS.items(), _FIGURES, _TOLERANCES, strict=True
            )
        },
        size=5000,
        max_evaluations=60,
    )
}
