"""Human capital (section 3.3), held as the log of the full-time wage over its trend for that age."""

from typing import Any

import numpy as np

from microsim.agents.grids import centred_grid
from microsim.events.event import Event, Outcome, certain
from microsim.models.fertility_cohorts.children import by_age_band
from microsim.models.fertility_cohorts.parameters import FIRST_AGE, RETIREMENT_AGE

_REACH = 3.0  # standard deviations beyond the means of those who always and never work


def starting_mean(p: Any) -> float:
    return p.starting_log_wage - np.log(p.wage_trend[FIRST_AGE, "women"])


def matched_human_capital(p: Any, age: int, hers: Any, children: Any = (0, 0, 0)) -> Any:
    """Equation 8, without its error term, as in the paper's simulations."""
    constant, slope, *by_child = p.new_partner_wage
    log_trends = np.log(p.wage_trend[age])
    family = sum(effect * count for effect, count in zip(by_child, children, strict=True))
    return constant + slope * (hers + log_trends[0]) + p.new_partner_age_effect[age] + family - log_trends[1]


def next_years_match(h: Any, p: Any) -> Any:
    age = h.age + 1
    if age >= RETIREMENT_AGE:
        return 0.0
    return matched_human_capital(p, age, h.woman.human_capital, by_age_band(h, p, age))


class HumanCapital(Event):
    """Equation 9. One innovation moves both partners' wages."""

    def outcomes(self, h: Any, p: Any) -> list[Outcome]:
        she, he = h.woman, h.partner
        part_time, not_employed, partner_not_employed = p.wage_drift[h.age]
        luck = h.normal(nodes=p.shock_nodes)
        hers = np.array([not_employed, part_time, 0.0])[she.work] + p.wage_shock_sd[she.work] * luck
        his = ~he.employed * partner_not_employed + p.partner_shock_sd[1 * he.employed] * luck
        return certain(
            human_capital=p.wage_persistence * she.human_capital + hers,
            partner_human_capital=p.partner_persistence * he.human_capital + his,
        )


def _span(
    age: int, start: float, start_sd: float, persistence: float, drift: Any, sd: Any
) -> tuple[Any, Any]:
    """Where human capital lies by an age, from those who never work to those who always do."""
    kept = persistence ** np.arange(age - FIRST_AGE + 1)
    spreads = np.sqrt((kept[-1] * start_sd) ** 2 + np.array([sd.max(), sd[-1]]) ** 2 * (kept[:-1] ** 2).sum())
    below, above = _REACH * np.maximum(spreads, 0.05)
    centre = kept[-1] * start
    return centre + min(drift.min(), 0) * kept[:-1].sum() - below, centre + 1.3 * above


def _her_span(p: Any, age: int) -> tuple[Any, Any]:
    drift = p.wage_drift.array[:, :2]
    return _span(age, starting_mean(p), p.starting_wage_sd, p.wage_persistence, drift, p.wage_shock_sd)


def human_capital_grid(h: Any, p: Any) -> Any:
    return centred_grid(*_her_span(p, h.age), p.human_capital_points) if h.age < RETIREMENT_AGE else [0.0]


def partner_human_capital_grid(h: Any, p: Any) -> Any:
    """It covers husbands of long standing, new ones, and the 0 that stands for none."""
    if h.age >= RETIREMENT_AGE:
        return [0.0]
    start = matched_human_capital(p, FIRST_AGE, starting_mean(p))
    start_sd = abs(p.new_partner_wage[1]) * p.starting_wage_sd
    span = _span(h.age, start, start_sd, p.partner_persistence, p.wage_drift.array[:, 2], p.partner_shock_sd)
    ends = [
        0.0,
        *span,
        *matched_human_capital(p, h.age, np.array(_her_span(p, h.age)), (p.most_births, 0, 0)),
    ]
    return centred_grid(min(ends), max(ends), p.partner_human_capital_points)
