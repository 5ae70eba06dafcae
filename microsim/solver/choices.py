"""Discrete choices, with or without logit shocks, and utility that adds to the value."""

import math
from typing import Any

import numpy as np

from microsim.base.errors import MicrosimError
from microsim.events.decisions import Decision, flows
from microsim.solver.choice_kernels import add_flows, logit, maximum
from microsim.solver.space import Grids, Shape, Space, joint_shape, nudge, source_rows
from microsim.solver.stage import Plan, Stage, unchanged
from microsim.solver.workshop import Workshop


def open_options(space: Space, stage: Stage) -> Grids | None:
    """Note where a decision's options are open. If some are closed in every state, return the others."""
    step, scope = stage.step, stage.resume()
    assert isinstance(step, Decision)
    stage.detail = step._open_to(scope)
    available = space.split(stage.detail)[0]
    if available.all():
        return None
    axes = tuple(space.axis_of[name] for name in step.fields)
    if (closed := ~available.any(axis=axes, keepdims=True)).any():
        raise no_option(step, scope.describe(closed, scope.reads - set(step.fields)))
    used = [available.any(axis=tuple(set(range(available.ndim)) - {axis})) for axis in axes]
    if all(flags.all() for flags in used):
        return None
    return {
        name: stage.after[name] if flags.all() else space.unique(name, stage.after[name][flags])
        for name, flags in zip(step.fields, used, strict=True)
    }


def no_option(step: Decision, where: str) -> MicrosimError:
    return MicrosimError(f"{step.name} has no available option {where}. Leave one open in every state.")


def plan_utility(workshop: Workshop, stage: Stage, after: Shape, utilities: list[Any]) -> tuple[Plan, Shape]:
    """How to add each player's utility to the value, and the shape of the result."""
    space = workshop.space
    tables = [space.split(utility) for utility in utilities]
    own = joint_shape(*(level.shape[:-1] for level, _ in tables))
    table = np.empty(own + after[-2:])
    for player, (level, _) in enumerate(tables):
        table[..., player, :] = level
    if space.assets:
        level, nudged = tables[0]
        table[..., 1, :] = 0.0
        if nudged is not None:
            rise = nudged - level
            smooth = np.abs(rise) <= 0.5 * np.ptp(level, axis=-1, keepdims=True)  # not a jump at a grid point
            table[..., 1, :] = np.where(smooth, rise, 0.0) / nudge(stage.before[space.assets])
    shape, length = joint_shape(after[:-2], own), math.prod(after[-2:])
    outer = 1 + max([-1, *(axis for axis, points in enumerate(own) if points > 1)])
    rows = shape[:outer]
    add = workshop.sweep(
        add_flows, rows, shape + after[-2:], length, math.prod(shape[outer:]), table.reshape(-1, length),
        source_rows(rows, after[:outer]), source_rows(rows, own[:outer]),
    )  # fmt: skip
    unaffordable = any(bool(np.isinf(level).any()) for level, _ in tables)
    return lambda value: (add(value)[0], unaffordable), shape + after[-2:]


def plan_choice(workshop: Workshop, stage: Stage, after: Shape) -> Plan:
    """How to get the value before a decision from that of each option."""
    space, step, scope = workshop.space, stage.step, stage.resume()
    assert isinstance(step, Decision)
    add: Plan = unchanged
    if step.utility is not None:
        add, after = plan_utility(
            workshop, stage, after, flows(scope, step.utility, len(space.model.players))
        )
    available = np.array(space.split(stage.detail)[0], order="C")
    axes = tuple(space.axis_of[name] for name in step.fields)
    shape = tuple(
        1 if axis in axes else n for axis, n in enumerate(joint_shape(after[:-2], available.shape[:-1]))
    )
    options = tuple(
        len(stage.after[space.axes[axis][0]]) if axis in axes else 1 for axis in range(len(shape))
    )
    scale = step._shock_scale(scope)
    choose = workshop.sweep(
        logit if scale else maximum, shape, shape + after[-2:], *after[-2:], step.player, scale,
        available.ravel(), available.shape[-1],
        source_rows(shape, after[:-2], axes), _option_rows(options, after[:-2], axes),
        source_rows(shape, available.shape[:-1], axes), _option_rows(options, available.shape[:-1], axes),
    )  # fmt: skip
    return lambda value: choose(add(value)[0])


def _option_rows(options: Shape, source: Shape, axes: tuple[int, ...]) -> np.ndarray:
    """Each option's offset among a table's rows, in the order of the decision's fields."""
    others = [axis for axis in range(len(source)) if axis not in axes]
    return source_rows(options, source).reshape(options).transpose(*axes, *others).ravel()
