"""Probabilities and errors for events that follow probit or logit equations."""

from typing import Any

import numpy as np


def logistic(index: Any) -> Any:
    return 1 / (1 + np.exp(-index))


def probit(index: Any) -> Any:
    from scipy.special import ndtr

    return ndtr(index)


def correlated(first: Any, fresh: Any, correlation: Any) -> Any:
    """A standard normal with this correlation with `first`, made from an independent one."""
    return correlation * first + np.sqrt(1 - correlation**2) * fresh


def normal_given(draw: Any, index: Any, outcome: Any) -> Any:
    """The draw of the same rank among those for which `index + draw >= 0` turns out as `outcome`."""
    from scipy.special import log_ndtr, ndtri_exp

    sign = np.where(outcome, -1.0, 1.0)
    return sign * ndtri_exp(log_ndtr(sign * draw) + log_ndtr(-sign * index))
