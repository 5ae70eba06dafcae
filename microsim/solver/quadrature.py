"""An event's random values in the solver: each draw adds a leading axis of nodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from microsim.agents.grids import normal_nodes, uniform_nodes


class Quadrature:
    def __init__(self, dimensions: int) -> None:
        self.dimensions = dimensions
        self.nodes: dict[str, np.ndarray] = {}
        self.weight: Any = 1.0

    def _add(self, name: str, nodes: np.ndarray, weights: Sequence[Any] | np.ndarray) -> np.ndarray:
        if name not in self.nodes:
            if isinstance(weights, np.ndarray):
                stacked = weights.reshape((-1,) + (1,) * self.dimensions)
            else:
                ones = np.ones((1,) * self.dimensions)
                stacked = np.stack(np.broadcast_arrays(*(weight * ones for weight in weights)))
            self.nodes[name] = nodes.reshape((-1,) + (1,) * self.dimensions)
            self.weight = self.weight * stacked
            self.dimensions += 1
        return self.nodes[name]

    def normal(self, name: str, nodes: int, equiprobable: bool) -> Any:
        return self._add(name, *normal_nodes(nodes, equiprobable))

    def uniform(self, name: str, nodes: int) -> Any:
        return self._add(name, *uniform_nodes(nodes))

    def bernoulli(self, name: str, probability: Any) -> Any:
        return self._add(name, np.array([True, False]), [probability, 1 - probability])

    def categorical(self, name: str, probabilities: Sequence[Any]) -> Any:
        return self._add(name, np.arange(len(probabilities)), list(probabilities))
