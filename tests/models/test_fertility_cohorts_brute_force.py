"""Four years of `fertility_cohorts`, 63 to 66, against a search over every choice.

They hold two birth ages, job offers, wage shocks, marriage, debt, the annuity and death. The search follows
the paper's equations, keeps wages exactly, and shares only the parameters and the tax system with the model.
"""

from functools import cache
from itertools import product

import numpy as np
import polars as pl
import pytest

from microsim import Family, Model, Update, load_model, simulate
from microsim.models.fertility_cohorts.household import Home
from microsim.models.fertility_cohorts.life import YEAR

P = load_model("fertility_cohorts").parameters.replace(
    {
        "birth_ages": [63, 64],
        "most_births": 2,
        "mortality": 0.1,
        "partnership": 0.25,
        "unemployment": 0.3,
        "discount_factor": 0.9,
        "leisure_price": 1.5,
        "time_endowment": 90,
        "child_taste_scale": 2.2,
        "child_taste_steps": [1, 1, 1, 1],
        "taxes.birth_credit.amount": 500,
        "shock_nodes": 2,
        "asset_points": 100,
        "human_capital_points": 15,
        "partner_human_capital_points": 15,
        "retirement_points": 120,
    }
)
SURVIVAL, CHANGE, NO_OFFER = 0.9, 0.25, 0.3
WAGES = (0.1, -0.2)  # hers and his at 63, as logs over the trend


def budget(age, assets, couple, children, wages=(0.0, 0.0), work=0, he_works=False, pension=0.0):
    """Cash, the equivalence scale, and the terms of utility other than consumption."""
    hours = earnings = his_hours = his_earnings = childcare = interest = 0.0
    if age < 65:
        full_time = 52 * P.wage_trend[age] * np.exp(wages) * [1, couple]
        hours = [0, P.weekly_hours[age, "part_time"], P.weekly_hours[age, "full_time"]][work]
        earnings = [0, P.part_time_pay[age], 1][work] * full_time[0]
        his_hours, his_earnings = he_works * P.weekly_hours[age, "men"], he_works * full_time[1]
        years = 1953 + age - 1974
        prices = (
            [0, 6.02 * 1.0407**years, 16.54 + 0.58 * years]
            if couple
            else [0, 6.57 * 1.0379**years, 21.31 * 1.0285**years]
        )
        childcare = 52 * prices[work] * len(children)
        debt = np.maximum(-assets, 0)
        ability = max(earnings, his_earnings, *(P.potential_wage_weight * full_time))
        interest = debt * (0.08 + 0.10 * np.minimum(debt / ability, 1))
    family = Family(
        period="year", couple=couple, age=age, hours=hours, earnings=earnings, partner_hours=his_hours,
        partner_earnings=his_earnings, child_ages=[age - born for born in children], childcare=childcare,
        investment_income=0.029 * np.maximum(assets, 0), pension_income=pension, year=1953 + age,
    )  # fmt: skip
    leisure = 1 - (hours + his_hours) / (90 * (1 + couple))
    others = 1.5**2.5 * leisure**-1.5 + (2.2 * P.child_taste[len(children)]) ** -1.5
    cash = assets + P.taxes.net_income(family) - childcare - interest
    return cash, 1 + 0.5 * couple + 0.3 * len(children), others


def utility(consumption, scale, others):
    share = np.maximum(consumption, 1e-9) / (scale * 466 * 52)
    return np.where(consumption > 0, 2 / np.cbrt(1 / (share * np.sqrt(share)) + others), -np.inf)


def grid(lowest, points):
    """Zero is a point, as the return to saving jumps there."""
    debts = np.linspace(lowest, 0, points // 5, endpoint=False) if lowest else []
    return np.concatenate([debts, 70_000 * np.linspace(0, 1, points) ** 2])


def limit(age):
    """Nine tenths of what a single woman on Income Support could repay by 65."""
    support = [0.1206 * 466 * 52 * 1.019 ** (1953 + later - 2005) for later in range(age, 65)]
    return 0.9 * sum(income / 1.18 ** (wait + 1) for wait, income in enumerate(support))


def annuity_price(couple):
    married, price = float(couple), 0.0
    for year in range(46):
        price += SURVIVAL**year / 1.029 ** (year + 1) * (married + 0.5 * (1 - married))
        married = married * (1 - CHANGE) + (1 - married) * CHANGE
    return price


SAVED_AT_63, SAVED_AT_64 = grid(-limit(64), 100), grid(0, 100)


@cache
def retired(couple, children):
    """The value at 65 of each amount saved at 64."""
    annuity = 0.5 * SAVED_AT_64[:, None] / annuity_price(couple)
    saved = 0.5 * SAVED_AT_64
    last = sum(
        chance * utility(*budget(66, saved, later, children, pension=annuity * (1 if later else 0.5)))
        for later, chance in ((couple, 1 - CHANGE), (not couple, CHANGE))
    )
    cash, *tastes = budget(65, saved[:, None], couple, children, pension=annuity * (1 if couple else 0.5))
    return (utility(cash - saved, *tastes) + 0.9 * SURVIVAL * last).max(axis=1)


def future(age, couple, children, wages, work, he_works):
    if age == 64:
        return (1 - CHANGE) * retired(couple, children) + CHANGE * retired(not couple, children)
    total = 0.0
    for luck in (-1, 1):
        hers = 0.728 * wages[0] + [-0.1037, -0.0234, 0][work] + [0.343, 0.3, 0.2216][work] * luck
        his = 0.8803 * wages[1] + (0.2417 * luck if he_works else -0.0384 + 0.2883 * luck)
        if not couple:
            log_wage = 4.29119 + 0.26245 * (hers + np.log(375.63)) + 0.44115 + 0.1091 * len(children)
            his = log_wage - np.log(392.98)
        married = 1 - CHANGE if couple else CHANGE
        total += married / 2 * value_at_64(True, children, (hers, his))
        total += (1 - married) / 2 * value_at_64(False, children, (hers, 0.0))
    return total


def options(age, assets, couple, children, wages):
    """The value and consumption of each choice of births and work, at each level of assets."""
    saved, found = SAVED_AT_63 if age == 63 else SAVED_AT_64, {}
    for births, work, he_works in product(range(3), range(3), {False, couple}):
        family = (*children, *[age] * births)
        cash, *tastes = budget(age, assets, couple, family, wages, work, he_works)
        values = utility(cash[:, None] - saved, *tastes)
        values += 0.9 * SURVIVAL * future(age, couple, family, wages, work, he_works)
        found[births, work, he_works] = values.max(axis=1), cash - saved[values.argmax(axis=1)]
    return found


def before_offers(found):
    total = 0.0
    for hers, his in product((False, True), repeat=2):
        values = [
            value for (_, work, he), (value, _) in found.items() if (hers or not work) and (his or not he)
        ]
        total += np.prod([1 - NO_OFFER if offer else NO_OFFER for offer in (hers, his)]) * np.max(
            values, axis=0
        )
    return total


@cache
def value_at_64(couple, children, wages):
    return before_offers(options(64, SAVED_AT_63, couple, children, wages))


@pytest.fixture(scope="module")
def panel():
    start = Update(
        partnered=lambda h, p: h.bernoulli(0.5),
        human_capital=WAGES[0],
        partner_human_capital=WAGES[1],
        assets=lambda h, p: -limit(63) + 40_000 * h.uniform() ** 2,
    )
    return simulate(Model(Home, P, ages=range(63, 67), entry=[start], year=YEAR), size=300, threads=1)


@pytest.mark.parametrize("couple", [False, True])
def test_values_and_choices_agree_with_brute_force(panel, couple):
    rows = panel.scan().filter(pl.col("age") == 63, pl.col("partnered") == couple).collect()
    rows = rows.join(panel.households(), on="household_id")
    found = options(63, rows["assets"].to_numpy(), couple, (), WAGES)
    assert rows["expected_utility"].to_numpy() == pytest.approx(before_offers(found), rel=3e-4)

    losses, errors = [], []
    for at, row in enumerate(rows.with_columns(pl.col("work").to_physical()).iter_rows(named=True)):
        value, consumption = found[row["birth"], row["work"], row["partner_employed"]]
        best = max(
            values[at]
            for (_, work, he_works), (values, _) in found.items()
            if (row["job_offer"] or not work) and (row["partner_job_offer"] or not he_works)
        )
        losses.append(1 - value[at] / best)
        errors.append(abs(row["consumption"] / consumption[at] - 1))
    assert max(losses) < 2e-4
    assert np.median(errors) < 0.005 and max(errors) < 0.05  # the search saves in steps of up to 1,400 pounds
    assert rows["work"].n_unique() > 1 and (rows["birth"].n_unique() > 1 or not couple)
