"""`np.where` for the engine's columns. NumPy's branches on every item, which is slow on random flags."""

from typing import Any

import numpy as np

from microsim.base.kernels import kernel


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    condition, then, otherwise = np.asarray(condition), np.asarray(then), np.asarray(otherwise)
    kind = np.result_type(then, otherwise)
    if condition.dtype != np.bool_:
        return np.where(condition, then, otherwise)
    if kind == np.bool_:
        return (condition & then) | (~condition & otherwise)
    columns = condition.ndim == 1 and {then.shape, otherwise.shape} <= {condition.shape, ()}
    if not columns or kind.itemsize != 8:
        return np.where(condition, then, otherwise)
    bits = (np.require(values, kind, ["C", "W"]).reshape(-1).view(np.int64) for values in (then, otherwise))
    return _select(np.require(condition, requirements=["C", "W"]), *bits).view(kind)


@kernel
def _select(condition: np.ndarray, then: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    out = np.empty(len(condition), dtype=np.int64)
    one_then, one_otherwise = len(then) == 1, len(otherwise) == 1
    for item in range(len(out)):
        chosen = -np.int64(condition[item])
        first, second = (
            then[0] if one_then else then[item],
            otherwise[0] if one_otherwise else otherwise[item],
        )
        out[item] = (first & chosen) | (second & ~chosen)
    return out
