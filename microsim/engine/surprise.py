"""A change that households did not see coming."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from microsim.base.errors import MicrosimError
from microsim.events.model import Model
from microsim.solver.policy import Policy


@dataclass(frozen=True)
class Surprise:
    """From an `age` or a calendar `year` on, households live under another model and its policy.

    `age` may be a function of household ids. A surprise at the first age leaves only the choices on entry,
    such as education, as they were.
    """

    model: Model
    policy: Policy | None = None
    age: float | Callable[[np.ndarray], Any] | None = None
    year: float | None = None

    def _check(self, baseline: Model, dated: bool) -> None:
        if (self.age is None) == (self.year is None):
            raise MicrosimError("A surprise comes at an age or in a year. Give one of the two.")
        if self.year is not None and not dated:
            raise MicrosimError(
                f"{baseline.name} has no birth year, so give the reform an age and not a year."
            )
        if (
            self.model.ages != baseline.ages
            or self.model._layout.states.keys() != baseline._layout.states.keys()
        ):
            raise MicrosimError(
                "A surprise must keep the model's ages and fields, as households carry them over."
            )

    def _ages(self, ids: np.ndarray, birth_years: Any) -> np.ndarray:
        if self.year is not None:
            return np.broadcast_to(self.year - birth_years, ids.shape)
        return np.broadcast_to(self.age(ids) if callable(self.age) else np.asarray(self.age), ids.shape)
