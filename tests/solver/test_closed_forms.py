import numpy as np
import polars as pl
import pytest

import microsim as ms


class Patience(ms.Parameters):
    discount_factor = ms.assumed(0.9, "test")


class Saver(ms.Household):
    assets = ms.Continuous(ms.log_grid(0, 60, 12))


def lives(year, household=Saver, ages=range(6), size=1, assets=10.0, **options):
    model = ms.Model(household, Patience(), ages=ages, entry=[ms.Update(assets=assets)], year=year, **options)
    return ms.simulate(model, size=size)


@pytest.mark.parametrize("aversion", [0.5, 1.0, 1 + 1e-6, 2.0, 8.0])
@pytest.mark.parametrize("survival", [1.0, 0.8])
def test_cake_eating_is_exact_on_a_coarse_grid(aversion, survival):
    eat = ms.Consume(ms.CRRA(aversion), wealth=lambda h, p: 1.2 * h.assets, income=1e-9)
    rows = lives([eat, ms.Death(1 - survival)], size=30).scan().collect()
    growth = (0.9 * survival * 1.2) ** (1 / aversion)
    first = 12 / sum((growth / 1.2) ** year for year in range(6))
    assert rows["period"].max() == 5
    assert rows["consumption"].to_numpy() == pytest.approx(
        first * growth ** rows["period"].to_numpy(), rel=1e-6
    )


def test_the_discount_factor_may_change_with_age_while_all_else_stays():
    eat = ms.Consume(ms.CRRA(1.0), income=1e-9)
    rows = lives([eat], discount_factor=lambda h, p: 0.5 if h.age == 2 else 1.0).scan().collect()
    assert rows["consumption"].to_numpy() == pytest.approx(np.array([2, 2, 2, 1, 1, 1]) * 10 / 9)


def test_ces_consumption_meets_its_euler_equation():
    class Fine(ms.Household):
        assets = ms.Continuous(ms.log_grid(0, 30, 400))

    eat = ms.Consume(lambda h, p: ms.CES(0.5, 0.4, others=0.2 * (1 + h.age), scale=1.5), income=0.01)
    spent = lives([eat], Fine).scan().collect()["consumption"].to_numpy()

    def utility(c):
        return 2 * (((c / 1.5) ** -1.5 + 0.2 * (1 + np.arange(6))) ** (-1 / 1.5)) ** 0.5

    marginal = (utility(spent + 1e-6) - utility(spent - 1e-6)) * 0.9 ** np.arange(6)
    assert marginal == pytest.approx(marginal[0], rel=1e-4)
    assert spent.sum() == pytest.approx(10.06)


def test_a_borrower_smooths_until_the_limit_binds():
    class Borrower(ms.Household):
        assets = ms.Continuous(ms.even_grid(-3, 5, 33))

    def consumption(limit):
        eat = ms.Consume(
            ms.CRRA(2.0),
            income=lambda h, p: 7.0 if h.age else 3.0,
            borrowing_limit=lambda h, p: 0 if h.age else limit,
        )
        grid_is_feasible = ms.Update(assets=lambda h, p: h.assets)
        panel = lives([eat, grid_is_feasible], Borrower, range(2), assets=0.5, discount_factor=1.0)
        return panel.scan().collect()["consumption"].to_list()

    assert consumption(3) == pytest.approx([5.25, 5.25])
    assert consumption(1.1) == pytest.approx([4.6, 5.9])


def test_a_bequest_is_valued_at_the_margin():
    class Fine(ms.Household):
        assets = ms.Continuous(ms.log_grid(0, 20, 50))

    eat = ms.Consume(ms.CRRA(1.0), income=1.0)
    panel = lives([eat], Fine, range(1), terminal_value=lambda h, p: 2 * np.log(1 + h.assets))
    assert panel.scan().collect()["consumption"][0] == pytest.approx(12 / 2.8, rel=1e-5)
    assert panel.households()["lifetime_utility"][0] == pytest.approx(
        panel.households()["expected_utility"][0]
    )


def test_savings_that_buy_safety_count_in_the_euler_equation():
    class Fine(ms.Household):
        assets = ms.Continuous(ms.even_grid(0, 12, 300))

    year = [ms.Consume(ms.CRRA(0.5), income=1.0), ms.Death(lambda h, p: 0.6 * np.exp(-0.3 * h.assets))]
    spent = lives(year, Fine, range(2)).scan().collect()["consumption"][0]
    saved = np.linspace(0, 11, 200_001)
    value = 2 * np.sqrt(11 - saved) + 0.9 * (1 - 0.6 * np.exp(-0.3 * saved)) * 2 * np.sqrt(saved + 1)
    assert spent == pytest.approx(11 - saved[value.argmax()], rel=1e-3)


@pytest.mark.parametrize(
    ("interpolation", "points", "tolerance"), [("cubic", 9, 1e-3), ("linear", 201, 2e-3)]
)
def test_a_persistent_shock_has_the_expectation_of_a_lognormal(interpolation, points, tolerance):
    class Earner(ms.Household):
        skill = ms.Continuous(ms.even_grid(-1.2, 1.2, points), interpolation=interpolation, default=0.3)
        works = ms.Choice(False, True)

    year = [
        ms.Decision(Earner.works, utility=lambda h, p: h.works * np.exp(h.skill)),
        ms.WageShock(Earner.skill, persistence=0.9, sd=0.12),
    ]
    expected = ms.simulate(ms.Model(Earner, Patience(), ages=range(10), year=year), size=1).households()
    years = np.arange(10)
    variance = 0.12**2 * (1 - 0.81**years) / (1 - 0.81)
    assert expected["expected_utility"][0] == pytest.approx(
        (0.9**years * np.exp(0.3 * 0.9**years + variance / 2)).sum(), rel=tolerance
    )


def test_a_shock_seen_before_an_offer_is_taken_has_the_value_of_an_option():
    class Seeker(ms.Household):
        luck = ms.Shock(nodes=101)
        job_offer = ms.Flag()
        works = ms.Choice(False, True)

    decide = ms.Decision(
        Seeker.works, available=lambda h, p: h.job_offer | ~h.works, utility=lambda h, p: h.works * h.luck
    )
    model = ms.Model(
        Seeker, Patience(), ages=range(1), year=[ms.JobOffer(0.6), ms.NewShock(Seeker.luck), decide]
    )
    panel = ms.simulate(model, size=40_000)
    assert panel.households()["expected_utility"][0] == pytest.approx(0.6 / np.sqrt(2 * np.pi), rel=2e-3)
    assert panel.scan().select(pl.col("works").mean()).collect().item() == pytest.approx(0.3, abs=0.008)


def test_a_choice_of_type_on_entry_is_a_logit_of_lifetime_values():
    class Student(ms.Household):
        degree = ms.Flag(permanent=True)

    enrol = ms.Decision(Student.degree, utility=lambda h, p: -1.0 * h.degree, taste_shock_scale=2.0)
    year = [ms.Consume(ms.CRRA(0.0), income=lambda h, p: 1.0 + h.degree, assets=None)]
    panel = ms.simulate(ms.Model(Student, Patience(), ages=range(3), entry=[enrol], year=year), size=40_000)
    share = panel.scan().select(pl.col("degree").mean()).collect().item()
    assert share == pytest.approx(1 / (1 + np.exp(-(2.71 - 1) / 2)), abs=0.008)


def test_types_and_ages_share_tables_only_where_their_rules_agree():
    class Varied(ms.Household):
        rich = ms.Flag(permanent=True)
        careful = ms.Flag(permanent=True)
        lucky = ms.Flag()
        works = ms.Choice(False, True)

    class Taxed(Patience):
        taxes = ms.assumed(lambda: ms.tax_system("flat_tax"), "test")

    year = [
        ms.Update(lucky=lambda h, p: h.bernoulli(0.2 + 0.5 * h.careful * (h.age == 2))),
        ms.Decision(Varied.works),
        ms.TaxesAndBenefits(
            lambda h, p: ms.Family(period="week", earnings=100 * h.works * (1 + h.rich) * h.lucky)
        ),
        ms.Consume(ms.CRRA(0.0), income=lambda h, p: h.net_income, assets=None),
    ]
    entry = [ms.Update(rich=lambda h, p: h.bernoulli(0.5, "a"), careful=lambda h, p: h.bernoulli(0.5, "b"))]
    panel = ms.simulate(ms.Model(Varied, Taxed(), ages=range(5), entry=entry, year=year), size=40)
    for row in panel.scan().filter(period=0).collect().join(panel.households(), on="household_id").to_dicts():
        chances = 0.2 + 0.5 * row["careful"] * (np.arange(5) == 2)
        assert row["expected_utility"] == pytest.approx(
            (70 + 60 * (1 + row["rich"]) * chances) @ 0.9 ** np.arange(5)
        )


def test_a_growing_field_is_valued_at_the_end_on_its_own_grid():
    class Learner(ms.Household):
        skill = ms.Continuous(lambda h, p: ms.even_grid(0, h.age, 2))
        works = ms.Choice(False, True)

    year = [ms.Decision(Learner.works), ms.Update(skill=lambda h, p: h.skill + h.works)]
    panel = ms.simulate(
        ms.Model(Learner, Patience(), ages=range(3), year=year, terminal_value=lambda h, p: h.skill), size=1
    )
    assert panel.households()["expected_utility"][0] == pytest.approx(3 * 0.9**3)
