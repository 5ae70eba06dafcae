"""Interpolating a value function in assets, in the space where it is nearly linear.

With risk aversion rho, let x = V'(a)^(-1 / rho), the consumption that the slope implies. Without risk or
limits, x is linear in assets and V is linear in u(x). So x is interpolated in assets, and V in u(x). This is
exact in that case, and is not upset by terms that add to utility or by its sign.
"""

import math

import numpy as np

from microsim.base.kernels import inlined, kernel
from microsim.base.vector_math import exp, log

_LOG_OF_PLENTY = 69.0  # x where assets are worthless: beyond any budget, and within float32


@inlined
def least_slope(risk_aversion: float) -> float:
    return max(math.exp(-_LOG_OF_PLENTY * risk_aversion), 1e-300)


@inlined
def share_of_rise(level: float, low: float, high: float, otherwise: float) -> float:
    """How far a utility lies from `low` to `high`; `otherwise` if they are too close to tell."""
    return (level - low) / (high - low) if abs(high - low) > 1e-9 * abs(low) else otherwise


@inlined
def utility_and_slope(x: float, risk_aversion: float) -> tuple[float, float]:
    """u(x), up to a constant factor, and u'(x)."""
    log_x = log(x)
    slope = exp(-risk_aversion * log_x)
    return (log_x if risk_aversion == 1 else x * slope), slope


@inlined
def between(low: float, high: float, share: float) -> float:
    """x at some share of an interval. Beyond the grid it keeps rising, or holds, and stays positive."""
    x = low + share * (high - low)
    return max(x, high) if share > 1 else max(x, 1e-3 * min(low, high))


@kernel
def straighten(values: np.ndarray, points: int, risk_aversion: float, out: np.ndarray) -> None:
    """Copy a value function, with each slope replaced by its x."""
    floor, power = least_slope(risk_aversion), -1 / risk_aversion
    size = len(values) // (2 * points)
    block = max(1, 1024 // points)
    slopes = np.empty(block * points)
    for first in range(0, size, block):
        rows = min(block, size - first)
        for row in range(rows):
            for point in range(points):
                slopes[np.uint64(row * points + point)] = values[
                    np.uint64(((first + row) * 2 + 1) * points + point)
                ]
        for item in range(rows * points):
            slopes[item] = exp(power * log(max(slopes[item], floor)))
        for row in range(rows):
            start = (first + row) * 2 * points
            for point in range(points):
                out[np.uint64(start + point)] = values[np.uint64(start + point)]
                out[np.uint64(start + points + point)] = slopes[np.uint64(row * points + point)]
