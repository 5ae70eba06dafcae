"""The library's events, in the engine against their own rates, and in the solver against the engine."""

import numpy as np
import polars as pl
import pytest

import microsim as ms

MATCHING = np.array([[0.8, 0.2], [0.3, 0.7]])


class Rates(ms.Parameters):
    discount_factor = ms.assumed(1.0, "test")


class She(ms.Woman):
    education = ms.Category("school", "college", permanent=True)
    works = ms.Choice(False, True)


class He(ms.Partner):
    education = ms.Category("school", "college")
    skill = ms.Continuous(ms.even_grid(-3, 3, 9), interpolation="cubic")


class Home(ms.Household):
    woman = She()
    partner = He(optional=True)
    youngest_child_age = ms.Count(range(3), optional=True)
    children = ms.Count(range(4))
    birth = ms.Flag()


def enjoyment(h, p):
    partner = h.partnered * (1 + 2 * h.partner.education + h.partner.skill**2)
    return h.woman.works * (1 + partner + h.children + 0.5 * h.youngest_child_age)


@pytest.fixture(scope="module")
def panel():
    year = [
        ms.Decision(She.works, utility=enjoyment),
        ms.ChildrenAge(3),
        ms.ChildrenLeave(0.25),
        ms.Birth(lambda h, p: 0.3 * h.partnered * (h.children < 3)),
        ms.WageShock(He.skill, persistence=0.8, sd=0.2),
        ms.Divorce(0.1),
        ms.Marriage(
            0.4,
            matching=lambda h, p: MATCHING[h.woman.education],
            partner_skill=lambda h, p: h.partner.education + 0.3 * h.normal(),
        ),
        ms.Death(0.05),
    ]
    entry = [ms.Update(education=lambda h, p: h.categorical([0.5, 0.5]))]
    return ms.simulate(ms.Model(Home, Rates(), ages=range(20, 30), entry=entry, year=year), size=60_000)


@pytest.fixture(scope="module")
def rows(panel):
    earlier = pl.col("partnered", "children", "youngest_child_age").shift().over("household_id")
    return panel.scan().with_columns(earlier.name.prefix("last_")).collect()


def test_the_solver_expects_what_the_engine_draws(panel):
    households = panel.households()
    surprise = households["lifetime_utility"] - households["expected_utility"]
    assert (
        abs(surprise.mean())
        < 3 * surprise.std() / len(surprise) ** 0.5
        < 0.01 * households["expected_utility"].mean()
    )


def test_partners_come_and_go_at_their_rates(rows):
    assert rows.filter(~pl.col("last_partnered"))["partnered"].mean() == pytest.approx(0.4, abs=0.005)
    assert rows.filter("last_partnered")["partnered"].mean() == pytest.approx(0.9 + 0.1 * 0.4, abs=0.003)
    new = rows.filter("partnered", ~pl.col("last_partnered"))
    for code, label in enumerate(("school", "college")):
        college = new.filter(education=label)["partner_education"] == "college"
        assert college.mean() == pytest.approx(MATCHING[code, 1], abs=0.01)
        assert new.filter(partner_education=label)["partner_skill"].mean() == pytest.approx(code, abs=0.01)


def test_an_absent_partner_or_child_is_null(rows):
    assert rows["partner_education"].is_null().equals(~rows["partnered"], check_names=False)
    assert rows["partner_skill"].is_null().equals(~rows["partnered"], check_names=False)
    assert rows.filter(period=0)["youngest_child_age"].is_null().all()


def test_children_are_born_grow_and_leave(rows):
    assert rows["birth"].equals((rows["youngest_child_age"] == 0).fill_null(False), check_names=False)
    assert rows.filter("last_partnered", last_children=0)["birth"].mean() == pytest.approx(0.3, abs=0.006)
    later = rows.filter(~pl.col("birth"))
    assert later.filter(last_youngest_child_age=1)["youngest_child_age"].unique().to_list() == [2]
    assert later.filter(last_youngest_child_age=2)["youngest_child_age"].is_null().all()
    of_two = later.filter(pl.col("last_youngest_child_age") < 2, last_children=2)["children"]
    assert np.bincount(of_two) / len(of_two) == pytest.approx([1 / 16, 6 / 16, 9 / 16], abs=0.015)


def test_the_dead_leave_the_panel(rows):
    alive = rows.group_by("period").len().sort("period")["len"].to_numpy()
    assert alive / 60_000 == pytest.approx(0.95 ** np.arange(10), abs=0.006)
