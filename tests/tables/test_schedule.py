import hashlib
import pickle
import struct
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

from microsim import MicrosimError, Parameters, Schedule, assumed


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "births.csv"
    path.write_text('# Made up, for "tests"\nage,rate\n20,0.1\n21,0.25\n22,0.5\n')
    return path


@pytest.fixture
def births(path):
    return Schedule.read(path, minimum=0, maximum=1)


@pytest.fixture
def matching():
    columns = {"low": [0.75, 0.4], "high": [0.25, 0.6]}
    return Schedule.from_values(["low", "high"], columns, key="education", shares=True)


def test_look_ups(births):
    assert births[21] == births[np.int8(21)] == births[21.75] == births[21, "rate"] == 0.25
    assert type(births[21]) is type(births[np.array(21)]) is float
    assert births[np.array([[22, 20]])].tolist() == [[0.5, 0.1]]
    assert births.origin == 'Made up, for "tests"'
    both = Schedule.from_values([21, 20], {"a": [1, 2], "b": [3, 4]})
    assert both[20][np.array([1, 0, 1])].tolist() == [4, 2, 4]
    assert both[[20, 21], "b"].tolist() == [4, 3]
    with pytest.raises(ValueError, match="read-only"):
        both[20][0] = 9
    with pytest.raises(MicrosimError, match="Did you mean 'rate'"):
        births[20, "rates"]


def test_ages_beyond_the_table(path, births):
    for age in (23, np.array([20, 23])):
        with pytest.raises(MicrosimError, match=r"births\.csv has no row for age 23"):
            births[age]
    ages = np.array([3, 21, 90])
    assert Schedule.read(path, beyond=0)[ages].tolist() == [0, 0.25, 0]
    assert Schedule.read(path, beyond="nearest")[ages].tolist() == [0.1, 0.25, 0.5]
    cohorts = pl.DataFrame({"cohort": [1950, 1960], "rate": [1, 2]})
    assert Schedule.read(cohorts, key="cohort", beyond="nearest")[1957] == 2


def test_a_clean_file_is_read_without_polars(path):
    script = f"import sys, microsim; microsim.Schedule.read({str(path)!r}); sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_the_digest_follows_the_numbers_alone(births, tmp_path):
    recipe = b'[[20, 21, 22], ["rate"], null]' + struct.pack("<3d", 0.1, 0.25, 0.5)
    assert births.values() == {"digest": hashlib.sha256(recipe).hexdigest()[:16], "scale": 1.0}
    messy = tmp_path / "mine.txt"
    messy.write_text("My rates\nAge;Rate;Note\n22;50%;high\n20;10%;\n21;25,0%;\n", encoding="utf-16")
    assert births.substitute(str(messy)) == Schedule.read(messy) == births
    assert births.substitute(pd.DataFrame({"age": [20, 21, 22], "rate": [0.1, 0.25, 0.51]})) != births


def test_scales_are_parameters(births):
    class Rates(Parameters):
        fertility = assumed(births, "a test")

    doubled = Rates().replace({"fertility.scale": "2"})
    assert doubled.fertility[21] == pickle.loads(pickle.dumps(doubled.fertility))[21] == 0.5
    assert doubled.replace({"fertility.scale": 1}).values() == Rates().values()
    assert Rates().replace(doubled.values()).values() == doubled.values()
    assert Rates(fertility=doubled.fertility).values() == doubled.values()
    assert doubled.replace(fertility="0.3").fertility[22] == 0.3
    both = Schedule.from_values([20], {"a": [1], "b": [3]})
    assert both.replace({"scale": 2, "scale.b": 10})[20].tolist() == [2, 60]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scale": 3}, "with scale 3, age 22, column 'rate': 1.5 is out of range.*scale nearer to 1"),
        ({"scale": -1}, "at least 0"),
        ({"scale": "nan"}, "must be a number"),
        ({"scael": 1}, "Did you mean 'scale'"),
    ],
)
def test_scales_are_checked(births, changes, message):
    with pytest.raises(MicrosimError, match=message):
        births.replace(changes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,rate\n20,.1\n21,.1\n21,.2\n22,.1", "row 4, column 'age': age 21 is repeated"),
        ("age,rate\n20,.1\n22,.1", "row 3, column 'age': the ages jump from 20 to 22"),
        ("age,rate\n20,.1\n21,.1", "no row for age 22"),
        ("age,rate\n20,.1\n21,25\n22,.1", "row 3, column 'rate': 25 is out of range"),
        ("age,rate\n20,.1\n21,\n22,.1", "row 3, column 'rate': the value is missing"),
        ("age,fertility\n20,.1\n21,.1\n22,.1", "Did you mean 'fertility' to be 'rate'"),
    ],
)
def test_a_replacement_is_held_to_the_original(births, tmp_path, text, message):
    (tmp_path / "mine.csv").write_text(text)
    with pytest.raises(MicrosimError, match=f"mine.csv.*{message}"):
        births.substitute(tmp_path / "mine.csv")


def test_labels_keep_the_original_order_and_shares_sum_to_one(matching):
    mine = pl.DataFrame({"High": [0.9, 0.2], "Education": ["HIGH", "low"], "Low": [0.1, 0.8]})
    assert matching.substitute(mine).array.tolist() == [[0.8, 0.2], [0.1, 0.9]]
    assert matching["high", "low"] == 0.4
    with pytest.raises(MicrosimError, match=r"row 1: the shares sum to 1\.1"):
        matching.substitute(mine.with_columns(Low=pl.Series([0.2, 0.8])))
    with pytest.raises(MicrosimError, match="sum to 2"):
        matching.replace({"scale": 2})
    with pytest.raises(MicrosimError, match="no row for education low"):
        matching.substitute(mine.head(1))


def test_a_schedule_is_immutable_and_shows_text_as_text():
    schedule = Schedule.from_values(["<b>"], {"rate": [1]})
    assert "&lt;b&gt;" in schedule._repr_html_()
    with pytest.raises(MicrosimError, match="in place"):
        schedule.array = None
