"""Expectations over one event: a small sparse contraction over the fields that the event changes."""

import math
from typing import Any

import numpy as np

from microsim.base.errors import MicrosimError
from microsim.solver.curvature import straighten
from microsim.solver.expectation_kernels import average_moved_assets, average_rows
from microsim.solver.interpolation import Geometry, transition_rows
from microsim.solver.space import Shape, joint_shape, nudge, source_rows
from microsim.solver.stage import Stage, Workshop

Matrix = tuple[np.ndarray, np.ndarray, np.ndarray]


def expectation(workshop: Workshop, stage: Stage, after: np.ndarray, risk_aversion: float) -> np.ndarray:
    """The value function before an event, from the one after it."""
    space = workshop.space
    written = {name for outcome in stage.outcomes for name in outcome.changes}
    axes = tuple(sorted({space.axis_of[n] for n in written if n in space.axis_of}))
    _check_single_points(workshop, stage, written)
    axes = tuple(axis for axis in axes if after.shape[axis] > 1)
    moves_assets = space.assets in written
    if not (axes or moves_assets or any(o.dies or o.value_scale is not None for o in stage.outcomes)):
        return after
    table = _Transition(workshop, stage, after.shape[:-2], axes)
    if moves_assets or table.varying > 1:
        return _with_moved_assets(workshop, stage, after, table, risk_aversion)
    return _with_same_assets(workshop, after, table)


class _Transition:
    """An event's probabilities and new states, over only the axes on which they depend."""

    def __init__(self, workshop: Workshop, stage: Stage, after: Shape, axes: tuple[int, ...]) -> None:
        self.workshop, self.stage, self.after, self.axes = workshop, stage, after, axes
        space, scope = workshop.space, stage.resume()
        self.geometry: Geometry = space.geometry(after, stage.after, axes)
        self.outcomes = [outcome for outcome in stage.outcomes if not outcome.dies]
        self.weights = [outcome.probability * stage.node_weight for outcome in self.outcomes]
        for position, outcome in enumerate(self.outcomes):
            if outcome.value_scale is not None:
                self.weights[position] = self.weights[position] * scope.number(
                    outcome.value_scale, "value_scale"
                )
        self.states = [self.new_values(name) for name in self.geometry.fields]
        self.assets = self.new_values(space.assets) if space.assets else []
        moved = [
            new for new, old in zip(self.assets, self.outcomes, strict=False) if space.assets in old.changes
        ]
        shape = _broadcast(len(after) + 1, *self.weights, *(new for field in self.states for new in field))
        self.varying = max(shape[-1] // 2, 1)
        shape = _broadcast(
            len(shape), np.empty(shape[:-1] + (0,)), *(new[..., :0] for new in moved if new.ndim)
        )
        self.nodes, self.origins = shape[: -len(after) - 1], shape[-len(after) - 1 : -1]
        kept = tuple(1 if axis in axes else length for axis, length in enumerate(after))
        self.before = joint_shape(kept, self.origins)

    def new_values(self, name: str) -> list[np.ndarray]:
        scope = self.stage.scope
        field = scope.layout.states[name]
        return [
            scope.setting(field, outcome.changes[name], weight > 0)
            if name in outcome.changes
            else scope.values[name]
            for outcome, weight in zip(self.outcomes, self.weights, strict=True)
        ]

    def stacked(self, tables: list[Any], points: int) -> np.ndarray:
        """One table for each outcome, as an array by outcome and node, origin, and asset point."""
        stack = self.workshop.empty((len(tables), *self.nodes, *self.origins, points))
        for position, table in enumerate(tables):
            stack[position] = table
        return stack.reshape(-1, math.prod(self.origins), points)

    def matrix(self, by_outcome: bool, nudged: bool = False) -> Matrix:
        """The sparse matrix, with a line for each origin, or for each outcome, origin and asset point."""
        points = self.varying
        width = 2 * points if points > 1 else 1
        weights = self._half(self.stacked(self.weights, width), nudged, jump=1e-3)
        states = np.empty((len(self.states), weights.size))
        for row, (tables, grid) in enumerate(zip(self.states, self.geometry.grids, strict=True)):
            states[row] = self._half(
                self.stacked(tables, width), nudged, jump=1e-3 * np.ptp(grid * 1.0) if points > 1 else 0
            ).ravel()
        lines = weights.reshape(1, -1) if by_outcome else weights.reshape(len(weights), -1)
        geometry = self.geometry
        begins, rows, entries, state, field = transition_rows(
            np.ascontiguousarray(lines),
            states,
            geometry.padded.ravel(),
            geometry.index,
            geometry.corners,
            math.prod(self.after),
        )
        if state >= 0:
            where = np.zeros(weights.size, dtype=bool)
            where[state] = True
            shaped = where.reshape(-1, *self.nodes, *self.origins, points)
            raise _off_grid(self.stage, geometry.fields[field], states[field, state], shaped)
        return begins, rows, entries

    def _half(self, stack: np.ndarray, nudged: bool, jump: float) -> np.ndarray:
        if self.varying == 1:
            return stack
        level, other = stack[..., : self.varying], stack[..., self.varying :]
        # A threshold that falls exactly on a grid point is a jump, and says nothing about the slope.
        return np.where(np.abs(other - level) > jump, level, other) if nudged else level


def _broadcast(dimensions: int, *tables: Any) -> Shape:
    shapes = [np.shape(table) for table in tables]
    dimensions = max([dimensions, *map(len, shapes)])
    return joint_shape((1,) * dimensions, *((1,) * (dimensions - len(shape)) + shape for shape in shapes))


def _with_same_assets(workshop: Workshop, after: np.ndarray, table: _Transition) -> np.ndarray:
    if not table.outcomes:
        return np.zeros((1,) * len(table.after) + after.shape[-2:])
    begins, rows, weights = table.matrix(by_outcome=False)
    # Trailing axes that the event neither reads nor changes move as one long row.
    outer = 1 + max([-1, *table.axes, *(axis for axis, length in enumerate(table.origins) if length > 1)])
    row_length, length = math.prod(after.shape[-2:]), math.prod(after.shape[outer:])
    shape = table.before[:outer]
    out = workshop.empty(table.before + after.shape[-2:])
    workshop.run(
        average_rows, math.prod(shape), out.size, after.ravel(), length,
        source_rows(shape, table.after[:outer], table.axes), source_rows(shape, table.origins[:outer]),
        begins, rows * row_length, weights, out.ravel(),
    )  # fmt: skip
    return out


def _with_moved_assets(
    workshop: Workshop, stage: Stage, after: np.ndarray, table: _Transition, risk_aversion: float
) -> np.ndarray:
    space = workshop.space
    assert space.assets is not None
    old_grid, new_grid = stage.before[space.assets], stage.after[space.assets]
    points = len(old_grid)
    if not table.outcomes:
        return np.zeros((1,) * len(table.after) + (2, points))
    assets, slopes = space.level_and_slope(
        table.stacked(table.assets, 2 * points).reshape((1,) * len(space.axes) + (-1, 2 * points)),
        old_grid,
        1.0,
    )
    shape = (-1, math.prod(table.origins), points)
    assets, slopes = np.ascontiguousarray(assets).reshape(shape), slopes.reshape(shape)
    straight = np.empty((math.prod(table.after), 2, len(new_grid)))
    straighten(after.ravel(), len(new_grid), risk_aversion, straight.ravel())
    bases, origins = (
        source_rows(table.before, table.after, table.axes),
        source_rows(table.before, table.origins),
    )

    def average(matrix: Matrix) -> np.ndarray:
        out = workshop.empty((*table.before, 2, points))
        workshop.run(
            average_moved_assets, len(bases), out.size * len(assets), straight, new_grid, risk_aversion, assets,
            slopes, table.varying, bases, origins, *matrix, out.reshape(-1, 2, points),
        )  # fmt: skip
        return out

    before = average(table.matrix(by_outcome=True))
    if table.varying > 1:
        # Assets also matter through the probabilities, or through other fields that they feed.
        nudged = average(table.matrix(by_outcome=True, nudged=True))
        before[..., 1, :] += (nudged[..., 0, :] - before[..., 0, :]) / nudge(old_grid)
    return before


def _check_single_points(workshop: Workshop, stage: Stage, written: set[str]) -> None:
    """A discrete grid of one point looks like a field that does not matter, so check its new values here."""
    scope = stage.scope
    for name in written:
        grid, field = stage.after.get(name), scope.layout.states[name]
        if grid is not None and len(grid) == 1 and field.discrete and name not in workshop.space.partner_axis:
            for outcome in stage.outcomes:
                if name in outcome.changes:
                    value = np.asarray(field.encode(outcome.changes[name]))
                    bad = (value != grid[0]) & (outcome.probability * stage.node_weight > 0)
                    if np.any(bad):
                        raise _off_grid(stage, name, np.broadcast_to(value, np.shape(bad))[bad][0], bad)


def _off_grid(stage: Stage, name: str, value: float, where: np.ndarray) -> MicrosimError:
    return MicrosimError(
        f"{stage.step.name} sets '{name}' to {value:g} {stage.resume().describe(where)}, but its grid then holds "
        f"only {stage.after[name].tolist()}. Widen the grid, or cap the value."
    )
