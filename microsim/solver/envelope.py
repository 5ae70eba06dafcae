"""The endogenous grid method with an upper envelope, in pieces that the solver and the engine share.

Each savings point has a consumption that satisfies the Euler equation, and so a cash level at which that plan
is a local optimum. Where the continuation value is not concave these levels double back. For any cash, each
rising segment that spans it is a candidate, as is staying at the borrowing limit; the best of them wins.

Utility is weight * (c^inner + others)^(outer / inner) / outer. See `microsim.events.preferences`.
"""

import numpy as np

from microsim.base.kernels import inlined
from microsim.base.vector_math import exp, log
from microsim.solver.curvature import share_of_rise

_NEWTON_STEPS = 5


@inlined
def utilities(
    consumption: np.ndarray,
    others: np.ndarray,
    count: int,
    inner: float,
    outer: float,
    level: np.ndarray,
    slope: np.ndarray,
) -> None:
    """Utility and marginal utility, for a weight of one."""
    if inner == outer:
        for item in range(count):
            log_c = log(consumption[item])
            slope[item] = exp((outer - 1) * log_c)
            level[item] = log_c if outer == 0 else slope[item] * consumption[item] * (1 / outer)
        return
    for item in range(count):
        own = exp(inner * log(consumption[item]))
        log_bundle = log(own + others[item]) * (1 / inner)
        power = exp(outer * log_bundle)
        level[item] = log_bundle if outer == 0 else power * (1 / outer)
        slope[item] = power * own / ((own + others[item]) * consumption[item])


@inlined
def invert_ces(
    log_slope: np.ndarray, others: np.ndarray, count: int, inner: float, outer: float, consumption: np.ndarray
) -> None:
    """The consumption with a given marginal utility, for a weight of one.

    In logs, marginal utility is convex or concave throughout and lies on one side of its two asymptotes, so
    Newton's method converges from the nearer asymptote.
    """
    power = outer / inner - 1
    for item in range(count):
        alone = log_slope[item] / (outer - 1)
        swamped = (log_slope[item] - power * log(max(others[item], 1e-300))) / (inner - 1)
        consumption[item] = max(alone, swamped) if power > 0 else min(alone, swamped)
    for _ in range(_NEWTON_STEPS):
        for item in range(count):
            log_c = consumption[item]
            own = exp(inner * log_c)
            bundle = own + others[item]
            excess = (inner - 1) * log_c + power * log(bundle) - log_slope[item]
            consumption[item] = log_c - excess * bundle / ((inner - 1) * bundle + (outer - inner) * own)
    for item in range(count):
        consumption[item] = exp(consumption[item])


@inlined
def index_segments(
    savings: np.ndarray,
    consumption: np.ndarray,
    start: int,
    cash: np.ndarray,
    tops: np.ndarray,
    floors: np.ndarray,
) -> None:
    """Fill the endogenous cash, and two sorted bounds that bracket the segments which can span a cash level.

    `tops[j]` is the most cash that a rising segment before point j reaches, and `floors[j]` the least at
    which one from point j on begins.
    """
    points, one = np.uint64(len(savings)), np.uint64(1)
    base = np.uint64(start)
    top, previous = -np.inf, np.inf
    for point in range(points):
        here = savings[point] + consumption[base + point]
        top = here if (here > previous) & (here > top) else top
        cash[base + point], tops[base + point], previous = here, top, here
    floor, following = np.inf, -np.inf
    for step in range(points):
        at = base + points - one - step
        here = cash[at]
        floor = here if (here < following) & (here < floor) else floor
        floors[at], following = floor, here


@inlined
def add_candidates(
    resources: float,
    owner: int,
    segment: int,
    savings: np.ndarray,
    start: int,
    consumption: np.ndarray,
    cash: np.ndarray,
    floors: np.ndarray,
    owners: np.ndarray,
    lows: np.ndarray,
    shares: np.ndarray,
    spent: np.ndarray,
    count: int,
) -> int:
    """List the plans that may be best for `resources`, searching from `segment`. Return the new count.

    A plan saves between the points `low` and `low + 1`; with a share of 0, exactly at `low`.
    """
    first, last, one = np.uint64(start), np.uint64(start + len(savings) - 1), np.uint64(1)
    at = np.uint64(count)
    if resources <= savings[0]:
        return count
    if resources < cash[first]:
        owners[at], lows[at], shares[at], spent[at] = owner, first, 0.0, resources - savings[0]
        at += one
    low = first + np.uint64(segment)
    while floors[low] <= resources:
        if cash[low] <= resources < cash[low + one]:
            share = (resources - cash[low]) / (cash[low + one] - cash[low])
            owners[at], lows[at], shares[at] = owner, low, share
            spent[at] = consumption[low] + share * (consumption[low + one] - consumption[low])
            at += one
        low += one
    if resources >= cash[last]:
        low = last - one
        if consumption[last] > consumption[low]:
            share = (resources - cash[low]) / (cash[last] - cash[low])
            owners[at], lows[at], shares[at] = owner, low, share
            spent[at] = consumption[low] + share * (consumption[last] - consumption[low])
        else:
            owners[at], lows[at], shares[at], spent[at] = (
                owner,
                last,
                0.0,
                resources - savings[len(savings) - 1],
            )
        at += one
    return np.int64(at)


@inlined
def continuation(
    share: float, level: float, level_low: float, level_high: float, value_low: float, value_high: float
) -> float:
    """The value of a plan's savings, which is nearly linear in the utility of its consumption."""
    rise = 0.0 if share == 0 else share_of_rise(level, level_low, level_high, share)
    return value_low + rise * (value_high - value_low)
