"""The UK rules against amounts worked out on paper, and against a second implementation."""

from pathlib import Path

import numpy as np
import pytest

from microsim import Family, tax_system

LONE = {"child_ages": (4,)}
COUPLE = {"couple": True}

# year, family, programme, pounds a week
CASES = [
    (1999, {"earnings": 200}, "income_tax", 0.1 * 1500 / 52 + 0.23 * (200 - 5835 / 52)),
    (1999, {"earnings": 200, **LONE}, "income_tax", 0.1 * 1500 / 52 + 0.23 * (200 - 5835 / 52) - 197 / 52),
    (
        1993,
        {"earnings": 80, "partner_earnings": 90, "married": True, **COUPLE},
        "income_tax",
        0.2 * (170 - 8610 / 52),
    ),
    (2010, {"earnings": 110_000 / 52}, "income_tax", (0.2 * 37_400 + 0.4 * (110_000 - 1475 - 37_400)) / 52),
    (2010, {"earnings": 200_000 / 52}, "income_tax", (0.2 * 37_400 + 0.4 * 112_600 + 0.5 * 50_000) / 52),
    (2002, {"earnings": 37_515 / 52, "child_ages": (0,)}, "income_tax", (192 + 6155.6 + 1200 - 858) / 52),
    (1993, {"earnings": 55.99}, "national_insurance", 0),
    (1993, {"earnings": 56}, "national_insurance", 1.12),
    (2011, {"earnings": 1000}, "national_insurance", 0.12 * 678 + 0.02 * 183),
    (1995, {}, "council_tax", 11.5 * 0.75),
    (1995, {"child_ages": (3, 18, 19)}, "child_benefit", 10.4 + 8.45 + 6.3),
    (1999, {"hours": 16, "earnings": 60, **LONE}, "family_credit", 49.8 + 15.15),
    (1999, {"hours": 15.9, "earnings": 60, **LONE}, "family_credit", 0),
    (2002, {"hours": 30, "earnings": 70, "childcare": 500, **LONE}, "family_credit", 98.1 + 0.7 * 135),
    (2002, {"hours": 16, "childcare": 500, "child_ages": (1, 15, 2, 3, 16)}, "family_credit", 193 + 140),
    (2002, {"hours": 16, "childcare": 500, **LONE, **COUPLE}, "family_credit", 86.45),
    (2005, {"hours": 30, "earnings": 90, "age": 25}, "working_tax_credit", 2280 / 52),
    (2005, {"hours": 30, "age": 24, "partner_age": 40, **COUPLE}, "working_tax_credit", 0),
    (2012, {"hours": 20, **LONE, **COUPLE}, "working_tax_credit", 0),
    (2012, {"hours": 20, "partner_hours": 4, **LONE, **COUPLE}, "working_tax_credit", 3870 / 52),
    (2011, {"hours": 40, "earnings": 41_000 / 52, **LONE}, "child_tax_credit", (545 - 410) / 52),
    (2012, {"hours": 10, "earnings": 23_000 / 52, **LONE}, "child_tax_credit", (3235 - 0.41 * 7140) / 52),
    (2012, {"hours": 10, "earnings": 23_700 / 52, **LONE}, "child_tax_credit", 0),  # 40p
    (1996, {"hours": 5, "earnings": 20, **COUPLE}, "income_support", 75.2 - 15),
    (1997, {"hours": 5, "earnings": 20, **COUPLE}, "income_support", 77.15 - 10),
    (1999, {"age": 24}, "income_support", 40.7),
    (1999, {"age": 24, **LONE}, "income_support", 51.4 + 13.9 + 20.2 - 14.4),
    (1999, {"hours": 16, "earnings": 66, "rent": 40}, "housing_benefit", 40 - 0.65 * 9.6),
    (1999, {"hours": 16, "earnings": 66, "rent": 6.7}, "housing_benefit", 0),  # 46p
    (2011, {"child_ages": (0, 0, 16)}, "maternity_grant", 1000 / 52),
    (2011, {"child_ages": (0, 15)}, "maternity_grant", 0),
    (2005, {"hours": 40, "earnings": 800, "child_ages": (0,)}, "maternity_grant", 0),
    (2005, {"hours": 10, "earnings": 13_910 / 52, "child_ages": (4, 5)}, "free_school_meals", 4.37),
    (2005, {"hours": 10, "earnings": 13_911 / 52, "child_ages": (4, 5)}, "free_school_meals", 0),
]


@pytest.mark.parametrize(("year", "family", "programme", "expected"), CASES)
def test_worked_cases(year, family, programme, expected):
    amounts = tax_system(f"uk_{year}").assess(Family(period="week", **family))
    assert amounts[programme] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("year", range(1993, 2013))
def test_agrees_with_plain_numpy(year, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    import uk_numpy
    from tax import random_families

    system, family = tax_system(f"uk_{year}"), random_families(20_000, seed=year, children=6)
    expected = uk_numpy.assess(family, uk_numpy.grouped_rates(system))
    amounts = system.assess(family)
    assert amounts.keys() == expected.keys()
    for name, amount in amounts.items():
        np.testing.assert_allclose(amount, expected[name], atol=1e-8, err_msg=name)


def test_unearned_income_is_taxed_and_means_tested_but_pays_no_national_insurance():
    system = tax_system("uk_1999")
    retired = system.assess(Family(period="year", age=65, couple=True, pension_income=9670))
    assert retired["income_tax"] == pytest.approx(2 * 0.1 * 500)
    assert retired["national_insurance"] == retired["income_support"] == 0
    assert retired["net_income"] == pytest.approx(9670 - 100 - retired["council_tax"])
    saver = system.assess(Family(period="week", investment_income=np.array([0, 20, -20])))
    np.testing.assert_allclose(saver["income_support"], [51.4, 31.4, 51.4])
    np.testing.assert_allclose(saver["net_income"], [51.4, 51.4, 31.4])


def test_a_yearly_amount_on_a_weekly_cliff_stays_on_it():
    for year, threshold in zip(range(1993, 1999), (56, 57, 58, 61, 62, 64), strict=True):
        amounts = tax_system(f"uk_{year}").assess(Family(period="year", earnings=threshold * 52))
        assert amounts["national_insurance"] == pytest.approx(0.02 * threshold * 52)
