"""Kernels that read a policy's tables at households' own states, which lie between the grid points."""

import numpy as np

from microsim.base.kernels import kernel
from microsim.base.vector_math import exp, log
from microsim.solver.curvature import between, share_of_rise, utility_and_slope
from microsim.solver.envelope import add_candidates, continuation, index_segments, invert_ces, utilities
from microsim.solver.interpolation import interval, surround, weighted_rows

_SLOTS = 64  # prepared rows kept for households that share a row of the table
_BATCH = 256  # candidate plans valued together


@kernel
def values_at(
    table: np.ndarray,
    channels: int,
    grids: np.ndarray,
    index: np.ndarray,
    corners: int,
    states: np.ndarray,
    households: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each player's value, in a model without savings."""
    rows, weights, stencil = np.empty(corners, dtype=np.int64), np.empty(corners), np.empty(4)
    for household in households:
        count, _ = surround(grids, index, states, household, rows, weights, stencil)
        for channel in range(channels):
            total = 0.0
            for corner in range(count):
                total += weights[corner] * table[rows[corner] * channels + channel]
            out[channel, household] = total


@kernel
def values_at_assets(
    table: np.ndarray,
    knots: np.ndarray,
    risk_aversion: float,
    grids: np.ndarray,
    index: np.ndarray,
    corners: int,
    states: np.ndarray,
    assets: np.ndarray,
    households: np.ndarray,
    out: np.ndarray,
) -> None:
    """The value at given assets."""
    size = len(knots)
    rows, weights, stencil = np.empty(corners, dtype=np.int64), np.empty(corners), np.empty(4)
    for household in households:
        count, _ = surround(grids, index, states, household, rows, weights, stencil)
        low = interval(knots, 0, size - 1, assets[household])
        share = (assets[household] - knots[low]) / (knots[low + 1] - knots[low])
        value_low = value_high = x_low = x_high = 0.0
        for corner in range(count):
            at, weight = rows[corner] * 2 * size + low, weights[corner]
            value_low, value_high = value_low + weight * table[at], value_high + weight * table[at + 1]
            x_low, x_high = x_low + weight * table[at + size], x_high + weight * table[at + size + 1]
        x_low, x_high = max(x_low, 1e-300), max(x_high, 1e-300)
        x = between(x_low, x_high, share)
        level_low, level_high = (
            utility_and_slope(x_low, risk_aversion)[0],
            utility_and_slope(x_high, risk_aversion)[0],
        )
        rise = share_of_rise(utility_and_slope(x, risk_aversion)[0], level_low, level_high, share)
        value = value_low + (share if share > 1 and x <= x_high else rise) * (value_high - value_low)
        out[household] = value if value == value else -np.inf


@kernel
def best_consumption(
    table: np.ndarray,
    savings: np.ndarray,
    grids: np.ndarray,
    index: np.ndarray,
    corners: int,
    states: np.ndarray,
    resources: np.ndarray,
    inner: float,
    outer: float,
    weight: np.ndarray,
    unit_consumption: np.ndarray,
    others: np.ndarray,
    households: np.ndarray,
    chosen: np.ndarray,
    best: np.ndarray,
) -> None:
    """Each household's best consumption from its exact cash, and the value of that plan.

    The value of savings is interpolated to the household's state, and the endogenous grid method is run on
    the result. `unit_consumption` is weight^(1 / risk aversion), which turns the table's x into consumption.
    """
    size = len(savings)
    rows, weights, stencil = np.empty(corners, dtype=np.int64), np.empty(corners), np.empty(4)
    slots = _SLOTS + 1  # the last is for a state between rows, which nobody shares
    row_values, consumption = np.zeros(slots * 2 * size + 1), np.ones(slots * size + 1)
    cash, tops, floors = np.empty(slots * size), np.empty(slots * size), np.empty(slots * size)
    slot_rows, slot_weights, slot_others = np.full(slots, -1), np.empty(slots), np.empty(slots)
    log_slope, knot_others, inverted = np.empty(size), np.empty(size), np.empty(size)
    room = _BATCH + size + 2
    owners, lows = np.empty(room, dtype=np.uint64), np.empty(room, dtype=np.uint64)
    shares, plan_others, slope = np.empty(room), np.empty(room), np.empty(room)
    spent, spent_low, spent_high = np.empty(room), np.empty(room), np.empty(room)
    level, level_low, level_high = np.empty(room), np.empty(room), np.empty(room)
    value_low, value_high = np.empty(room), np.empty(room)
    count = 0
    for position in range(len(households)):
        household = households[position]
        near, _ = surround(grids, index, states, household, rows, weights, stencil)
        row = rows[0] if near == 1 else -1
        slot = row % _SLOTS if near == 1 else _SLOTS
        start = slot * size
        same_tastes = slot_weights[slot] == weight[household] and slot_others[slot] == others[household]
        if near > 1 or slot_rows[slot] != row or not same_tastes:
            slot_rows[slot], slot_weights[slot], slot_others[slot] = row, weight[household], others[household]
            for corner in range(near):
                rows[corner] *= 2 * size
            weighted_rows(table, 0, rows, weights, 0, near, 2 * size, row_values, 2 * start)
            for knot in range(size):
                x = max(row_values[np.uint64(2 * start + size + knot)], 1e-100)
                consumption[np.uint64(start + knot)] = x * unit_consumption[household]
            if inner != outer:
                for knot in range(size):
                    log_slope[knot] = (outer - 1) * log(consumption[np.uint64(start + knot)])
                knot_others[:] = others[household]
                invert_ces(log_slope, knot_others, size, inner, outer, inverted)
                for knot in range(size):
                    consumption[np.uint64(start + knot)] = inverted[knot]
            index_segments(savings, consumption, start, cash, tops, floors)

        first = count
        segment = interval(tops, start, size, resources[household])
        count = add_candidates(
            resources[household], household, segment, savings, start, consumption, cash, floors,
            owners, lows, shares, spent, count,
        )  # fmt: skip
        for plan in range(first, count):
            low = np.int64(lows[plan])
            spent_low[plan], spent_high[plan] = consumption[low], consumption[low + 1]
            value_low[plan], value_high[plan] = row_values[start + low], row_values[start + low + 1]
            plan_others[plan] = others[household]

        if count >= _BATCH or position == len(households) - 1:
            utilities(spent, plan_others, count, inner, outer, level, slope)
            utilities(spent_low, plan_others, count, inner, outer, level_low, slope)
            utilities(spent_high, plan_others, count, inner, outer, level_high, slope)
            for plan in range(count):
                owner = owners[plan]
                total = weight[owner] * level[plan] + continuation(
                    shares[plan],
                    level[plan],
                    level_low[plan],
                    level_high[plan],
                    value_low[plan],
                    value_high[plan],
                )
                if total > best[owner]:
                    best[owner], chosen[owner] = total, spent[plan]
            count = 0


@kernel
def powers(bases: np.ndarray, exponent: float) -> np.ndarray:
    out = np.empty(len(bases))
    for item in range(len(bases)):
        out[item] = exp(exponent * log(bases[item]))
    return out
