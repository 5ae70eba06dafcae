import json

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr, owens_t

import microsim as ms
from microsim.cli import main
from microsim.estimation.free import FreeParameters
from microsim.estimation.likelihood import Likelihood
from microsim.models.marital_profiles.equations import (
    birth_index,
    expected_log_initial_wage,
    wage_growth,
    work_index,
)

MODEL = ms.load_model("marital_profiles")
GENERAL = MODEL.replace(birth_permanent_share=0.3, permanent_correlation=0.4)


def survey(model, size, seed=1):
    """Women are followed for 3 to 11 years. Work is not asked of some in their last, nor is every wage."""
    number, year = pl.col("household_id"), pl.col("years_married")
    rows = ms.simulate(model, size=size, seed=seed).scan().filter(year <= 3 + number % 9).collect()
    return rows.drop("previous_birth", "experience").with_columns(
        pl.when((year < 3 + number % 9) | (number % 2 == 0)).then("employed"),
        pl.when((number + year) % 7 > 0).then("hourly_wage"),
    )


def likelihood_of(model, data, nodes):
    frame = model.likelihood.read(data, model)[0]
    likelihood = Likelihood(model.likelihood, frame, nodes)
    likelihood.adapt(model.parameters, 3)
    return frame, likelihood


def bivariate(h, k, rho):
    """Owen's (1956) formula, which shares nothing with the kernel's."""
    root = np.sqrt(1 - rho**2)
    parts = owens_t(h, (k - rho * h) / (h * root)) + owens_t(k, (h - rho * k) / (k * root))
    return (ndtr(h) + ndtr(k)) / 2 - parts - 0.5 * (h * k < 0)


def threefold_integral(rows, p):
    """One woman's probability as the paper's appendix writes it, on a plain grid."""
    axis = np.linspace(-5, 5, 27)
    ability, one, two = np.meshgrid(axis, axis, axis, indexing="ij", sparse=True)
    chance = np.exp(-(ability**2 + one**2 + two**2) / 2) * ((axis[1] - axis[0]) / np.sqrt(2 * np.pi)) ** 3
    work_taste = p.permanent_correlation * one + np.sqrt(1 - p.permanent_correlation**2) * two
    for row in rows.to_pandas().itertuples():
        wage = expected_log_initial_wage(row, p) + p.wage_sd * np.sqrt(p.wage_permanent_share) * ability
        birth = birth_index(row, p, wage) + np.sqrt(p.birth_permanent_share) * one
        work = work_index(row, p, wage) + np.sqrt(p.work_permanent_share) * work_taste
        birth = (2 * row.birth - 1) * birth / np.sqrt(1 - p.birth_permanent_share)
        if row.employed in (True, False):
            work = (2 * row.employed - 1) * work / np.sqrt(1 - p.work_permanent_share)
            sign = 1 if row.birth == row.employed else -1
            chance = chance * bivariate(birth, work, sign * p.transitory_correlation)
        else:
            chance = chance * ndtr(birth)
        if np.isfinite(row.log_wage):
            sd = p.wage_sd * np.sqrt(1 - p.wage_permanent_share)
            gap = (row.log_wage - wage - wage_growth(row, p)) / sd
            chance = chance * np.exp(-(gap**2) / 2) / (sd * np.sqrt(2 * np.pi))
    return np.log(chance.sum())


@pytest.mark.parametrize("model", [MODEL, GENERAL, GENERAL.replace(transitory_correlation=0.9)])
def test_the_likelihood_is_the_papers_threefold_integral(model):
    frame, likelihood = likelihood_of(model, survey(model, 6), nodes=11)
    expected = [threefold_integral(rows, model.parameters) for rows in frame.partition_by("household_id")]
    assert frame["log_wage"].count() > 3
    assert likelihood.logs(model.parameters) == pytest.approx(expected, abs=1e-3)


def test_the_scores_are_the_likelihoods_slopes():
    likelihood, parameters = likelihood_of(GENERAL, survey(GENERAL, 20), nodes=5)[1], GENERAL.parameters
    free = FreeParameters(parameters, [*MODEL.likelihood.free, "permanent_correlation"])
    scores = likelihood.scores(parameters, free, free.start)[1]
    for name, value, score in zip(free.names, free.start, scores.T, strict=True):
        up, down = (likelihood.logs(parameters.replace({name: value + step})) for step in (1e-6, -1e-6))
        assert score == pytest.approx((up - down) / 2e-6, rel=1e-3, abs=1e-3), name


def test_every_coefficient_is_recovered_from_an_unbalanced_panel_and_an_ignorant_start():
    free = dict.fromkeys(MODEL.likelihood.free, (None, None, 0.0))
    free |= {name: (None, None, 0.3) for name in free if name.endswith(("share", "sd"))}
    found = ms.maximum_likelihood(MODEL, survey(MODEL, 500), free, nodes=4)
    figures = found.parameters["parameter", "estimate", "standard_error"].rows()
    misses = np.array([(value - MODEL.parameters.get(name)) / error for name, value, error in figures])
    assert found.converged and misses.size == 34
    assert np.abs(misses).max() < 3.2 and 0.6 < misses.std() < 1.4


def test_it_removes_the_selection_bias_of_least_squares():
    model = MODEL.replace({"work.log_initial_wage": 4.0, "work.constant": -1.9, "trait_sd": [0] * 6})
    rows = ms.simulate(model, size=500).scan().collect()
    naive = ms.measure(rows, ms.regression(pl.col("hourly_wage").log(), ["experience", "years_married"]))
    found = ms.maximum_likelihood(
        model, rows, ["return_to_experience", "depreciation", "wage_constant"], nodes=4
    )
    assert naive["estimate"][0] > 0.065 and found.values["return_to_experience"] == pytest.approx(
        0.043, abs=0.012
    )


def test_a_weight_of_two_counts_a_household_twice():
    rows, free, even = survey(MODEL, 60), ["work.constant", "wage_sd"], pl.col("household_id") % 2 == 0
    doubled = pl.concat([rows, rows.filter(even).with_columns(pl.col("household_id") + 100)])
    weighted = ms.maximum_likelihood(MODEL, rows.with_columns(weight=1.0 + even), free)
    copied = ms.maximum_likelihood(MODEL, doubled, free)
    assert weighted.values == pytest.approx(copied.values, abs=2e-3)
    assert (weighted.parameters["standard_error"] > 1.15 * copied.parameters["standard_error"]).all()


def test_history_is_rebuilt_where_it_can_be_and_outcomes_are_left_out_where_not():
    rows = ms.simulate(MODEL, size=30).scan().collect()
    bare, year = rows.drop("previous_birth", "experience"), pl.col("years_married")
    given, rebuilt = (
        MODEL.likelihood.read(data, MODEL)[0].filter(year <= 9) for data in (rows, bare.reverse())
    )
    assert rebuilt["previous_birth", "experience"].equals(given["previous_birth", "experience"])
    late, notes = MODEL.likelihood.read(bare.filter(year >= 3), MODEL)
    assert (
        late["log_wage"].count() == 0
        and late["birth"].count() == 30 * 8
        and "left out 30, 30 and" in notes[1]
    )


def test_a_regressor_that_does_not_vary_is_named():
    rows = survey(MODEL, 60).with_columns(nonwhite=False)
    found = ms.maximum_likelihood(MODEL, rows, ["wage.nonwhite", "wage_constant"])
    assert "'wage.nonwhite' is not identified" in repr(found) and found.values["wage.nonwhite"] == 0.031
    assert found.parameters["standard_error"].is_null().to_list() == [True, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (pl.col("hourly_wage") * 0, "row .*hourly_wage.*above 0"),
        (pl.col("marriage_year") + 1900, "count from 1900"),
        (pl.col("years_married").clip(1, 2), "earlier row"),
    ],
)
def test_a_faulty_panel_is_refused(change, message):
    with pytest.raises(ms.MicrosimError, match=message):
        ms.maximum_likelihood(MODEL, survey(MODEL, 40).with_columns(change))


def test_the_command_reads_a_stored_panel(tmp_path):
    ms.simulate(MODEL.replace(wage_sd=0.5), size=200, out=tmp_path / "panel.h5")
    words = [
        "--likelihood",
        "--data",
        str(tmp_path / "panel.h5"),
        "--free",
        "wage_sd",
        "--out",
        str(tmp_path),
    ]
    assert main(["estimate", "marital_profiles", *words]) == 0
    values = json.loads((tmp_path / "estimates.json").read_text())["values"]
    assert values == pytest.approx({"wage_sd": 0.5}, abs=0.03)
