"""The stylised 2005 system against sums worked from the pound amounts behind the paper's Tables 23 and 24."""

import pytest

from microsim import Family, check_tax_system, tax_system

SYSTEM = tax_system("stylised_2005")
ALLOWANCE, BASIC_BAND, CREDIT_THRESHOLD = 94.13, 134.35, 100.11
WORKING_COUPLE = {"couple": True, "partner_hours": 40, "child_ages": (3,)}

CASES = {
    "workless lone mother, whose child amounts are paid once": (
        {"child_ages": (2, 6)},
        {"child_benefit": 28.40, "child_tax_credit": 75.46, "net_income": 56.20 + 2 * 48.25 + 16.10},
    ),
    "interest is taken from Income Support": ({"investment_income": 20}, {"income_support": 36.20}),
    "part-time lone mother with childcare": (
        {"hours": 20, "earnings": 120, "child_ages": (2,), "childcare": 50},
        {
            "income_tax": 0.1 * (120 - ALLOWANCE),
            "national_insurance": 0.11 * (120 - ALLOWANCE),
            "working_tax_credit": 31.08 + 30.59 + 35 - 0.37 * (120 - CREDIT_THRESHOLD),
            "child_tax_credit": 42.98,
            "income_support": 0,
        },
    ),
    "the childless need 30 hours": ({"hours": 29, "earnings": 90}, {"working_tax_credit": 0}),
    "and then get the full-time amount": ({"hours": 30, "earnings": 90}, {"working_tax_credit": 43.75}),
    "no help with childcare while she is at home": (
        {**WORKING_COUPLE, "partner_earnings": 100, "childcare": 50},
        {"working_tax_credit": 74.34},
    ),
    "the child amount goes after the working credit": (
        {**WORKING_COUPLE, "partner_earnings": 350},
        {"working_tax_credit": 0, "child_tax_credit": 42.98 + 74.34 - 0.37 * (350 - CREDIT_THRESHOLD)},
    ),
    "the family amount outlasts it": (
        {**WORKING_COUPLE, "partner_earnings": 900},
        {"child_tax_credit": 10.5},
    ),
    "a high earner, who shares interest with his wife": (
        {**WORKING_COUPLE, "partner_earnings": 980, "investment_income": 40},
        {
            "income_tax": 0.1 * (BASIC_BAND - ALLOWANCE)
            + 0.22 * (717.22 - BASIC_BAND)
            + 0.4 * (1000 - 717.22),
            "national_insurance": 0.11 * (629.99 - ALLOWANCE) + 0.01 * (980 - 629.99),
            "child_tax_credit": 10.5 - 0.067 * (1020 - 958.95),
        },
    ),
    "a pensioner": (
        {"age": 65, "pension_income": 30, "investment_income": 10},
        {
            "state_pension": 82.05,
            "pension_credit": 27.40 - 0.4 * 40,
            "income_tax": 0.1 * (122.05 - ALLOWANCE),
            "income_support": 0,
        },
    ),
    "a retired couple": ({"age": 70, "couple": True}, {"net_income": 131.20 + 35.85}),
    "benefits and thresholds grow at their own rates": (
        {"year": 1975, "hours": 40, "earnings": 100, "child_ages": (1,)},
        {"child_benefit": 17 / 1.019**30, "national_insurance": 0.11 * (100 - ALLOWANCE / 1.006**30)},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_weekly_amounts(case):
    family, expected = CASES[case]
    amounts = SYSTEM.assess(Family(period="week", **family))
    assert {name: amounts[name] for name in expected} == pytest.approx(expected, abs=0.011)


def test_it_passes_the_checker():
    assert check_tax_system(SYSTEM).notes == ()
