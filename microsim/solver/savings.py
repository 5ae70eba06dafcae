"""The consumption and savings step, for every state on the grid."""

import math
from typing import Any

import numpy as np

from microsim.base.kernels import kernel
from microsim.base.vector_math import exp, log
from microsim.events.decisions import Consume
from microsim.events.preferences import Felicity
from microsim.solver.curvature import least_slope
from microsim.solver.envelope import add_candidates, continuation, index_segments, invert_ces, utilities
from microsim.solver.space import joint_shape, source_rows
from microsim.solver.stage import Stage, Workshop

_BLOCK = 512  # points handled together: enough for the vector loops, few enough for the first-level cache


def consume(workshop: Workshop, stage: Stage, after: np.ndarray) -> tuple[np.ndarray, bool]:
    """The value before consuming, from the value of savings; and whether some state can afford nothing."""
    space, step, scope = workshop.space, stage.step, stage.resume()
    assert isinstance(step, Consume) and step.assets is not None
    preferences: Felicity = stage.detail
    grid = stage.before[step.assets]
    wealth, income = step.budget(scope)
    budget = [
        _budget_table(*space.level_and_slope(part, grid, at_jump))
        for part, at_jump in ((wealth, 1.0), (income, 0.0))
    ]
    tastes = [space.split(part) for part in preferences[2:]]
    if any(nudged is not None for _, nudged in tastes):
        raise ValueError(
            "the utility of consumption cannot depend on assets. Put that term in a Utility step"
        )
    taste_shape = joint_shape(*(level.shape[:-1] for level, _ in tastes))
    taste_table = np.empty((*taste_shape, 3))
    for column, (level, _) in enumerate(tastes):
        taste_table[..., column] = level[..., 0]
    shapes = [after.shape[:-2], taste_shape, *(table.shape[:-2] for table in budget)]
    shape = joint_shape(*shapes)
    out = workshop.empty((*shape, 2, len(grid)))
    unaffordable = workshop.run(
        _best_plans, math.prod(shape), out.size, after.ravel(), stage.after[step.assets],
        preferences.inner, preferences.outer, taste_table.reshape(-1, 3),
        *(table.reshape(-1, *table.shape[-2:]) for table in budget),
        *(source_rows(shape, source) for source in shapes), len(grid), out.ravel(),
    )  # fmt: skip
    return out, any(unaffordable)


def _budget_table(level: np.ndarray, slope: Any) -> np.ndarray:
    """Level and slope as channels, or the level alone if it does not depend on assets."""
    if slope is None:
        return np.ascontiguousarray(level[..., None, :])
    table = np.empty((*level.shape[:-1], 2, level.shape[-1]))
    table[..., 0, :], table[..., 1, :] = level, slope
    return table


@kernel
def _best_plans(
    after: np.ndarray,
    savings: np.ndarray,
    inner: float,
    outer: float,
    tastes: np.ndarray,
    wealth: np.ndarray,
    income: np.ndarray,
    after_rows: np.ndarray,
    taste_rows: np.ndarray,
    wealth_rows: np.ndarray,
    income_rows: np.ndarray,
    points: int,
    out: np.ndarray,
    first_row: int,
    last_row: int,
) -> bool:
    size = len(savings)
    block = max(1, _BLOCK // max(size, points))
    knots = block * size
    consumption, level, slope = np.empty(knots), np.zeros(knots + 1), np.empty(knots)
    value, others = np.zeros(knots + 1), np.empty(knots)
    cash, tops, floors = np.empty(knots), np.empty(knots), np.empty(knots)
    room = 2 * block * points + size + 2
    owners, lows = np.empty(room, dtype=np.uint64), np.empty(room, dtype=np.uint64)
    shares, spent, spent_others = np.empty(room), np.empty(room), np.empty(room)
    spent_level, spent_slope = np.empty(room), np.empty(room)
    best, best_slope = np.empty(block * points), np.empty(block * points)
    floor, one = least_slope(1 - outer), np.uint64(1)
    wealth_step, income_step = int(wealth.shape[2] > 1), int(income.shape[2] > 1)
    unaffordable = False

    for top_row in range(first_row, last_row, block):
        rows = min(block, last_row - top_row)

        # Invert the Euler equation at each savings point. Values are divided by the row's weight.
        for row in range(rows):
            source, taste = after_rows[top_row + row] * 2 * size, taste_rows[top_row + row]
            per_weight, row_others = 1 / tastes[taste, 0], tastes[taste, 1]
            for knot in range(size):
                at = np.uint64(row * size + knot)
                value[at] = after[np.uint64(source + knot)] * per_weight
                slope[at] = max(after[np.uint64(source + size + knot)] * per_weight, floor)
                others[at] = row_others
        if inner == outer:
            for knot in range(rows * size):
                log_c = log(slope[knot]) * (1 / (outer - 1))
                consumption[knot] = exp(log_c)
                level[knot] = log_c if outer == 0 else consumption[knot] * slope[knot] * (1 / outer)
        else:
            for knot in range(rows * size):
                slope[knot] = log(slope[knot])
            invert_ces(slope, others, rows * size, inner, outer, consumption)
            utilities(consumption, others, rows * size, inner, outer, level, slope)
        for row in range(rows):
            index_segments(savings, consumption, row * size, cash, tops, floors)

        # Collect the candidates for each point's cash, value them together, and keep the best.
        best[:], best_slope[:] = -np.inf, 0.0
        row, point, segment = 0, 0, 0
        while row < rows:
            count = 0
            while row < rows and count + size + 2 <= room:
                resources = (
                    wealth[wealth_rows[top_row + row], 0, point * wealth_step]
                    + income[income_rows[top_row + row], 0, point * income_step]
                )
                start = row * size
                while segment < size - 1 and tops[np.uint64(start + segment + 1)] <= resources:
                    segment += 1
                while segment > 0 and tops[np.uint64(start + segment)] > resources:
                    segment -= 1
                count = add_candidates(
                    resources, row * points + point, segment, savings, start, consumption, cash, floors,
                    owners, lows, shares, spent, count,
                )  # fmt: skip
                point += 1
                if point == points:
                    row, point, segment = row + 1, 0, 0
            if inner != outer:
                for plan in range(count):
                    spent_others[plan] = others[lows[plan]]
            utilities(spent, spent_others, count, inner, outer, spent_level, spent_slope)
            for plan in range(count):
                low, owner = lows[plan], owners[plan]
                total = spent_level[plan] + continuation(
                    shares[plan],
                    spent_level[plan],
                    level[low],
                    level[low + one],
                    value[low],
                    value[low + one],
                )
                if total > best[owner]:
                    best[owner], best_slope[owner] = total, spent_slope[plan]

        for row in range(rows):
            taste, target = taste_rows[top_row + row], (top_row + row) * 2 * points
            weight, constant = tastes[taste, 0], tastes[taste, 2]
            wealth_row, income_row = wealth_rows[top_row + row], income_rows[top_row + row]
            for point in range(points):
                at = np.uint64(row * points + point)
                cash_slope = wealth[wealth_row, 1, point] if wealth_step else 0.0
                cash_slope += income[income_row, 1, point] if income_step else 0.0
                out[np.uint64(target + point)] = weight * best[at] + constant
                out[np.uint64(target + points + point)] = weight * best_slope[at] * cash_slope
                unaffordable |= best[at] == -np.inf
    return unaffordable
