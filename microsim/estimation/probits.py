"""The probability of a household's run of outcomes in two probits that share permanent normal effects.

Given the effects, periods are independent and each is a bivariate normal probability. The effects are
integrated out by Gauss-Hermite quadrature (Butler and Moffitt, 1982), on nodes placed for each household.
"""

import math

import numpy as np

from microsim.base.kernels import inlined, kernel

_ROOT_HALF, _DENSITY = math.sqrt(0.5), 1 / math.sqrt(2 * math.pi)
_LEAST = 1e-14  # below this, a bivariate probability is rounding error


def angle_rule(correlation: float) -> np.ndarray:
    """Gauss-Legendre terms for Phi2(h, k) = Phi(h) Phi(k) + an integral over angles up to asin(correlation).

    The form is that of Drezner and Wesolowsky (1990). The rows are the sines, 1 / cos^2, and the weights.
    """
    size = abs(correlation)
    nodes, weights = np.polynomial.legendre.leggauss(8 if size < 0.75 else 16 if size < 0.93 else 48)
    angle = math.asin(correlation)
    sines = np.sin(angle * (nodes + 1) / 2)
    return np.array([sines, 1 / (1 - sines**2), weights * angle / (4 * math.pi)])


@inlined
def _below(value: float) -> float:
    return 0.5 * math.erfc(-value * _ROOT_HALF)


@inlined
def _period(
    first: float, second: float, first_sign: float, second_sign: float, correlation: float, rule: np.ndarray
) -> tuple[float, float, float, float]:
    """One period's probability, and the slopes of its log in each index and in the correlation."""
    h, k, sign = first * first_sign, second * second_sign, first_sign * second_sign
    if sign == 0:  # one outcome is missing
        chance = max(_below(h + k), 1e-300)
        slope = _DENSITY * math.exp(-0.5 * (h + k) ** 2) / chance
        return chance, slope * first_sign, slope * second_sign, 0.0
    chance, half, product = _below(h) * _below(k), 0.5 * (h * h + k * k), first * second
    for term in range(rule.shape[1]):
        chance += sign * rule[2, term] * math.exp((rule[0, term] * product - half) * rule[1, term])
    if chance < _LEAST:
        return _LEAST, 0.0, 0.0, 0.0
    signed, spread = sign * correlation, math.sqrt(1 - correlation**2)
    h_density, k_given_h = _DENSITY * math.exp(-0.5 * h * h) / chance, (k - signed * h) / spread
    return (
        chance,
        first_sign * h_density * _below(k_given_h),
        second_sign * _DENSITY * math.exp(-0.5 * k * k) * _below((h - signed * k) / spread) / chance,
        sign * h_density * _DENSITY * math.exp(-0.5 * k_given_h**2) / spread,
    )


@kernel
def integrate(
    starts: np.ndarray,
    signs: np.ndarray,
    indices: np.ndarray,
    factors: np.ndarray,
    correlation: float,
    rule: np.ndarray,
    nodes: np.ndarray,
    places: np.ndarray,
    first: int,
    last: int,
    by_row: np.ndarray,
    by_household: np.ndarray,
) -> None:
    """Fill in the log probabilities of households `first` to `last`, with their slopes.

    `signs` (1, -1, or 0 if missing) and `indices` have a row for each period and a column for each probit.
    With z standard normal, the effects are (f0 z0, f1 z0 + f2 z1) for a household's `factors`. `nodes` holds
    x0, x1 and a log weight, and `places` moves them to z = (p0 + p2 x0, p1 + p3 x0 + p4 x1). `by_row` gets
    the slopes in the indices. `by_household` gets the log probability, its slopes in the three factors and
    the correlation, and the posterior means of z0, z1, z0^2, z0 z1 and z1^2.
    """
    count = nodes.shape[0]
    slopes = np.zeros((count, np.diff(starts[first : last + 1]).max(), 3))
    logs, z = np.empty(count), np.empty((count, 2))
    for household in range(first, last):
        start, stop = starts[household], starts[household + 1]
        f, p, out = factors[household], places[household], by_household[household]
        for node in range(count):
            x0, x1 = nodes[node, 0], nodes[node, 1]
            z0, z1 = p[0] + p[2] * x0, p[1] + p[3] * x0 + p[4] * x1
            log = nodes[node, 2] + 0.5 * (x0 * x0 + x1 * x1 - z0 * z0 - z1 * z1)
            for row in range(start, stop):
                chance, one, two, both = 1.0, 0.0, 0.0, 0.0
                if signs[row, 0] != 0 or signs[row, 1] != 0:
                    chance, one, two, both = _period(
                        indices[row, 0] + f[0] * z0,
                        indices[row, 1] + f[1] * z0 + f[2] * z1,
                        signs[row, 0],
                        signs[row, 1],
                        correlation,
                        rule,
                    )
                log += math.log(chance)
                slopes[node, row - start, 0], slopes[node, row - start, 1] = one, two
                slopes[node, row - start, 2] = both
            logs[node], z[node, 0], z[node, 1] = log, z0, z1
        highest = logs.max()
        shares = np.exp(logs - highest)
        total = shares.sum()
        out[:], by_row[start:stop] = 0.0, 0.0
        out[0] = highest + math.log(total * p[2] * p[4])
        for node in range(count):
            share, z0, z1 = shares[node] / total, z[node, 0], z[node, 1]
            for row in range(start, stop):
                one, two = share * slopes[node, row - start, 0], share * slopes[node, row - start, 1]
                by_row[row, 0] += one
                by_row[row, 1] += two
                out[1] += one * z0
                out[2] += two * z0
                out[3] += two * z1
                out[4] += share * slopes[node, row - start, 2]
            for place, value in enumerate((z0, z1, z0 * z0, z0 * z1, z1 * z1)):
                out[5 + place] += share * value
