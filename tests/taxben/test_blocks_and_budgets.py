import numpy as np
import pytest

from microsim import (
    Family,
    MicrosimError,
    banded,
    budget_chart,
    budget_line,
    by_child_age,
    indexed,
    tapered,
    works_at_least,
)


def test_bands_and_tapers():
    income = np.array([-5, 100, 150, 400])
    np.testing.assert_allclose(banded(income, [100, 200], [0.2, 0.5]), [0, 0, 10, 120])
    np.testing.assert_allclose(banded(300, [0, np.array([100, 200])], [0, 0.5]), [100, 50])
    np.testing.assert_allclose(tapered(30, income, threshold=100, rate=0.5), [30, 30, 5, 0])
    assert tapered(30, 150, threshold=100, rate=0.5, minimum_payment=6) == 0
    with pytest.raises(MicrosimError, match="rising order"):
        banded(income, [200, 100], [0.2, 0.5])
    with pytest.raises(MicrosimError, match="one threshold for each rate"):
        banded(income, [100], [0.2, 0.5])


def test_hours_children_and_indexation():
    family = Family(
        period="week",
        couple=[0, 0, 1, 1, 1],
        hours=[16, 8, 16, 8, 16],
        partner_hours=[0, 40, 0, 8, 16],
        child_ages=([-1, 0, 10, 11, 19], 18),
    )
    assert works_at_least(family, 16).tolist() == [True, False, True, False, True]
    assert works_at_least(family, 16, "all").tolist() == [True, False, False, False, True]
    assert works_at_least(family, 16, "jointly").tolist() == [True, False, True, True, True]
    assert by_child_age(family, {11: 5, 0: 2}).tolist() == [5, 7, 7, 10, 5]
    assert indexed(100, family.replace(year=2002), growth=0.1, base_year=2000) == pytest.approx(121)
    with pytest.raises(MicrosimError, match="calendar year"):
        indexed(100, family, growth=0.1, base_year=2000)


def test_both_rates_of_a_flat_tax_are_its_rate():
    table = budget_line("flat_tax", Family(period="year"), hourly_wage=10, hours=[0, 20, 40])
    assert table["earnings"].to_list() == [0, 10_400, 20_800]
    assert table["marginal_tax_rate"].to_list() == pytest.approx([0.4] * 3)
    assert table["participation_tax_rate"].to_list() == [None, pytest.approx(0.4), pytest.approx(0.4)]


def test_tapers_stack_on_a_lone_mothers_budget_line():
    mother = Family(period="week", child_ages=(4,), rent=100)
    table = budget_line("uk_2002", mother, hourly_wage=6, hours=[10, 20])
    # Income Support is withdrawn in full. Then she keeps what NI, the credit and Housing Benefit leave.
    assert table["marginal_tax_rate"].to_list() == pytest.approx([1, 1 - 0.9 * 0.45 * 0.35])
    assert table["participation_tax_rate"][0] == pytest.approx(40 / 60)
    with pytest.raises(MicrosimError, match="one family"):
        budget_line("uk_2002", mother.replace(age=[20, 30]), hourly_wage=6)


def test_the_chart_draws_each_system_with_its_label_as_text(tmp_path):
    family = Family(period="week", child_ages=(4,))
    figure = budget_chart({"_now": "uk_1999", r"$\bad$": "flat_tax"}, family, hourly_wage=5, hours=[0, 40])
    figure.savefig(tmp_path / "chart.png", dpi=30)
    assert len(figure.legends[0].texts) == 2
    assert figure.axes[0].lines[1].get_ydata().tolist() == pytest.approx([110, 230])
