"""The utility of consumption inside kernels, for a weight of one. See `microsim.events.preferences`."""

import numpy as np

from microsim.base.kernels import inlined, kernel
from microsim.base.vector_math import exp, log
from microsim.solver.curvature import crra

_NEWTON_STEPS = 5


@inlined
def ces(consumption: float, others: float, inner: float, outer: float) -> tuple[float, float]:
    """Utility and marginal utility."""
    own = exp(inner * log(consumption))
    log_bundle = log(own + others) * (1 / inner)
    power = exp(outer * log_bundle)
    return (log_bundle if outer == 0 else power * (1 / outer)), power * own / ((own + others) * consumption)


@kernel
def utilities(
    consumption: np.ndarray,
    others: np.ndarray,
    count: int,
    inner: float,
    outer: float,
    level: np.ndarray,
    slope: np.ndarray,
) -> None:
    if inner == outer:
        for item in range(count):
            level[item], slope[item] = crra(consumption[item], outer)
    else:
        for item in range(count):
            level[item], slope[item] = ces(consumption[item], others[item], inner, outer)


@kernel
def invert_ces(
    log_slope: np.ndarray, others: np.ndarray, count: int, inner: float, outer: float, consumption: np.ndarray
) -> None:
    """The consumption with a given marginal utility.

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
