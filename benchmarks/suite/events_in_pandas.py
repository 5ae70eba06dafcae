"""Death, marriage, divorce and birth, as a loop over years that keeps the columns of microsim's panel."""

import numpy as np
import pandas as pd
from economies import AGES, BIRTH, DEATH, DIVORCE, MARRIAGE, SINGLE_BIRTH_RATIO


def cohort(size, repeat=0):
    random = np.random.default_rng(1 + repeat)
    # The state is held in arrays, because filtering a frame each year would be much slower.
    ids, partnered, children = np.arange(size), np.zeros(size, dtype=bool), np.zeros(size, dtype=np.int32)
    years = []
    for period, age in enumerate(AGES):
        lives = random.random(len(ids)) >= DEATH[age]
        ids, partnered, children = ids[lives], partnered[lives], children[lives]
        partnered |= random.random(len(ids)) < MARRIAGE[age]
        partnered &= random.random(len(ids)) >= DIVORCE[age]
        draw = random.random(len(ids))
        birth = (draw < BIRTH[age] * SINGLE_BIRTH_RATIO) | (partnered & (draw < BIRTH[age]))
        children += birth
        clock = {"period": np.int16(period), "age": np.int16(age)}
        state = {"partnered": partnered, "children": children, "birth": birth}
        years.append(pd.DataFrame({"household_id": ids, **clock, **state}, copy=False))
    return pd.concat(years, ignore_index=True)


def totals(size):
    rows = cohort(size)
    return {"years": len(rows), "married": int(rows["partnered"].sum()), "births": int(rows["birth"].sum())}
