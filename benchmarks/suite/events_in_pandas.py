"""Death, marriage, divorce and birth, as a loop over years that keeps the columns of microsim's panel."""

import numpy as np
import pandas as pd
from economies import AGES, BIRTH, DEATH, DIVORCE, MARRIAGE, SINGLE_BIRTH_RATIO


def cohort(size, repeat=0):
    random = np.random.default_rng(1 + repeat)
    people = pd.DataFrame(
        {"household_id": np.arange(size), "partnered": False, "children": np.int32(0), "birth": False}
    )
    years = []
    for period, age in enumerate(AGES):
        people = people[random.random(len(people)) >= DEATH[age]].reset_index(drop=True)
        alive = len(people)
        people["partnered"] |= random.random(alive) < MARRIAGE[age]
        people["partnered"] &= random.random(alive) >= DIVORCE[age]
        chance = np.where(people["partnered"], BIRTH[age], BIRTH[age] * SINGLE_BIRTH_RATIO)
        people["birth"] = random.random(alive) < chance
        people["children"] += people["birth"]
        years.append(people.assign(period=np.int16(period), age=np.int16(age)))
    return pd.concat(years, ignore_index=True)


def totals(size):
    rows = cohort(size)
    return {"years": len(rows), "married": int(rows["partnered"].sum()), "births": int(rows["birth"].sum())}
