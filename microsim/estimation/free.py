"""The parameters that an estimation may move, and how far."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from microsim.base.errors import MicrosimError
from microsim.base.parameters import Parameters

Free = str | Iterable[str] | Mapping[str, Sequence[float | None] | None]


class FreeParameters:
    """Names with their bounds and starts. `scale` is a long way for each, and sets the size of steps."""

    def __init__(self, parameters: Parameters, free: Free) -> None:
        given = (
            free if isinstance(free, Mapping) else dict.fromkeys([free] if isinstance(free, str) else free)
        )
        rows: dict[str, tuple[float, float, float]] = {}
        for whole, limits in given.items():
            for name in _items(parameters, whole):
                if name in rows:
                    raise MicrosimError(f"'{name}' is free twice. Name it once.")
                rows[name] = _range(parameters, name, limits)
        if not rows:
            raise MicrosimError("No parameter is free. Name at least one to estimate.")
        self.names = tuple(rows)
        self.lower, self.upper, self.start = np.array(list(rows.values())).T.copy()
        width = self.upper - self.lower
        least = np.where(np.isfinite(width), width / 20, np.where(self.start == 0, 1.0, 0.0))
        self.scale = np.minimum(width, np.maximum(4 * np.abs(self.start), least))

    def __len__(self) -> int:
        return len(self.names)

    def values(self, point: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, point.tolist(), strict=True))

    def clipped(self, point: np.ndarray) -> np.ndarray:
        return np.clip(point, self.lower, self.upper)

    def at_bound(self, point: np.ndarray) -> np.ndarray:
        return np.minimum(point - self.lower, self.upper - point) < 1e-4 * self.scale


def _items(parameters: Parameters, name: str) -> list[str]:
    """A number's own name, or the names of a labelled list's items."""
    value = parameters.get(str(name))
    if isinstance(value, float):
        return [name]
    parts = {part: item for part, item in parameters.values().items() if part.startswith(f"{name}.")}
    if isinstance(value, np.ndarray) and parts:
        return [item for part in parts for item in _items(parameters, part)]
    if isinstance(value, int) and not isinstance(value, bool):
        raise MicrosimError(
            f"'{name}' is a whole number, which cannot be estimated. "
            "If it may take fractions, declare its default with a decimal point."
        )
    numbers = [part for part, item in parts.items() if isinstance(item, float)]
    remedy = f" Name one of its parts, such as '{numbers[0]}'." if numbers else ""
    if isinstance(value, np.ndarray | list) and not parts:
        remedy = " Declare the list with labels=, and name its items."
    raise MicrosimError(f"'{name}' is not a number, so it cannot be estimated.{remedy}")


def _range(parameters: Parameters, name: str, limits: Any) -> tuple[float, float, float]:
    limits = (None, None) if limits is None else limits
    if (
        not isinstance(limits, Sequence | np.ndarray)
        or len(limits) not in (2, 3)
        or not all(item is None or (isinstance(item, Real) and not math.isnan(item)) for item in limits)
    ):
        raise MicrosimError(f"'{name}' needs (lower, upper) or (lower, upper, start), not {limits!r}.")
    lower, upper, start = (*limits, None)[:3]
    lowest, highest = parameters.limits(name)
    lower = lowest if lower is None else max(lower, lowest)
    upper = highest if upper is None else min(upper, highest)
    if not lower < upper:
        raise MicrosimError(
            f"The bounds of '{name}' leave it no room: the lower must be below the upper, and the model "
            f"allows {round(lowest, 12):g} to {round(highest, 12):g}."
        )
    if start is None:
        start = parameters.get(name)
        if not lower <= start <= upper:
            start = (lower + upper) / 2 if math.isfinite(upper - lower) else min(max(start, lower), upper)
    if not (lower <= start <= upper and math.isfinite(start)):
        raise MicrosimError(
            f"The start of '{name}', {start:g}, is outside its bounds, {lower:g} to {upper:g}."
        )
    return float(lower), float(upper), float(start)
