"""Kernels that average a value function over one event's outcomes."""

import numpy as np

from microsim.base.kernels import kernel
from microsim.solver.curvature import between, share_of_rise, utility_and_slope
from microsim.solver.interpolation import interval, weighted_rows


@kernel
def average_rows(
    after: np.ndarray,
    length: int,
    bases: np.ndarray,
    origins: np.ndarray,
    begins: np.ndarray,
    starts: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    first_row: int,
    last_row: int,
) -> None:
    """For an event that leaves assets alone: each row of `out` is a weighted sum of rows of `after`."""
    for row in range(np.uint64(first_row), np.uint64(last_row)):
        origin = np.uint64(origins[row])
        first, last = begins[origin], begins[origin + np.uint64(1)]
        weighted_rows(
            after, bases[row] * length, starts, weights, first, last, length, out, np.int64(row) * length
        )


@kernel
def average_moved_assets(
    straight: np.ndarray,
    grid: np.ndarray,
    risk_aversion: float,
    assets: np.ndarray,
    slopes: np.ndarray,
    varying: int,
    bases: np.ndarray,
    origins: np.ndarray,
    begins: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    first_row: int,
    last_row: int,
) -> None:
    """For an event that moves assets to `assets[outcome, origin, point]`, with derivative `slopes`.

    `straight` holds values and their x on `grid`. The sparse matrix has one line for each outcome, origin and
    each of `varying` groups of points: one group, or every point if the probabilities depend on assets.
    """
    outcomes, origin_count, points = assets.shape
    size, group = len(grid), points // varying
    lows, shares = np.empty(points, dtype=np.uint64), np.empty(points)
    x, level, slope, knots = np.empty(points), np.empty(points), np.empty(points), np.empty(size)
    one, knots_row = np.uint64(1), -1
    for row in range(first_row, last_row):
        value, marginal = out[row, 0], out[row, 1]
        value[:], marginal[:] = 0.0, 0.0
        for outcome in range(outcomes):
            moved, moved_slope = assets[outcome, origins[row]], slopes[outcome, origins[row]]
            low = np.uint64(interval(grid, 0, size - 1, moved[0]))
            for point in range(points):
                while low < size - 2 and grid[low + one] <= moved[point]:
                    low += one
                while low > 0 and grid[low] > moved[point]:
                    low -= one
                lows[point] = low
                shares[point] = (moved[point] - grid[low]) / (grid[low + one] - grid[low])
            for part in range(varying):
                line = (outcome * origin_count + origins[row]) * varying + part
                first, last = np.uint64(part * group), np.uint64((part + 1) * group)
                for entry in range(begins[line], begins[line + 1]):
                    source = bases[row] + rows[entry]
                    source_value, source_x = straight[source, 0], straight[source, 1]
                    if source != knots_row:
                        knots_row = source
                        for knot in range(size):
                            knots[knot] = utility_and_slope(source_x[knot], risk_aversion)[0]
                    for at in range(first, last):
                        x[at] = between(source_x[lows[at]], source_x[lows[at] + one], shares[at])
                    for at in range(first, last):
                        level[at], slope[at] = utility_and_slope(x[at], risk_aversion)
                    weight = weights[entry]
                    for at in range(first, last):
                        low = lows[at]
                        rise = share_of_rise(level[at], knots[low], knots[low + one], shares[at])
                        if shares[at] > 1 and x[at] <= source_x[low + one]:
                            rise = shares[at]
                        value[at] += weight * (
                            source_value[low] + rise * (source_value[low + one] - source_value[low])
                        )
                        marginal[at] += weight * slope[at] * moved_slope[at]
