"""A solved model: the value tables from which the engine works out each household's choices."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from microsim.base.display import html_table, text_table
from microsim.events.model import Model
from microsim.solver.identity import Identity
from microsim.solver.interpolation import Geometry

Place = tuple[int, int]  # a period, and a position among its steps


@dataclass(frozen=True)
class Table:
    """The value at one moment, for one permanent type, by row, channel and asset point.

    With savings, the channels are the value and slope^(-1 / risk_aversion). Without, they are the players.
    """

    values: np.ndarray
    geometry: Geometry
    assets: np.ndarray | None
    risk_aversion: float


@dataclass(eq=False, repr=False)
class Policy:
    """What `solve` returns and `simulate` needs."""

    _identity: Identity
    _types: dict[str, np.ndarray] = field(default_factory=dict)
    _tables: dict[Place, list[Table]] = field(default_factory=dict)
    _stops: dict[Place, int] = field(default_factory=dict)
    _grids: dict[int, list[dict[str, np.ndarray]]] = field(
        default_factory=dict
    )  # of fields that matter, by type
    _parameters_read: frozenset[str] = frozenset()
    _accuracy: dict[str, Any] | Callable[[], dict[str, Any]] = field(default_factory=dict)

    @property
    def accuracy(self) -> dict[str, Any]:
        """The size of the problem, and for a model with savings its Euler errors as shares of consumption."""
        if callable(self._accuracy):
            self._accuracy = self._accuracy()
        return dict(self._accuracy)

    def check(self, model: Model) -> None:
        """Refuse a model that this policy does not belong to, naming what differs."""
        self._identity.check(model)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_accuracy": self.accuracy}

    def _summary(self) -> list[tuple[str, Any]]:
        return [(name.replace("_", " "), value) for name, value in self.accuracy.items()]

    def __repr__(self) -> str:
        return text_table(("Policy of", self._identity.name), self._summary())

    def _repr_html_(self) -> str:
        return html_table("Policy", ("model", self._identity.name), self._summary())
