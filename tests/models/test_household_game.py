from collections import Counter
from functools import cache

import numpy as np
import polars as pl
import pytest
from models.household_game_tree import State, Tree, equilibria, gains

from microsim import MicrosimError, load_model, simulate, solve
from microsim.models.household_game.measures import equal_opportunities
from microsim.models.household_game.replication import results

SPOUSE = ("status", "plan", "offer", "home_shock", "wage_shock", "search_shock", "experience", "education")
COLUMNS = [
    *SPOUSE,
    *(f"partner_{name}" for name in SPOUSE),
    "child_age",
    "search_equilibria",
    "job_equilibria",
]
ROUNDING = 2e-3  # the policy is kept in single precision


def pair(row, name):
    return row[name], row[f"partner_{name}"]


@cache
def small(reading, wage_sd):
    """Cheap search, dear leisure and large shocks, so that every margin is in play."""
    model = load_model("household_game").replace(
        reading=reading, quarters=3, most_children=1, experience_spread=0, experience_points=4,
        home_nodes=[2, 2], wage_nodes=2, search_nodes=2, shock_cholesky=[wage_sd, 0, 3, 0, 0, -2],
        search_cost=1, leisure=[0.9, 0.5], birth_constant=0.3, offer_inactive=[0, 0.5],
    )  # fmt: skip
    return model, solve(model, threads=1)


def played(reading, wage_sd, modern):
    """The tree, and simulated high-school couples with the state of each quarter after the first."""
    model, policy = small(reading, wage_sd)
    model = model.replace(classical_share=1 - modern)
    panel = simulate(model, solve(model, reuse=policy), size=2500, columns=COLUMNS, threads=1)
    rows = panel.scan().filter(education="high_school", partner_education="high_school").collect()
    quarters = [
        (State(now["period"], pair(now, "experience"), pair(last, "status"), now["child_age"]), now)
        for last, now in zip(rows.iter_rows(named=True), rows[1:].iter_rows(named=True), strict=False)
        if now["period"]
    ]
    return Tree(model.parameters, modern), quarters


@pytest.mark.parametrize("reading", ["printed", "risk_averse"])
@pytest.mark.parametrize("modern", [False, True])
def test_both_spouses_values_match_the_tree(reading, modern):
    model, policy = small(reading, 0.3)
    tree = Tree(model.parameters, modern)
    starts = {"employed": (1, 0), "unemployed": (0, 1), "inactive": (0, 0)}
    for status in [("employed", "employed"), ("inactive", "unemployed"), ("unemployed", "inactive")]:
        employment, unemployment = zip(*(starts[each] for each in status), strict=True)
        start = model.replace(
            classical_share=1 - modern, starting_employment=employment, starting_unemployment=unemployment
        )
        panel = simulate(start, solve(start, reuse=policy), size=20, columns=COLUMNS, threads=1)
        couple = panel.scan().filter(education="high_school", partner_education="high_school").collect()[0]
        solved = panel.households().join(couple, on="household_id")
        assert solved.select("expected_utility", "expected_utility_husband").row(0) == pytest.approx(
            tree.value(State(0, (4.0, 7.0), status, None)), abs=ROUNDING
        )


@pytest.mark.parametrize("reading", ["printed", "risk_averse"])
def test_no_modern_spouse_gains_by_deviating(reading):
    tree, quarters = played(reading, 0.3, modern=True)
    cases = Counter()
    for state, row in quarters:
        search = tree.search_game(state, pair(row, "home_shock"))
        jobs = tree.job_game(state, pair(row, "offer"), pair(row, "wage_shock"), pair(row, "search_shock"))
        for name, matrix, choice in (
            ("search", search, pair(row, "plan")),
            ("job", jobs, pair(row, "status")),
        ):
            found = equilibria(matrix)
            assert row[f"{name}_equilibria"] == len(found)
            least = min(max(gains(matrix, other)) for other in matrix)
            assert max(gains(matrix, choice)) <= least + ROUNDING
            assert all(sum(matrix[choice]) >= sum(matrix[other]) - ROUNDING for other in found)
            cases.update([choice, len(found)])
    assert cases["home", "search"] and cases["search", "home"] and cases["unemployed", "employed"]
    assert cases[2] or reading == "printed"


@pytest.mark.parametrize("reading", ["printed", "risk_averse"])
def test_no_classical_spouse_gains_by_deviating(reading):
    # Without wage shocks the engine interpolates nothing, so that the check is exact.
    tree, quarters = played(reading, 0.0, modern=False)
    cases = set()
    for state, row in quarters:
        his = (row["partner_status"], 0.0)
        turns = [
            (1, tree.his_plans(state, row["partner_home_shock"]), row["partner_plan"]),
            (1, tree.his_jobs(state, row["partner_offer"], 0.0, row["partner_search_shock"]), his[0]),
            (0, tree.her_plans(state, *his, row["home_shock"]), row["plan"]),
            (0, tree.her_jobs(state, *his, row["offer"], 0.0, row["search_shock"]), row["status"]),
        ]
        for who, options, choice in turns:
            assert options[choice][who] >= max(values[who] for values in options.values()) - ROUNDING
            if len(options) > 1:
                cases.add((who, choice))
        assert row["search_equilibria"] is None
    assert len(cases) == 8


@pytest.fixture(scope="module")
def panel():
    """Two years of the model as shipped, but with strongly correlated shocks."""
    model = load_model("household_game").replace(quarters=8, shock_cholesky=[0.2, 0.5, 1.2, -0.6, 0.5, -1.8])
    flows = ["earnings", "partner_earnings", "consumption", "child_spending", "children", "birth", "divorce"]
    return simulate(model, size=6000, columns=[*COLUMNS, *flows], threads=1)


def test_the_budget_balances_and_stocks_follow_flows(panel):
    def before(name):
        return pl.col(name).shift().over("household_id")

    gaps = panel.scan().select(
        budget=pl.col("earnings")
        + pl.col("partner_earnings")
        - pl.col("consumption")
        - pl.col("child_spending"),
        experience=pl.col("experience") - before("experience") - 0.25 * (before("status") == "employed"),
        children=pl.col("children") - before("children") - pl.col("birth"),
        child_age=pl.col("child_age") * pl.col("children")
        - (before("child_age") + 0.25) * before("children"),
        rows_after_divorce=1.0 * before("divorce"),
    )
    assert gaps.select(pl.all().abs().max()).collect().row(0) == pytest.approx((0,) * 5, abs=1e-9)


def test_shocks_have_the_given_covariance(panel):
    factor = np.array([[0.2, 0, 0], [0.5, 1.2, 0], [-0.6, 0.5, -1.8]])
    names = ["wage_shock", "search_shock", "home_shock"]
    shocks = panel.scan().select(*names, *(f"partner_{name}" for name in names)).collect().to_numpy()
    rows = factor / np.linalg.norm(factor, axis=1, keepdims=True)
    assert np.cov(shocks.T) == pytest.approx(np.kron(np.eye(2), rows @ rows.T), abs=0.025)


@pytest.mark.parametrize("who", ["", "_husband"])
def test_each_spouse_gets_the_utility_that_the_solver_promised(panel, who):
    households = panel.households()
    surprise = households[f"lifetime_utility{who}"] - households[f"expected_utility{who}"]
    assert abs(surprise.mean()) < 3 * surprise.std() / len(surprise) ** 0.5


def test_equal_opportunities_leave_preferences_alone():
    p = equal_opportunities(load_model("household_game")).parameters
    assert (p.classical_share, p.wage_constant[0], p.offer_trend[0], p.gamma[0]) == (0, 1.135, 0.03, 0.849)


def test_the_replication_marks_only_its_targets():
    rows = results(load_model("household_game").replace(quarters=2, home_nodes=[4, 2]), size=300, couples=40)
    assert {row.label for row in rows if row.targeted and "1984" not in row.label} == {
        "Wives employed",
        "Divorced",
    }
    gap = next(row for row in rows if row.label == "Wives employed, Modern less Classical")
    assert (gap.published, gap.targeted) == (0.097, False) and abs(gap.simulated) < 0.1


def test_starting_shares_above_one_are_refused():
    with pytest.raises(MicrosimError, match="more than one"):
        load_model("household_game").replace({"starting_employment.wife": 0.99})
