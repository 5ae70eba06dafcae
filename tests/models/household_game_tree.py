"""A small household game, solved by walking its tree one state at a time. It shares no code with microsim.

The couple have 12 years of schooling each, at most one child, and independent shocks that are -1 or 1.
"""

from functools import cache
from itertools import product
from math import exp
from statistics import NormalDist
from typing import NamedTuple

EMPLOYED, UNEMPLOYED, INACTIVE = "employed", "unemployed", "inactive"
OPEN = {"unsought": [INACTIVE], "none": [UNEMPLOYED], "received": [EMPLOYED, UNEMPLOYED]}
PLANS = ["home", "search"]
SIGNS = (-1.0, 1.0)
SCHOOLING, AGES = 12, (24, 26)
cdf = NormalDist().cdf


class State(NamedTuple):
    quarter: int
    experience: tuple
    last_status: tuple
    child_age: float | None


def expect(lottery):
    lottery = list(lottery)
    return tuple(sum(chance * values[who] for chance, values in lottery) for who in (0, 1))


def gains(matrix, pair):
    """The most that each spouse gains by deviating alone."""
    return [
        max(values[who] for other, values in matrix.items() if other[1 - who] == pair[1 - who])
        - matrix[pair][who]
        for who in (0, 1)
    ]


def equilibria(matrix):
    return [pair for pair in matrix if max(gains(matrix, pair)) == 0]


def nash(matrix):
    if found := equilibria(matrix):
        return max((matrix[pair] for pair in found), key=sum)
    return matrix[min(matrix, key=lambda pair: max(gains(matrix, pair)))]


def best(options, who):
    return max(options.values(), key=lambda values: values[who])


class Tree:
    def __init__(self, p, modern):
        self.p, self.modern = p, modern
        self.wage_sd, self.search_sd, self.home_sd = (abs(p.shock_cholesky[at]) for at in (0, 2, 5))
        self.reading = ["printed", "risk_averse"].index(p.reading)
        for name in ("value", "after_birth", "settled", "searched", "her_search"):
            setattr(self, name, cache(getattr(self, name)))

    def terminal(self, experience):
        p = self.p
        return tuple(
            p.terminal_constant[j]
            + p.terminal_experience[j] * experience[j]
            + p.terminal_schooling[j] * SCHOOLING
            for j in (0, 1)
        )

    def value(self, s):
        """Both spouses' values as a quarter opens."""
        p = self.p
        if s.quarter == p.quarters:
            return self.terminal(s.experience)
        if s.child_age is not None:
            return self.after_birth(s._replace(child_age=s.child_age + 0.25))
        hers, his = (age + s.quarter / 4 for age in AGES)
        index = p.birth_constant + 0.044 * hers - 0.003 * hers**2 + 0.058 * his - (0.061 + 0.048) * SCHOOLING
        birth = cdf(index - 0.119 * (s.last_status[0] == EMPLOYED) + 0.004 * (s.last_status[1] == EMPLOYED))
        return expect(
            [(birth, self.after_birth(s._replace(child_age=0.0))), (1 - birth, self.after_birth(s))]
        )

    def after_birth(self, s):
        if self.modern:
            return expect((0.25, nash(self.search_game(s, tastes))) for tastes in product(SIGNS, SIGNS))
        return expect((0.5, best(self.his_plans(s, taste), 1)) for taste in SIGNS)

    def settled(self, s, status, wage_shocks):
        """The values once both spouses' status is known, without their taste shocks."""
        p, years = self.p, s.quarter / 4
        works = [each == EMPLOYED for each in status]
        income = sum(
            exp(
                p.wage_constant[j] + p.wage_experience[j] * s.experience[j] - 0.00001 * s.experience[j] ** 2
                + p.wage_schooling[j] * SCHOOLING + self.wage_sd * wage_shocks[j]
            )
            for j in (0, 1)
            if works[j]
        )  # fmt: skip
        leisure = [0 if working else p.leisure[self.reading] for working in works]
        parents = s.child_age is not None
        consumption = 0.8 * income if parents else income
        child = 0.606 * 0.2 * income + 7.386 * sum(leisure) / (1 + s.child_age) if parents else 0
        index = p.divorce_constant[self.reading] + 0.017 * years - 0.0004 * years**2 - 1.476 * parents
        divorce = cdf(index + 0.021 * SCHOOLING + 0.039 * works[0] - 0.011 * works[1])
        experience = tuple(s.experience[j] + works[j] / 4 for j in (0, 1))
        married = self.value(State(s.quarter + 1, experience, status, s.child_age))
        later = expect([(divorce, self.terminal(experience)), (1 - divorce, married)])
        powers = 1 - p.gamma if self.reading else p.gamma
        return tuple(
            consumption ** powers[j] / powers[j] + p.leisure_value[j] * leisure[j] + child
            - p.search_cost * (status[j] == UNEMPLOYED) + p.discount_factor * later[j]
            for j in (0, 1)
        )  # fmt: skip

    def prospects(self, s, j, plan):
        """Each (chance, offer, wage shock, search shock) that a plan can bring."""
        if plan == "home":
            return [(1.0, "unsought", 0.0, 0.0)]
        p = self.p
        index = getattr(p, f"offer_{s.last_status[j]}")[j] + p.offer_schooling[j] * SCHOOLING
        odds = exp(index + p.offer_experience[j] * s.experience[j] + p.offer_trend[j] * s.quarter / 4)
        offers = [(odds / (1 + odds), "received"), (1 / (1 + odds), "none")]
        return [(chance / 4, offer, *shocks) for chance, offer in offers for shocks in product(SIGNS, SIGNS)]

    @staticmethod
    def plus(values, j, taste):
        return tuple(value + taste * (who == j) for who, value in enumerate(values))

    def job_game(self, s, offers, wage_shocks, tastes):
        return {
            status: tuple(
                self.settled(s, status, wage_shocks)[j]
                + self.search_sd * tastes[j] * (status[j] == UNEMPLOYED)
                for j in (0, 1)
            )
            for status in product(OPEN[offers[0]], OPEN[offers[1]])
        }

    def searched(self, s, plans):
        return expect(
            (hers[0] * his[0], nash(self.job_game(s, *zip(hers[1:], his[1:], strict=True))))
            for hers, his in product(self.prospects(s, 0, plans[0]), self.prospects(s, 1, plans[1]))
        )

    def search_game(self, s, tastes):
        return {
            plans: tuple(
                self.searched(s, plans)[j] + self.home_sd * tastes[j] * (plans[j] == "home") for j in (0, 1)
            )
            for plans in product(PLANS, PLANS)
        }

    def her_jobs(self, s, his_status, his_wage, offer, wage, taste):
        return {
            status: self.plus(
                self.settled(s, (status, his_status), (wage, his_wage)),
                0,
                self.search_sd * taste * (status == UNEMPLOYED),
            )
            for status in OPEN[offer]
        }

    def her_search(self, s, his_status, his_wage, plan):
        return expect(
            (chance, best(self.her_jobs(s, his_status, his_wage, *luck), 0))
            for chance, *luck in self.prospects(s, 0, plan)
        )

    def her_plans(self, s, his_status, his_wage, taste):
        return {
            plan: self.plus(
                self.her_search(s, his_status, his_wage, plan), 0, self.home_sd * taste * (plan == "home")
            )
            for plan in PLANS
        }

    def his_jobs(self, s, offer, wage, taste):
        return {
            status: self.plus(
                expect((0.5, best(self.her_plans(s, status, wage, hers), 0)) for hers in SIGNS),
                1,
                self.search_sd * taste * (status == UNEMPLOYED),
            )
            for status in OPEN[offer]
        }

    def his_plans(self, s, taste):
        return {
            plan: self.plus(
                expect(
                    (chance, best(self.his_jobs(s, *luck), 1)) for chance, *luck in self.prospects(s, 1, plan)
                ),
                1,
                self.home_sd * taste * (plan == "home"),
            )
            for plan in PLANS
        }
