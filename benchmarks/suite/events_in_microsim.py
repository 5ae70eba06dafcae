"""Death, marriage, divorce and birth, as a microsim model without decisions."""

import numpy as np
import polars as pl
from economies import AGES, BIRTH, DEATH, DIVORCE, MARRIAGE, SINGLE_BIRTH_RATIO

import microsim as ms


class Rates(ms.Parameters):
    single_birth_ratio = ms.assumed(SINGLE_BIRTH_RATIO, "made up for the benchmark")


class Person(ms.Household):
    partnered = ms.Flag()
    children = ms.Count()
    birth = ms.Flag()


MODEL = ms.Model(
    Person,
    Rates(),
    ages=AGES,
    year=[
        ms.Death(lambda h, p: DEATH[h.age]),
        ms.Marriage(lambda h, p: MARRIAGE[h.age]),
        ms.Divorce(lambda h, p: DIVORCE[h.age]),
        ms.Birth(lambda h, p: np.where(h.partnered, BIRTH[h.age], BIRTH[h.age] * p.single_birth_ratio)),
    ],
)


def cohort(size, repeat=0):
    return ms.simulate(MODEL, size=size, seed=1 + repeat)


def totals(size):
    sums = {"years": pl.len(), "married": pl.col("partnered").sum(), "births": pl.col("birth").sum()}
    return cohort(size).scan().select(**sums).collect().row(0, named=True)
