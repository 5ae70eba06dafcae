"""A small model with every kind of step, and an independent brute-force solution of it."""

import numpy as np

import microsim as ms


class Settings(ms.Parameters):
    discount_factor = ms.assumed(0.95, "test", above=0)
    risk_aversion = ms.assumed(2.0, "test", above=0)
    interest_rate = ms.assumed(0.03, "test")
    wage = ms.assumed([1.0, 1.6], "test", labels=("low", "high"))
    falls_ill = ms.assumed(0.2, "test", minimum=0, maximum=1)
    recovers = ms.assumed(0.4, "test")
    mortality = ms.assumed(0.05, "test")
    work_cost = ms.assumed(0.3, "test")
    work_weight = ms.assumed(1.2, "test")
    joy_of_life = ms.assumed(3.0, "test")
    taste_shock_scale = ms.assumed(0.0, "test")
    floor = ms.assumed(0.5, "test")
    asset_taper = ms.assumed(0.0, "test")
    starting_assets = ms.assumed(1.0, "test")
    periods = ms.assumed(4, "test")
    asset_points = ms.assumed(200, "test")


class Worker(ms.Woman):
    skill = ms.Category("low", "high", permanent=True)
    health = ms.Category("good", "poor")
    works = ms.Choice(False, True)
    earnings = ms.Derived(
        lambda h, p: h.woman.works * p.wage[h.woman.skill] * np.where(h.woman.health == "poor", 0.5, 1)
    )


class Home(ms.Household):
    woman = Worker()
    assets = ms.Continuous(lambda h, p: ms.log_grid(0, 12, p.asset_points, shift=2))
    # The asset test makes the value of savings non-concave.
    benefit = ms.Derived(lambda h, p: ~h.woman.works * np.maximum(p.floor - p.asset_taper * h.assets, 0.1))


class Health(ms.Event):
    def outcomes(self, h, p):
        poor = np.where(h.woman.health == "poor", 1 - p.recovers, p.falls_ill)
        return [ms.Outcome(poor, health="poor"), ms.Outcome(1 - poor, health="good")]


def steps():
    return [
        ms.Decision(
            Worker.works,
            utility=lambda h, p: p.joy_of_life - p.work_cost * h.woman.works,
            taste_shock_scale=lambda h, p: p.taste_shock_scale,
        ),
        ms.Consume(
            lambda h, p: ms.CRRA(p.risk_aversion, weight=np.where(h.woman.works, p.work_weight, 1)),
            wealth=lambda h, p: (1 + p.interest_rate) * h.assets,
            income=lambda h, p: h.woman.earnings + h.benefit,
        ),
        Health(),
        ms.Death(lambda h, p: p.mortality),
    ]


def small_model(year=None, **changes):
    entry = ms.Update(skill=lambda h, p: 1 * h.bernoulli(0.5), assets=lambda h, p: p.starting_assets)
    return ms.Model(
        Home,
        Settings(**changes),
        ages=lambda p: range(60, 60 + p.periods),
        entry=[entry],
        year=year or steps(),
    )


def brute_force(p, skill, grid):
    """First-period value and consumption by health, work and assets, searching all savings on a grid."""
    value = np.zeros((2, len(grid)))
    poor_next = np.array([p.falls_ill, 1 - p.recovers])
    for _ in range(p.periods):
        future = (
            p.discount_factor
            * (1 - p.mortality)
            * (np.outer(1 - poor_next, value[0]) + np.outer(poor_next, value[1]))
        )
        by_choice, spent = np.empty((2, 2, len(grid))), np.empty((2, 2, len(grid)))
        for health, works in np.ndindex(2, 2):
            income = (
                p.wage[skill] * (1 - health / 2) if works else np.maximum(p.floor - p.asset_taper * grid, 0.1)
            )
            consumption = ((1 + p.interest_rate) * grid + income)[:, None] - grid
            positive = np.maximum(consumption, 1e-12)
            power = 1 - p.risk_aversion
            utility = (np.log(positive) if power == 0 else positive**power / power) * (
                p.work_weight if works else 1
            )
            total = np.where(consumption > 0, utility + future[health], -np.inf)
            by_choice[health, works] = total.max(axis=1) + p.joy_of_life - p.work_cost * works
            spent[health, works] = consumption[np.arange(len(grid)), total.argmax(axis=1)]
        scale = p.taste_shock_scale
        value = scale * np.logaddexp(*(by_choice / scale).swapaxes(0, 1)) if scale else by_choice.max(axis=1)
    return value, spent
