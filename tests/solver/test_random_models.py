import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_models import brute_force, small_model

import microsim as ms

random_settings = st.fixed_dictionaries(
    {
        "risk_aversion": st.sampled_from([0.6, 1.0, 1.5, 3.0]),
        "discount_factor": st.floats(0.85, 1.02),
        "interest_rate": st.floats(-0.02, 0.08),
        "falls_ill": st.floats(0, 1),
        "mortality": st.floats(0, 0.3),
        "work_cost": st.floats(0, 1),
        "work_weight": st.floats(0.7, 1.5),
        "taste_shock_scale": st.sampled_from([0.0, 0.01, 0.3]),
        "asset_taper": st.sampled_from([0.0, 0.4]),
        "periods": st.integers(1, 4),
    }
)


@settings(max_examples=15)
@given(random_settings, st.sampled_from([0, 100, 250]))
def test_the_solver_finds_the_value_of_brute_force(changes, start):
    grid = np.linspace(0, 6, 601)
    model = small_model(**changes, starting_assets=grid[start])
    panel = ms.simulate(model, size=20)
    first = panel.scan().filter(period=0).collect().join(panel.households(), on="household_id")
    for skill, label in enumerate(("low", "high")):
        value, _ = brute_force(model.parameters, skill, grid)
        solved = first.filter(skill=label)["expected_utility"][0]
        assert solved == pytest.approx(value[0, start], abs=2e-3)


def test_consumption_is_the_global_optimum_where_savings_are_means_tested():
    grid = np.linspace(0, 6, 1201)
    model = small_model(asset_taper=0.4, work_cost=0.9, asset_points=800)
    states = pl.DataFrame({"period": 0, "skill": "low", "health": "poor", "assets": grid[:800]})
    answer = ms.choices(model, ms.solve(model), states)
    _, spent = brute_force(model.parameters, 0, grid)
    assert np.diff(spent[1, 0, :800]).min() < -0.03, "the case should have a jump in consumption"
    for works in (False, True):
        error = np.abs(answer[f"consumption_{works}"].to_numpy() - spent[1, int(works), :800])
        assert np.quantile(error, 0.97) < 0.011  # two steps of the brute-force grid


@given(random_settings)
def test_accounts_balance_and_savings_respect_the_limit(changes):
    model = small_model(**changes, asset_points=15)
    rows = ms.simulate(model, size=200).scan().collect()
    saved = (
        (1 + model.parameters.interest_rate) * pl.col("assets")
        + pl.sum_horizontal("earnings", "benefit")
        - pl.col("consumption")
    )
    rows = rows.with_columns(saved=saved, next=pl.col("assets").shift(-1).over("household_id"))
    assert rows["saved"].min() > -1e-12
    assert ((rows["saved"] - rows["next"]).abs().max() or 0) < 1e-12
    assert rows.filter(period=changes["periods"] - 1)["saved"].abs().max() < 1e-12


@settings(max_examples=8)
@given(random_settings, st.integers(60, 62))
def test_a_reform_that_changes_nothing_changes_no_row(changes, age):
    model = small_model(**{**changes, "periods": 4}, asset_points=15)
    same = {"interest_rate": changes["interest_rate"]}
    result = ms.compare(model, {"known": ms.Reform(same), "late": ms.Reform(same, at_age=age)}, size=200)
    baseline = result.baseline.panel.scan().collect()
    assert all(run.panel.scan().collect().equals(baseline) for run in result.reforms.values())


@pytest.mark.parametrize("scale", [0.0, 0.3])
def test_households_get_the_utility_that_they_expect(scale):
    households = ms.simulate(small_model(taste_shock_scale=scale, asset_taper=0.4), size=60_000).households()
    surprise = households["lifetime_utility"] - households["expected_utility"]
    assert abs(surprise.mean()) < 3 * surprise.std() / len(surprise) ** 0.5
