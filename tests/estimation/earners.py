"""A model whose estimates and standard errors have closed forms."""

import numpy as np

import microsim as ms


class Pay(ms.Parameters):
    level = ms.assumed(1.0, "a test")
    growth = ms.assumed(0.1, "a test")
    spread = ms.assumed(0.5, "a test", minimum=0)
    threshold = ms.assumed(0.25, "a test")
    bonus = ms.assumed([0.0, 0.3], "a test", labels=("low", "high"))
    twin = ms.assumed(0.0, "a test")
    unused = ms.assumed(1.0, "a test")
    death_rate = ms.assumed(0.0, "a test")
    years = ms.assumed(4, "a test")


class Earner(ms.Household):
    skill = ms.Category("low", "high", permanent=True)
    ability = ms.Continuous(permanent=True, record=False)
    luck = ms.Continuous(record=False)
    pay = ms.Derived(
        lambda h, p: p.level + p.twin + p.growth * h.period + p.bonus[h.skill] + p.spread * h.ability
    )
    employed = ms.Derived(lambda h, p: h.luck > p.threshold, kind=bool)
    earnings = ms.Derived(lambda h, p: h.employed * np.exp(h.pay))


MODEL = ms.Model(
    Earner,
    Pay(),
    ages=lambda p: range(30, 30 + p.years),
    entry=[ms.Update(ability=lambda h, p: h.normal(), skill=lambda h, p: h.categorical([0.5, 0.5]))],
    year=[ms.Update(luck=lambda h, p: h.normal()), ms.Record(), ms.Death(lambda h, p: p.death_rate)],
)


def rows(size=1000, seed=1, **changes):
    return ms.simulate(MODEL.replace(changes), size=size, seed=seed).scan().collect()
