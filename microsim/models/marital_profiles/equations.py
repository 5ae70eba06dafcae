"""The three equations. `h` is the simulated women, or the rows of a survey: both have the same names."""

from typing import Any

import numpy as np

from microsim.models.marital_profiles.parameters import TERMS, WAGE_TERMS

BIRTH_YEARS, WORK_YEARS = 11, 9  # the survey saw nobody's work after her ninth year of marriage
WAGE = TERMS.index("log_initial_wage")


def expected_log_initial_wage(h: Any, p: Any) -> Any:
    """Z eta: the log wage at marriage, before her own permanent error."""
    return p.wage_constant + sum(
        slope * getattr(h, name) for name, slope in zip(WAGE_TERMS, p.wage, strict=True)
    )


def wage_growth(h: Any, p: Any) -> Any:
    return p.return_to_experience * h.experience - p.depreciation * (h.years_married - 1)


def _index(h: Any, coefficients: Any, slopes: Any, log_initial_wage: Any) -> Any:
    values = (1.0, log_initial_wage, *(getattr(h, name) for name in TERMS[2:]))
    index = sum(coefficient * value for coefficient, value in zip(coefficients, values, strict=True))
    return index + sum(slope * np.clip(h.years_married - 3 * span, 0, 3) for span, slope in enumerate(slopes))


def birth_index(h: Any, p: Any, log_initial_wage: Any) -> Any:
    return _index(h, p.birth, p.birth_slope, log_initial_wage)


def work_index(h: Any, p: Any, log_initial_wage: Any) -> Any:
    return _index(h, p.work, p.work_slope, log_initial_wage)
