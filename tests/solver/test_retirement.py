import numpy as np
import polars as pl
import pytest

import microsim as ms

CASH = np.array([0.5, 2, 5, 10, 17, 30, 45, 60, 90])


def test_the_default_settings_match_the_reference_solution(reference_data):
    path = reference_data / "reference" / "retirement.csv"
    model, reference = ms.load_model("retirement"), pl.read_csv(path)
    answer = ms.choices(model, ms.solve(model), path)
    for column in ("consumption_work", "consumption_retire"):
        assert answer[column].is_null().equals(reference[column].is_null())
        error = (answer[column] / reference[column] - 1).abs()
        assert error.quantile(0.95) < 0.001 and error.max() < 0.01
    assert (answer["prob_work"] - reference["prob_work"]).abs().max() < 0.005


def brute_force(p, periods):
    """Each choice's value and consumption at CASH, `periods` before the end, by search over savings."""
    cash = p.cash_floor + 250 * np.linspace(0, 1, 700) ** 2.5
    savings = 250 * np.linspace(0, 1, 4000) ** 2.5
    nodes, weights = np.polynomial.hermite_e.hermegauss(p.income_nodes)

    def utility(c):
        return np.log(c) if p.risk_aversion == 1 else (c ** (1 - p.risk_aversion) - 1) / (1 - p.risk_aversion)

    def search(at, future):
        consumption = at[:, None] * np.geomspace(0.05, 1, 1500)
        total = utility(consumption) + np.interp(at[:, None] - consumption, savings, future)
        return total.max(axis=1), consumption[np.arange(len(at)), total.argmax(axis=1)]

    def either(work, retire):
        return p.taste_shock_scale * np.logaddexp(work / p.taste_shock_scale, retire / p.taste_shock_scale)

    def value_at(values, at):
        return np.interp(utility(np.maximum(at, p.cash_floor)), utility(cash), values)

    retired = utility(cash)
    worker = either(retired - p.work_disutility, retired)
    for period in range(23, 23 - periods, -1):
        income = np.exp(0.75 + 0.04 * (21 + period) - 0.0002 * (21 + period) ** 2 + p.income_shock_sd * nodes)
        grown = (1 + p.interest_rate) * savings
        after_work = value_at(worker, grown[:, None] + income) @ weights / weights.sum()
        futures = (
            p.discount_factor * after_work - p.work_disutility,
            p.discount_factor * value_at(retired, grown),
        )
        work, retired = (search(cash, future)[0] for future in futures)
        worker = either(work, retired)
    return [search(CASH, future) for future in futures]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"risk_aversion": 1},
        {"risk_aversion": 0.6, "interest_rate": 0.01, "work_disutility": 1.5},
        {"risk_aversion": 4, "discount_factor": 0.9, "work_disutility": 0.01},
        {"risk_aversion": 1, "taste_shock_scale": 1e-6, "income_shock_sd": 1e-6, "income_nodes": 1},
        {"taste_shock_scale": 1e-3, "income_shock_sd": 0.01, "work_disutility": 0.1, "income_nodes": 5},
    ],
    ids=str,
)
def test_other_parameters_match_brute_force(changes):
    model = ms.load_model("retirement").replace(changes)
    answer = ms.choices(model, ms.solve(model), pl.DataFrame({"period": 18, "retired": False, "cash": CASH}))
    (work, working), (retire, retiring) = brute_force(model.parameters, periods=6)
    assert answer["consumption_work"].to_numpy() == pytest.approx(working, rel=0.005)
    assert answer["consumption_retire"].to_numpy() == pytest.approx(retiring, rel=0.005)
    chance = (1 + np.tanh((work - retire) / model.parameters.taste_shock_scale / 2)) / 2
    assert answer["prob_work"].to_numpy() == pytest.approx(chance, abs=0.005)


def test_euler_errors_shrink_as_the_grid_grows():
    model = ms.load_model("retirement").replace(income_nodes=5)
    coarse, fine = (ms.solve(model.replace(cash_points=n)).accuracy for n in (30, 600))
    assert coarse["euler_error_99th_percentile"] > 20 * fine["euler_error_99th_percentile"] > 0
