import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import microsim as ms
from microsim.cli import main

EDUCATION = ("secondary", "further", "higher")


class Inputs(ms.Parameters):
    discount_factor = ms.assumed(0.95, "a test")
    benefit = ms.assumed(1.0, "a test")


class She(ms.Woman):
    education = ms.Category(*EDUCATION, permanent=True)
    wage = ms.Continuous(ms.even_grid(0, 40, 5))
    hours = ms.Choice(0, 40)
    earnings = ms.Derived(lambda h, p: h.woman.hours * h.woman.wage)


class He(ms.Partner):
    education = ms.Category(*EDUCATION)
    pay = ms.Continuous()


class Home(ms.Household):
    woman = She()
    partner = He(optional=True)
    youngest_child_age = ms.Count(range(19), optional=True)
    birth = ms.Flag()


def family_model():
    """Each entry step reads the one before it, and events open the year."""
    return ms.Model(
        Home,
        Inputs(),
        ages=range(20, 26),
        entry=[
            ms.Decision(She.education, taste_shock_scale=5.0),
            ms.Update(wage=lambda h, p: 10 * (1 + h.woman.education) + h.uniform()),
            ms.Marriage(
                0.3,
                matching=[0.5, 0.3, 0.2],
                partner_pay=lambda h, p: 100 * (1 + h.partner.education) + h.uniform(),
                name="FirstPartner",
            ),
            ms.Birth(0.3, name="FirstChild"),
        ],
        year=[
            ms.Death(0.1),
            ms.Divorce(0.5),
            ms.Decision(
                She.hours,
                utility=lambda h, p: np.where(h.woman.hours > 0, 1.0, p.benefit),
                taste_shock_scale=1.0,
            ),
            ms.ChildrenAge(),
        ],
    )


@pytest.fixture(scope="module")
def run():
    model = family_model()
    policy = ms.solve(model)
    return lambda columns, **options: ms.simulate(
        model, policy, population=pl.DataFrame(columns, strict=False), **options
    )


def first_rows(panel):
    return panel.scan().group_by("household_id", maintain_order=True).first().collect()


def survey(size):
    luck = np.random.default_rng(5)

    def gappy(values):
        return [None if gap else value for gap, value in zip(luck.random(size) < 0.3, values, strict=True)]

    return {
        "age": luck.integers(20, 26, size),
        "weight": luck.uniform(0.1, 9, size),
        "education": gappy(luck.choice(EDUCATION, size).tolist()),
        "wage": gappy(luck.uniform(1, 30, size).tolist()),
        "partnered": gappy((luck.random(size) < 0.5).tolist()),
        "youngest_child_age": gappy(luck.integers(0, 5, size).tolist()),
    }


def test_first_rows_show_the_table(run):
    given = pl.DataFrame(survey(300))
    panel = run(given)
    first = first_rows(panel).with_columns(pl.col("education").cast(pl.String))
    assert first["household_id"].to_list() == list(range(300))  # nobody dies before being seen
    for name in given.columns:
        filled = given[name].is_not_null() | (name == "youngest_child_age")
        assert first[name].filter(filled).to_list() == given[name].filter(filled).to_list()
    assert first["birth"].to_list() == (given["youngest_child_age"] == 0).fill_null(False).to_list()
    assert panel.households()["weight"].to_list() == given["weight"].to_list()
    estimate = ms.measure(panel, ms.mean("wage"))["estimate"].item()
    rows = panel.scan().collect()
    assert estimate == pytest.approx(np.average(rows["wage"], weights=rows["weight"]))


def test_the_model_fills_gaps_in_the_light_of_what_is_given(run):
    given = pl.DataFrame(survey(600))
    first = first_rows(run(given))
    drawn = first.filter(given["wage"].is_null())
    assert (drawn["wage"] // 10 == drawn["education"].to_physical() + 1).all()
    assert first.filter(given["education"].is_null())["education"].n_unique() == 3
    couples = first.filter("partnered")
    assert (couples["partner_pay"] // 100 == couples["partner_education"].to_physical() + 1).all()
    assert (couples["partner_education"] == "secondary").mean() == pytest.approx(0.5, abs=0.1)


def test_partner_columns_imply_a_partner_and_shape_the_rest_of_him(run):
    first = first_rows(run({"age": [20] * 60, "partner_education": ["higher", None, "secondary"] * 20}))
    assert first["partnered"].to_list() == [True, False, True] * 20
    assert (first["partner_pay"] // 100).to_list() == [3, None, 1] * 20


@pytest.mark.parametrize("size", [7, 40, 95])
def test_any_size_keeps_total_weight_and_any_split_keeps_rows(run, size):
    given = survey(40)
    whole, split = run(given, size=size, threads=1), run(given, size=size, chunk_size=3, threads=2)
    assert_frame_equal(whole.scan().collect(), split.scan().collect(), check_exact=True)
    assert_frame_equal(whole.households(), split.households(), check_exact=True)
    households = whole.households()
    assert households.height == size
    assert households["weight"].sum() == pytest.approx(given["weight"].sum())
    assert (first_rows(whole)["age"] == given["age"][households["population_row"] - 1]).all()
    if size >= 40:
        by_row = households.group_by("population_row").agg(pl.col("weight").sum()).sort("population_row")
        assert by_row["weight"].to_numpy() == pytest.approx(given["weight"])


def test_ids_are_kept_and_key_the_luck(run):
    given = pl.DataFrame({"household_id": [907, 12, 55], "wage": [1.0, 2.0, 3.0]})
    panel = run(given)
    assert first_rows(panel).select("household_id", "wage").rows() == [(12, 2.0), (55, 3.0), (907, 1.0)]
    assert "weight" not in panel.columns
    assert_frame_equal(panel.scan().collect(), run(given.reverse()).scan().collect())
    assert run(given, size=5).households()["household_id"].to_list() == [12, 55, 907, 1012, 1055]
    named = run({"household_id": ["b", "a"], "wage": [1.0, 2.0]}).households()
    assert named.select("household_id", "population_row").rows() == [(0, 1), (1, 2)]
    assert first_rows(run({"household_id": [2**60 + 1, 2**60]}))["household_id"][1] == 2**60 + 1


def test_choices_and_results_are_passed_over(run):
    plain = run({"wage": [5.0] * 50})
    messy = run(
        {"wage": [5.0] * 50, "hours": [37.5] * 50, "earnings": ["refused"] * 50, "region": ["N"] * 50}
    )
    assert_frame_equal(plain.scan().collect(), messy.scan().collect())
    assert messy.metadata["population"]["passed_over"] == ["hours", "earnings"]


def test_last_periods_choice_can_be_given():
    class Worker(ms.Household):
        works = ms.Choice(False, True)
        worked = ms.Flag()

    year = [
        ms.Update(worked=lambda h, p: h.works),
        ms.Decision(Worker.works, utility=lambda h, p: 1.0 * (h.works == h.worked)),
    ]
    model = ms.Model(Worker, Inputs(), ages=range(2), year=year)
    panel = ms.simulate(model, population=pl.DataFrame({"previous_works": [True, False]}))
    assert panel.scan().collect()["works"].to_list() == [True, True, False, False]
    with pytest.warns(ms.MicrosimWarning, match="previous_works"):
        ms.simulate(model, population=pl.DataFrame({"works": [True], "age": [0]}))


def test_birth_years_date_the_rows_and_a_reform():
    given = pl.DataFrame({"age": [20, 23] * 30, "birth_year": [2000, 1997] * 30})
    reform = ms.Reform({"benefit": 100.0}, at_year=2022)
    result = ms.compare(family_model(), reform, population=given)
    before, after = (run.panel.scan().collect() for run in (result.baseline, result.reforms["reform"]))
    assert first_rows(result.baseline.panel)["year"].to_list() == [2020] * 60
    assert_frame_equal(before.filter(pl.col("year") < 2022), after.filter(pl.col("year") < 2022))
    assert after.filter(pl.col("year") >= 2022)["hours"].max() == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age\n20\n70", r"row 3, column 'age'.*20 to 25"),
        ("age,period\n20,0\n22,1", r"row 3, column 'period'.*disagrees"),
        ("weight\n1\n-1", r"row 3, column 'weight'"),
        ("age,weight\n20,1\n20,", r"row 3, column 'weight'.*missing"),
        ("weight\n0\n0", "every weight is zero"),
        ("household_id\n4\n04", r"row 3, column 'household_id'.*earlier row"),
        ("education\nhigher\nhihger", r"row 3, column 'education'.*higher"),
        ("youngest_child_age\n3\n25", r"row 3, column 'youngest_child_age'.*0 to 18"),
        ("wage\n3\n-9", r"row 3, column 'wage'.*negative"),
        ("partnered,partner_pay\nno,0\nno,5", r"row 3, column 'partner_pay'.*there is none"),
        ("age,educaton\n20,higher", "Did you mean 'education'"),
        ("hours,earnings\n1,2", "works out for itself"),
    ],
)
def test_bad_tables_are_located(tmp_path, text, message):
    (tmp_path / "people.csv").write_text(text)
    with pytest.raises(ms.MicrosimError, match=message) as caught:
        ms.simulate(family_model(), population=tmp_path / "people.csv")
    assert "people.csv" in str(caught.value)


def test_the_command_takes_its_size_from_the_file(tmp_path, capsys):
    people = tmp_path / "people.csv"
    people.write_text("Age;Cash;Retired;Weight\n20;7,5;no;2\n40;30;yes;1,5\n44;2;no;1\n")
    command = [
        "run",
        "retirement",
        "--set=cash_points=50",
        "--population",
        str(people),
        "--out",
        str(tmp_path),
    ]
    assert main(command) == 0
    first = first_rows(ms.open_panel(tmp_path / "baseline.h5"))
    assert first.select("age", "cash", "retired", "weight").rows() == [
        (20, 7.5, False, 2),
        (40, 30, True, 1.5),
        (44, 2, False, 1),
    ]
    assert first["consumption"][2] == pytest.approx(2)  # the last period's rule
    assert "It gives retired, cash" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "It gives retired, cash" in capsys.readouterr().out
    people.write_text("cash\n5\n-3\n")
    assert main(command) == 1
    assert "people.csv, row 3" in capsys.readouterr().err
