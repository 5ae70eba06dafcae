import pytest

import microsim as ms


class Example(ms.Parameters):
    discount_factor = ms.published(0.98, "Table 1", above=0, maximum=1)
    points = ms.assumed(5, "enough", minimum=2)
    shares = ms.calibrated([0.4, 0.6], "Table 2", labels=("low", "high"), shares=True)
    birth_ages = ms.published([21, 29], "Table 3")
    borrows = ms.assumed(False, "simpler")
    reading = ms.assumed("printed", "as printed", options=("printed", "other"))


def test_text_takes_the_type_of_the_default_and_the_original_stays():
    original = Example()
    changed = original.replace(
        {"points": "7", "borrows": "yes", "birth_ages": "22,27,33", "shares": "0.1, 0.9"}
    )
    assert (changed.points, changed.borrows, changed.birth_ages.tolist()) == (7, True, [22, 27, 33])
    assert changed.get("shares.high") == 0.9
    assert original.values() == Example().values()


def test_parameters_cannot_be_changed_in_place():
    with pytest.raises(ms.MicrosimError, match="replace"):
        Example().points = 3
    with pytest.raises(ValueError, match="read-only"):
        Example().shares[0] = 1


def test_a_changed_value_loses_its_origin():
    origins = {row["name"]: row for row in Example(discount_factor=0.9).origins()}
    assert (origins["discount_factor"]["origin"], origins["shares.low"]["origin"]) == (
        "changed",
        "calibrated",
    )
    assert origins["discount_factor"]["source"] == "was 0.98 (published)"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"discount_facter": 1}, "Did you mean 'discount_factor'"),
        ({"shares.hihg": 1}, "Did you mean 'shares.high'"),
        ({"discount_factor": 1.5}, "above 0 and at most 1, not 1.5"),
        ({"discount_factor": "nan"}, "finite"),
        ({"discount_factor": "high"}, "must be a number"),
        ({"points": 2.5}, "whole number"),
        ({"shares.low": 0.5}, "sum to one.*sum to 1.1"),
        ({"shares": "1"}, "needs 2 values, one each for low, high"),
        ({"borrows": "perhaps"}, "true or false"),
        ({"reading": "othr"}, "Did you mean 'other'"),
    ],
)
def test_a_bad_value_is_explained(changes, message):
    with pytest.raises(ms.MicrosimError, match=message):
        Example().replace(changes)


def test_a_parameter_needs_an_origin():
    with pytest.raises(ms.MicrosimError, match="has no origin"):
        type("Bare", (ms.Parameters,), {"rate": 0.1})


def test_a_notebook_shows_labels_as_text():
    odd = type("Odd", (ms.Parameters,), {"rate": ms.assumed(0.1, "<b>mine</b>")})
    assert "&lt;b&gt;mine" in odd()._repr_html_()
