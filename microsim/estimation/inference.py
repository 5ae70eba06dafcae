"""Standard errors and sensitivities of estimates that match simulated moments.

With slopes G and weights W, the estimates move with the data's moments by L = (G'WG)^-1 G'W (Andrews,
Gentzkow and Shapiro, 2017). Their covariance is L (S + N) L', where S is the moments' covariance in the data
and N is theirs in the simulation. With k simulated households for each real one, N is about S / k.
"""

import numpy as np

from microsim.estimation.search import slopes
from microsim.estimation.trials import Trials

_FIRST_STEP, _LONGEST_STEP = 0.02, 0.2  # as shares of each parameter's scale
_REACH = 2.0  # in standard errors
_FLAT = 1e-6


def sensitivities(weighted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pseudo-inverse of weighted slopes, and which parameters they cannot pin down."""
    lengths = np.linalg.norm(weighted, axis=0)
    lengths[lengths == 0] = 1.0
    left, values, right = np.linalg.svd(weighted / lengths, full_matrices=False)
    firm = values > _FLAT
    loose = np.linalg.norm(right[~firm], axis=0) > 1e-3
    return (right[firm].T / values[firm]) @ left[:, firm].T / lengths[:, None], loose


def slopes_across(trials: Trials, point: np.ndarray, root: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The moments' slopes, by central differences along the axes of the estimates' confidence region.

    Short steps see only the jumps of single households. Steps along each parameter's own axis lose a weakly
    identified combination in that noise, which makes its standard error far too small.
    """
    free = trials.free
    rough = slopes(trials, point, _FIRST_STEP)
    response, loose = sensitivities(root @ rough)
    firm = np.flatnonzero(~loose)
    if not firm.size:
        return rough
    scaled = response[firm] @ root / free.scale[firm, None]
    variances, axes = np.linalg.eigh(scaled @ spread @ scaled.T)
    lengths = np.clip(_REACH * np.sqrt(np.abs(variances)), 1e-6, _LONGEST_STEP)
    moves = np.zeros((firm.size, len(free)))
    moves[:, firm] = (axes * lengths).T * free.scale[firm]
    ends = free.clipped(np.concatenate([point + moves, point - moves]))
    figures = trials.each(ends)
    failed = np.isnan(figures).any(axis=1)
    ends[failed], figures[failed] = point, trials.at(point)
    spans, rises = ends[: firm.size] - ends[firm.size :], figures[: firm.size] - figures[firm.size :]
    # As a correction to the rough slopes, so that a direction without room keeps those.
    misses = (rises - spans @ rough.T) / lengths[:, None]
    correction = np.linalg.lstsq(spans / free.scale / lengths[:, None], misses, rcond=1e-2)[0]
    correction[loose] = 0.0
    return rough + correction.T / free.scale


def with_correlations(errors: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A covariance with these standard errors, and the correlations that the moments have in the model."""
    spread = np.sqrt(np.diag(noise))
    spread[spread == 0] = np.inf
    correlation = noise / np.outer(spread, spread)
    np.fill_diagonal(correlation, 1.0)
    return correlation * np.outer(errors, errors)


def overidentification(
    gaps: np.ndarray, projection: np.ndarray, spread: np.ndarray, estimated: int
) -> tuple[float, int, float]:
    """Newey's (1985) chi-squared test for any weights, with its degrees of freedom and p-value.

    `projection` is G L: the part of a change in the data's moments that the fitted ones follow.
    """
    from scipy.special import chdtrc

    errors = np.sqrt(np.diag(spread))
    rest = (np.eye(gaps.size) - projection) / errors[:, None]
    variances, axes = np.linalg.eigh(rest @ spread @ rest.T)
    kept = (variances > 1e-8) & (np.arange(gaps.size) >= estimated)
    statistic = float(np.sum((axes[:, kept].T @ rest @ gaps) ** 2 / variances[kept]))
    return statistic, int(kept.sum()), float(chdtrc(kept.sum(), statistic))
