import numpy as np
import polars as pl
import pytest
from scipy.stats import multivariate_normal, norm

import microsim as ms
from microsim.models.marital_profiles import published
from microsim.models.marital_profiles.calibration import CALIBRATIONS
from microsim.models.marital_profiles.replication import replicate

AVERAGE = ms.load_model("marital_profiles").replace(trait_sd=[0] * 6)
WAGE_SD = 0.291 * np.sqrt(0.534)


def exact_profiles():
    """Births and work by year, from Table I typed afresh: a Markov chain for each race and ability."""
    ability, chances = np.polynomial.hermite_e.hermegauss(21)
    nonwhite = np.array([[0], [1]])
    weights = np.array([[0.82], [0.18]]) * chances / chances.sum()
    wage = 0.45 + 0.031 * (nonwhite - 0.18) + WAGE_SD * ability
    birth = -1.546 - 0.234 * wage - 0.075 * 1.01 + 0.001 * 48.9 + 0.093 * nonwhite - 0.002 * 11.3
    work = -0.688 + 1.353 * wage - 0.021 * 1.01 - 0.001 * 48.9 + 0.204 * nonwhite - 0.001 * 11.3
    births, employment, previous = [], [], 0.0
    for year in range(11):
        birth = birth + [0.402, -0.108, -0.106, -0.054][year // 3]
        work = work + [-0.010, -0.039, 0.118, 0][year // 3]
        employment.append(
            np.sum(weights * (previous * norm.cdf(work - 0.273) + (1 - previous) * norm.cdf(work)))
        )
        previous = previous * norm.cdf(birth - 0.515) + (1 - previous) * norm.cdf(birth)
        births.append(np.sum(weights * previous))
    return np.array(births), np.array(employment[:9])


def test_the_engine_gives_the_exact_profiles_and_they_are_the_papers():
    panel = ms.simulate(AVERAGE, size=40_000, columns=["birth", "employed"])
    cases = zip(
        ("birth", "employed"),
        exact_profiles(),
        (published.BIRTHS, published.EMPLOYMENT),
        (0.01, 0.02),
        strict=True,
    )
    for column, exact, printed, tolerance in cases:
        found = ms.measure(panel, ms.mean(column, by="age"))
        assert (np.abs(found["estimate"].to_numpy() - exact) < 3.5 * found["standard_error"].to_numpy()).all()
        assert {year: exact[year - 1] for year in printed} == pytest.approx(printed, abs=tolerance)


def test_wages_follow_experience_and_only_workers_have_them():
    rows = ms.simulate(AVERAGE, size=5000).scan().collect()
    assert rows.filter(pl.col("years_married") > 9)["employed"].is_null().all()
    rows = rows.filter(pl.col("years_married") <= 9)
    assert (rows["hourly_wage"].is_not_null() == rows["employed"]).all()
    assert np.allclose(rows["earnings"], rows["hourly_wage"].fill_null(0) * 1500)
    work = rows["employed"].to_numpy().reshape(-1, 9)
    experience = np.cumsum(work, axis=1) - work
    errors = (
        np.log(rows["potential_wage"].to_numpy().reshape(-1, 9)) - 0.043 * experience - 0.004 * np.arange(9)
    )
    assert errors.mean(axis=0) == pytest.approx(0.45, abs=0.015)
    assert np.cov(errors.T) == pytest.approx(0.291**2 * (0.534 + 0.466 * np.eye(9)), abs=0.005)


@pytest.mark.parametrize("birth", [True, False])
def test_a_planned_birth_gives_the_chance_of_work_given_a_birth(birth):
    model = AVERAGE.replace(
        nonwhite_share=0, wage_permanent_share=0, births_planned=True, planned_birth_year=int(birth)
    )
    rows = ms.simulate(model, size=40_000, columns=["birth", "employed"]).scan().collect()
    assert rows["birth"].sum() == 40_000 * birth
    wage, sign = 0.45 - 0.031 * 0.18, 1 if birth else -1
    urge = sign * (-1.546 + 0.402 - 0.234 * wage - 0.075 * 1.01 + 0.001 * 48.9 - 0.002 * 11.3)
    work = -0.688 - 0.010 + 1.353 * wage - 0.021 * 1.01 - 0.001 * 48.9 - 0.001 * 11.3
    rho = -0.559 * np.sqrt(1 - 0.493) * sign
    expected = multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([urge, work]) / norm.cdf(urge)
    assert rows.filter(period=0)["employed"].mean() == pytest.approx(expected, abs=0.008)


def test_the_effects_and_the_backcast_are_near_the_papers():
    rows = replicate(size=10_000)
    assert [row.label for row in rows if row.targeted] == ["mean log initial wage"]
    for row in rows:
        if row.table in ("Wage and education effects", "Backcast") and row.published is not None:
            allowed = (
                max(0.15 * abs(row.published), 0.003 * (row.table == "Backcast")) + 3 * row.standard_error
            )
            assert row.simulated == pytest.approx(row.published, abs=allowed), row.label


def test_the_calibration_gives_the_shipped_constant():
    found = CALIBRATIONS["wage_constant"].run()
    assert found.values["wage_constant"] == pytest.approx(AVERAGE.parameters.wage_constant, abs=5e-4)


def test_forgone_earnings_add_up_and_are_larger_for_an_earlier_birth():
    changes = (
        ms.load_scenario("marital_profiles_forgone_earnings").run(size=3000).tables["The change in earnings"]
    )
    whole, work, wage = changes.frame["difference"].to_numpy().reshape(3, 3).T
    assert whole == pytest.approx(work + wage) and (work < 0).all()
    assert wage[0] < wage[1] < wage[2] < 0
