"""Whole lives in `fertility_cohorts`, on coarse grids."""

import numpy as np
import polars as pl
import pytest

from microsim import MicrosimError, Surprise, load_model, simulate, solve
from microsim.models.fertility_cohorts import cohort_inputs
from microsim.models.fertility_cohorts.wealth import debt_limit

COARSE = load_model("fertility_cohorts").replace(
    asset_points=10,
    human_capital_points=5,
    partner_human_capital_points=5,
    retirement_points=10,
    shock_nodes=3,
)
AGE = pl.col("age")


@pytest.fixture(scope="module")
def policy():
    return solve(COARSE, threads=1)


@pytest.fixture(scope="module")
def panel(policy):
    return simulate(COARSE, policy, size=1500, threads=1)


def balanced_rows(panel):
    """The rows, once each year's accounts are seen to give next year's assets."""
    paid, received = (
        pl.sum_horizontal(name for name, column in panel.columns.items() if column.role == role)
        for role in ("tax", "benefit")
    )
    gross = pl.sum_horizontal("earnings", "partner_earnings", "investment_income", "pension_income")
    spent = pl.sum_horizontal("consumption", "childcare", "debt_interest")
    saved = pl.col("assets") + pl.col("net_income") + pl.col("hardship_support") - spent
    rows = panel.scan().with_columns(saved=saved, following=pl.col("assets").shift(-1).over("household_id"))
    rows = rows.with_columns(
        income_gap=gross - paid + received - pl.col("net_income"),
        asset_gap=pl.col("following") - pl.col("saved") * pl.when(AGE == 64).then(0.5).otherwise(1),
    ).collect()
    assert rows["income_gap"].abs().max() < 1e-6
    assert rows["asset_gap"].abs().max() < 1e-6
    assert rows["consumption"].min() > 0
    assert rows.filter(AGE >= 64)["saved"].min() > -1e-6
    return rows


def test_accounts_balance_and_debts_stay_within_their_limit(panel):
    rows = balanced_rows(panel)
    assert rows["hardship_support"].max() == 0
    debtors = rows.filter(pl.col("assets") < -1)
    limits = np.array([debt_limit(COARSE.parameters, age) for age in debtors["age"]])
    assert (debtors["assets"].to_numpy() >= -limits).all()
    rates = debtors["debt_interest"] / -debtors["assets"]
    assert 0.08 < rates.min() < 0.085 and 0.1 < rates.max() < 0.18 + 1e-12


def test_realised_utility_is_what_the_solver_expects(panel):
    households = panel.households()
    gaps = households["lifetime_utility"] - households["expected_utility"]
    assert abs(gaps.mean()) < 3 * gaps.std() / len(gaps) ** 0.5 < 0.01 * households["expected_utility"].mean()


def test_nobody_works_without_an_offer(panel):
    rows = panel.scan().filter(AGE < 65).collect()
    assert not rows.filter(~pl.col("job_offer"))["employed"].any()
    assert not rows.filter(~pl.col("partner_job_offer") | ~pl.col("partnered"))["partner_employed"].any()
    assert rows.filter(AGE.is_between(29, 32))["job_offer"].mean() == pytest.approx(1 - 0.0866, abs=0.012)


def test_annuities_pay_back_what_they_cost(panel):
    paid = (pl.col("pension_income") / 1.029 ** (AGE - 64)).sum()
    lives = (
        panel.scan().filter(AGE >= 65).group_by("household_id").agg(paid, pl.col("assets").first()).collect()
    )
    assert lives["pension_income"].sum() / lives["assets"].sum() == pytest.approx(1, abs=0.03)


def test_births_at_other_ages():
    # The first children leave in the year of the last births.
    ages = [22, 27, 40]
    model = COARSE.replace(birth_ages=ages, most_births=2, child_taste_scale=0.66)
    rows = balanced_rows(simulate(model, size=200, threads=1))
    assert sorted(rows.filter(pl.col("birth") > 0)["age"].unique()) == ages
    assert rows["birth"].max() == 2

    def born_within(years):
        return pl.col("birth").rolling_sum(years, min_samples=1).over("household_id")

    scale = 1 + 0.5 * pl.col("partnered") + 0.5 * born_within(18) - 0.2 * born_within(14)
    rows = rows.with_columns(at_home=born_within(18), ever=born_within(90), scale=scale)
    assert (rows["children"] == rows["at_home"]).all() and (rows["children_born"] == rows["ever"]).all()
    assert np.allclose(rows["equivalence_scale"], rows["scale"])
    assert ((rows["child_benefit"] > 0) == (rows["at_home"] > 0)).all()


@pytest.mark.filterwarnings("ignore:.*beyond its grid")
def test_life_goes_on_when_all_benefits_end_without_warning(policy):
    bare = COARSE.replace(taxes="no_taxes", birth_ages=[21, 29])
    panel = simulate(
        COARSE, policy, size=300, threads=1, surprise=Surprise(bare, solve(bare, threads=1), age=25)
    )
    helped = balanced_rows(panel).filter(pl.col("hardship_support") > 0)
    assert helped["age"].min() == 25 and helped["assets"].min() < -1000


def test_one_birth_age_under_the_real_2005_system():
    model = COARSE.replace(taxes="uk_2005", birth_ages=[30])
    rows = balanced_rows(simulate(model, size=200, threads=1))
    assert rows.filter(pl.col("birth") > 0)["age"].unique().to_list() == [30]
    assert rows["council_tax"].max() > 0


def test_the_later_cohort_has_its_own_years_and_the_earlier_cohorts_prices():
    later = COARSE.replace(cohort_inputs(1963))
    assert later.birth_year == 1963
    assert later.parameters.partnership[21, "marriage"] == 0.1123
    assert later.parameters.get("wage_shock_sd.full_time") == 0.2383
    assert debt_limit(later.parameters, 30) == debt_limit(COARSE.parameters, 30)
    assert COARSE.replace(cohort_inputs(1953)).parameters.values() == COARSE.parameters.values()


def test_a_cohort_is_chosen_by_one_setting_and_keeps_its_origins():
    later = COARSE.replace({"new_partner_wage.children_0_4": "0", "cohort": "1963"}).parameters
    assert (later.birth_year, later.wage_trend[21, "men"], later.married_at_start) == (1963, 247.45, 0.2768)
    assert later.new_partner_wage[:3].tolist() == [3.4593, 0.39952, 0]
    changed = {row["name"] for row in later.origins() if row["origin"] == "changed"}
    assert {name for name in changed if not name.endswith(("_points", "_nodes"))} == {
        "new_partner_wage.children_0_4"
    }
    assert later.replace(cohort=1953).origins() == COARSE.parameters.origins()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"birth_ages": "29,21"}, "rising order"),
        ({"birth_ages": "18,29"}, "at least 21"),
        ({"birth_ages": list(range(21, 30))}, "too many kinds of family"),
        ({"cohort": 1973}, "cohort"),
        ({"time_endowment": 30}, "longest working week"),
    ],
)
def test_impossible_parameters_are_refused(changes, cause):
    with pytest.raises(MicrosimError, match=cause):
        COARSE.replace(changes)
