"""Expectations over one event: a small sparse contraction over the fields that the event changes."""

import math
from typing import Any

import numpy as np

from microsim.base.errors import MicrosimError
from microsim.solver.expectation_kernels import average_moved_assets, average_rows, landings
from microsim.solver.interpolation import transition_rows
from microsim.solver.space import Shape, joint_shape, nudge, source_rows
from microsim.solver.stage import Plan, Stage, unchanged
from microsim.solver.workshop import Workshop

Matrix = tuple[np.ndarray, np.ndarray, np.ndarray]
_JUMP = 1e-3  # of a range: a change this large over a nudge in assets is a threshold, not a slope


def plan_expectation(workshop: Workshop, stage: Stage, after: Shape, risk_aversion: float) -> Plan:
    """How to get the value before an event from the value after it."""
    space = workshop.space
    written = {name for outcome in stage.outcomes for name in outcome.changes}
    _check_single_points(workshop, stage, written)
    touched = {space.axis_of[name] for name in written if name in space.axis_of}
    axes = tuple(axis for axis in sorted(touched) if after[axis] > 1)
    moves_assets = space.assets in written
    if not (axes or moves_assets or any(o.dies or o.value_scale is not None for o in stage.outcomes)):
        return unchanged
    if all(outcome.dies for outcome in stage.outcomes):
        points = len(stage.before[space.assets]) if space.assets else 1
        return lambda _: (np.zeros((1,) * len(space.axes) + (space.channels, points)), False)
    table = _Transition(workshop, stage, after[:-2], axes, moves_assets)
    if moves_assets or table.varying > 1:
        return _with_moved_assets(workshop, stage, table, risk_aversion)
    return _with_same_assets(workshop, after, table)


class _Transition:
    """An event's probabilities and new states, over only the axes on which they depend: its `origins`."""

    def __init__(
        self, workshop: Workshop, stage: Stage, after: Shape, axes: tuple[int, ...], moves_assets: bool
    ) -> None:
        self.stage, self.after, self.axes = stage, after, axes
        space, scope = workshop.space, stage.resume()
        self.geometry = space.geometry(after, stage.after, axes)
        self.outcomes = [outcome for outcome in stage.outcomes if not outcome.dies]
        self.weights = []
        for outcome in self.outcomes:
            scale = 1.0 if outcome.value_scale is None else scope.number(outcome.value_scale, "value_scale")
            self.weights.append(np.asarray(outcome.probability * scale * stage.node_weight))
        self.states = [self.new_values(name) for name in self.geometry.fields]
        shape = _broadcast(
            (1,) * (len(after) + 1), *self.weights, *(new for tables in self.states for new in tables)
        )
        self.varying = max(shape[-1] // 2, 1)
        self.assets = (
            self.new_values(space.assets) if space.assets and (moves_assets or self.varying > 1) else []
        )
        shape = _broadcast(shape, *self.assets)
        self.nodes, self.origins = shape[: -len(after) - 1], shape[-len(after) - 1 : -1]
        self.before = joint_shape(
            tuple(1 if axis in axes else n for axis, n in enumerate(after)), self.origins
        )

    def new_values(self, name: str) -> list[np.ndarray]:
        scope = self.stage.scope
        field = scope.layout.states[name]
        return [
            scope.setting(field, outcome.changes[name], weight)
            if name in outcome.changes
            else scope.values[name]
            for outcome, weight in zip(self.outcomes, self.weights, strict=True)
        ]

    def stacked(self, tables: list[Any], points: int) -> np.ndarray:
        """One table for each outcome, as an array by outcome and node, origin, and asset point."""
        shape = (*self.nodes, *self.origins, points)
        if (
            len(tables) == 1
            and tables[0].shape == shape
            and tables[0].dtype == float
            and tables[0].flags.carray
        ):
            stack = tables[0]
        else:
            stack = np.empty((len(tables), *shape))
            for position, table in enumerate(tables):
                stack[position] = table
        return stack.reshape(-1, math.prod(self.origins), points)

    def matrix(self, by_outcome: bool, nudged: bool = False) -> Matrix:
        """The sparse matrix, with a line for each origin, or for each outcome, origin and asset point."""
        weights = self._at_points(self.weights, nudged, (0, 1))
        states = np.empty((len(self.states), weights.size))
        for row, grid in enumerate(self.geometry.grids):
            states[row] = self._at_points(self.states[row], nudged, grid).ravel()
        lines = weights.reshape(1 if by_outcome else len(weights), -1)
        begins, rows, entries, state, field = transition_rows(
            lines, states, self.geometry.for_solver, math.prod(self.after)
        )
        if state >= 0:
            where = (np.arange(weights.size) == state).reshape(-1, *self.nodes, *self.origins, self.varying)
            raise _off_grid(self.stage, self.geometry.fields[field], states[field, state], where)
        return begins, rows, entries

    def _at_points(self, tables: list[Any], nudged: bool, scale: Any) -> np.ndarray:
        if self.varying == 1:
            return self.stacked(tables, 1)
        level, other = np.split(self.stacked(tables, 2 * self.varying), 2, axis=-1)
        if not nudged:
            return level.copy()
        return np.where(np.abs(other - level) > _JUMP * (float(scale[-1]) - float(scale[0])), level, other)


def _broadcast(shape: Shape, *tables: np.ndarray) -> Shape:
    for table in tables:
        if table.ndim:
            extra = table.ndim - len(shape)
            shape = tuple(map(max, (1,) * extra + shape, (1,) * -extra + table.shape))
    return shape


def _with_same_assets(workshop: Workshop, after: Shape, table: _Transition) -> Plan:
    # Trailing axes that the event neither reads nor changes move as one long row.
    outer = 1 + max([-1, *table.axes, *(axis for axis, length in enumerate(table.origins) if length > 1)])
    shape = table.before[:outer]
    return workshop.sweep(
        average_rows, shape, table.before + after[-2:], math.prod(after[outer:]), math.prod(after[-2:]),
        source_rows(shape, table.after[:outer], table.axes), source_rows(shape, table.origins[:outer]),
        *table.matrix(by_outcome=False),
    )  # fmt: skip


def _with_moved_assets(workshop: Workshop, stage: Stage, table: _Transition, risk_aversion: float) -> Plan:
    assets = workshop.space.assets
    assert assets is not None
    old_grid, new_grid = stage.before[assets], stage.after[assets]
    points, step = len(old_grid), nudge(old_grid)
    moved = table.stacked(table.assets, 2 * points)
    tables = (
        new_grid,
        risk_aversion,
        landings(moved.reshape(-1, 2 * points), step, new_grid),
        (*moved.shape[:2], points, table.varying),
        source_rows(table.before, table.after, table.axes),
        source_rows(table.before, table.origins),
    )

    def averaging(nudged: bool) -> Plan:
        matrix = table.matrix(by_outcome=True, nudged=nudged)
        return workshop.sweep(
            average_moved_assets, table.before, (*table.before, 2, points), *tables, *matrix
        )

    if table.varying == 1:
        return averaging(nudged=False)
    level, shifted = averaging(nudged=False), averaging(nudged=True)

    def plan(after: np.ndarray) -> tuple[np.ndarray, bool]:
        # Assets also matter through the probabilities, or through other fields that they feed.
        before = level(after)[0]
        before[..., 1, :] += (shifted(after)[0][..., 0, :] - before[..., 0, :]) / step
        return before, False

    return plan


def _check_single_points(workshop: Workshop, stage: Stage, written: set[str]) -> None:
    """A discrete grid of one point looks like a field that does not matter, so check its new values here."""
    for name in written:
        grid, field = stage.after.get(name), stage.scope.layout.states[name]
        if grid is None or len(grid) > 1 or not field._discrete or name in workshop.space.partner_axis:
            continue
        for outcome in stage.outcomes:
            value = np.asarray(field._encode(outcome.changes.get(name, grid[0])))
            bad = (value != grid[0]) & (outcome.probability * stage.node_weight > 0)
            if np.any(bad):
                raise _off_grid(stage, name, np.broadcast_to(value, np.shape(bad))[bad][0], bad)


def _off_grid(stage: Stage, name: str, value: float, where: np.ndarray) -> MicrosimError:
    return MicrosimError(
        f"{stage.step.name} sets '{name}' to {value:g} {stage.resume().describe(where)}, but its grid then "
        f"holds only {stage.after[name].tolist()}. Widen the grid, or cap the value."
    )
