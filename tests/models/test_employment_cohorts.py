from functools import cache
from itertools import product
from math import comb, exp

import numpy as np
import polars as pl
import pytest

from microsim import MicrosimError, load_model, load_scenario, mean, measure, simulate, tax_module
from microsim.estimation.simulator import Cohort
from microsim.models.employment_cohorts import published, replication
from microsim.models.employment_cohorts.accounts import FACTORS
from microsim.models.employment_cohorts.calibration import CALIBRATIONS

COARSE = {"experience_points": 3, "marriage_points": 2, "shock_nodes": 3}


@pytest.fixture(scope="module")
def model():
    return load_model("employment_cohorts")


@tax_module(period="year", taxes=["income_tax"], benefits=["child_benefit"])
def simple_tax(family, rate=0.3):
    return {"income_tax": rate * family.total_earnings, "child_benefit": 1000 * family.children(0, 5)}


def recursion(p):
    """Equations 3.3 to 3.12 under `simple_tax`, state by state, with a wage shock of -1 or 1."""

    def logit(slopes, *values, shift=0.0):
        return 1 / (1 + exp(-shift - sum(a * b for a, b in zip(slopes, values, strict=True))))

    def binomial(count, years):
        return [(n, comb(count, n) * years**-n * (1 - 1 / years) ** (count - n)) for n in range(count + 1)]

    def husband(age, school):
        return p.husband_earnings[school] * exp(0.04 * (age - 35) - 0.001 * ((age - 23) ** 2 - 144))

    @cache
    def later(age, school, experience, worked, years, divorced, born, young, older):
        if age == p.last_age:
            return 0.0
        marital = [(1.0, None, divorced)]
        if years is not None:
            his = husband(age, school) / 1e5
            split = logit(p.divorce_logit, 1, years, years**2, born, school + 1, worked, his)
            marital = [(1 - split, years + 1, divorced), (split, None, True)]
        share, _, parted = marital.pop()
        wed = logit(p.marriage_logit, 1, age + 1, (age + 1) ** 2, parted, school + 1, shift=p.marriage_shift)
        marital += [(share * wed, 0, parted), (share * (1 - wed), None, parted)]
        total = 0.0
        for (share, years, parted), (grown, a), (gone, b) in product(
            marital, binomial(young, 6.0), binomial(older, 13.0)
        ):
            regressors = 1, age + 1, (age + 1) ** 2, school + 1, worked, born, born**2, years is not None
            birth = logit(p.birth_logit, *regressors, shift=p.birth_shift) * (born < 3)
            for new, c in [(0, 1 - birth), (1, birth)][: 1 + (born < 3)]:
                children = born + new, young - grown + new, older + grown - gone
                total += (
                    share * a * b * c * value(age + 1, school, experience, worked, years, parted, *children)
                )
        return p.discount_factor * total

    @cache
    def value(age, school, experience, worked, *family):
        years, _, _, young, older = family
        other_income = 0.7 * (years is not None) * husband(age, school) + 1000 * young
        home = other_income + later(age, school, experience, 0, *family)
        taste = -15658.077 + p.education_utility[school] - 29.331 * experience + 17226.303 * (years is None)
        taste += -2733.357 * young - 487.284 * older + later(age, school, experience + 1, 1, *family)
        log_wage = p.log_wage[school] + 0.017 * experience - 0.00002 * experience**2 + 0.004 * (age - 23)
        work = [taste + 0.961 * (other_income + 0.7 * 2000 * exp(log_wage + 0.3 * z)) for z in (-1, 1)]
        offer = logit(
            (0.052, -0.001, 0.651), experience, experience**2, worked, shift=p.offer_intercept[school]
        )
        return (1 - offer) * home + offer * sum(max(home, each) for each in work) / 2

    return value


def test_values_agree_with_a_recursion_over_every_state(model):
    small = model.replace(
        {"divorce_logit.constant": 0.5, "marriage_logit.divorced": -1},
        last_age=26, shock_nodes=2, marriage_points=4, wage_shock_sd=0.3, marriage_shift=3, birth_shift=1,
        taxes=simple_tax,
    )  # fmt: skip
    value, panel = recursion(small.parameters), simulate(small, size=300)
    first = panel.scan().filter(age=23).with_columns(pl.col("education").to_physical()).collect()
    found, states = panel.households()["expected_utility"], set()
    for row, promised in zip(first.iter_rows(named=True), found, strict=True):
        family = 0 if row["partnered"] else None, False, row["children_born"], row["young_children"], 0
        # The panel does not show whether she worked at 22.
        gaps = [abs(value(23, row["education"], 0, worked, *family) / promised - 1) for worked in (0, 1)]
        assert min(gaps) < 1e-6
        states.add((row["education"], family, np.argmin(gaps)))
    assert len(states) > 35


def test_the_budget_balances_and_taxes_discourage_work(model):
    coarse = model.replace(COARSE)
    plain, taxed = (
        simulate(m, size=1000).scan().collect() for m in (coarse, coarse.replace(taxes=simple_tax))
    )
    gross = taxed["earnings"] + taxed["partner_earnings"]
    np.testing.assert_allclose(taxed["consumption"], 0.7 * gross + 1000 * taxed["young_children"])
    np.testing.assert_allclose(plain["consumption"], plain["earnings"] + plain["partner_earnings"])
    assert taxed["employed"].mean() < plain["employed"].mean() - 0.03
    assert not (plain["employed"] & ~plain["job_offer"]).any()
    assert (plain["young_children"] + plain["older_children"] <= plain["children_born"]).all()
    worked = pl.col("employed").cum_sum().over("household_id") - pl.col("employed")
    assert plain.select((pl.col("experience") == worked).all()).item()


def test_realised_utility_agrees_with_the_solver(model):
    households = simulate(model, size=8000, columns=[]).households()
    gap = measure(households, mean(pl.col("lifetime_utility") / pl.col("expected_utility") - 1))
    assert abs(gap["estimate"].item()) < 3 * gap["standard_error"].item() < 0.02


def test_the_1955_cohort_works_as_in_table_3_2(model):
    rows = replication.benchmark_rows(model, 40_000)
    assert len(rows) == 6 and all(abs(r.simulated - r.published) < 0.03 and not r.targeted for r in rows)


def test_a_cohort_brings_its_inputs_and_their_origins(model):
    older = model.replace(cohort="1935", birth_shift=0.25)
    origins = {row["name"]: row["origin"] for row in older.parameters.origins()}
    assert (older.birth_year, older.parameters.work_utility, older.parameters.birth_shift) == (
        1935,
        -24570.3,
        0.25,
    )
    assert [origins[name] for name in ("work_utility", "wage_shift", "birth_shift")] == [
        "published", "calibrated", "changed",
    ]  # fmt: skip
    assert older.replace(cohort=1955).parameters.values() == model.parameters.values()
    assert older.replace(discount_factor=0.9).parameters.birth_shift == 0.25
    with pytest.raises(MicrosimError, match="Choose one of 1925, 1930"):
        model.replace(cohort=1936)


def test_a_users_table_of_cohorts_takes_effect(model):
    shifts = model.parameters.cohort_shifts
    table = pl.DataFrame({"cohort": shifts.keys, **dict.fromkeys(shifts.columns, 0.01)})
    own = model.replace(cohort=1935).replace(cohort_shifts=table).parameters
    assert own.wage_shift == 0.01
    assert [row["origin"] for row in own.origins() if row["name"] == "wage_shift"] == ["changed"]


def test_the_schooling_shift_moves_the_log_odds(model):
    first = simulate(model.replace(schooling_shift=-1, last_age=23), size=20_000).scan().collect()
    odds = 0.11 / 0.89 * exp(1)
    assert (first["education"] == "dropout").mean() == pytest.approx(odds / (1 + odds), abs=0.01)


def test_every_shift_has_a_calibration_and_one_fits(model):
    shifts = model.parameters.cohort_shifts
    for cohort, (factor, names) in product(shifts.keys, FACTORS.items()):
        assert f"{cohort}_{factor}" in CALIBRATIONS or not any(shifts[cohort, name] for name in names)
    recipe = CALIBRATIONS["1935_wages"]
    found = recipe.function(recipe.model().replace(recipe.settings), Cohort(recipe.size, recipe.seed))
    for ages, change in published.differences(1935, "wages").items():
        assert found["difference from 1955"][ages,] == pytest.approx(change, abs=0.03)


def test_only_the_fitted_rows_are_marked_as_targeted(model):
    rows = replication.cohort_rows(model.replace(COARSE), 1970, 500)
    assert len(rows) == 18 and all(row.targeted == (row.table == "Table 3.2") for row in rows)
    assert all(row.simulated is not None for row in rows)


@pytest.mark.parametrize(
    ("name", "title", "rows"),
    [
        ("", "Employment by age", 6),
        ("_accounting", "Each factor's part", 12),
        ("_preferences", "Employment by cohort and age", 2),
        ("_orders", "Percent of the gap", 7),
        ("_by_year", "Employment every third year", 20),
    ],
)
def test_scenarios_run(name, title, rows, monkeypatch):
    for cohort in set(published.COHORTS) - {1975}:
        monkeypatch.delitem(published.COHORTS, cohort)
    changes = COARSE | {"last_age": 32 if name in ("_accounting", "_preferences", "_orders") else 54}
    results = load_scenario(f"employment_cohorts{name}").run(size=100, changes=changes)
    assert results.tables[title].frame.height == rows
