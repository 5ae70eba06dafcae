import numba
import numpy as np

from microsim.base.vector_math import exp, log


@numba.njit
def both(values, positive):
    return np.array([exp(value) for value in values]), np.array([log(value) for value in positive])


def test_exp_and_log_agree_with_the_system_to_rounding():
    values = np.concatenate([np.linspace(-690, 690, 20_001), np.linspace(-1, 1, 20_001)])
    exps, logs = both(values, np.exp(values))
    np.testing.assert_allclose(exps, np.exp(values), rtol=2e-14)
    np.testing.assert_allclose(logs, np.log(np.exp(values)), rtol=5e-14, atol=1e-300)
