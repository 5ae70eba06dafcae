"""Discrete choices, with or without logit shocks, and utility that adds to the value."""

import math
from typing import Any

import numpy as np

from microsim.base.errors import MicrosimError
from microsim.base.kernels import kernel
from microsim.base.vector_math import exp, log
from microsim.events.decisions import Decision, flows
from microsim.solver.space import Shape, joint_shape, nudge, source_rows
from microsim.solver.stage import Stage, Workshop


def add_utility(workshop: Workshop, stage: Stage, after: np.ndarray, utilities: list[Any]) -> np.ndarray:
    """The value with each player's utility added."""
    space = workshop.space
    tables = [space.split(utility) for utility in utilities]
    out = workshop.empty(
        joint_shape(after.shape[:-2], *(level.shape[:-1] for level, _ in tables)) + after.shape[-2:]
    )
    for player, (level, _) in enumerate(tables):
        np.add(after[..., player, :], level, out=out[..., player, :])
    if space.assets:
        level, nudged = tables[0]
        out[..., 1, :] = after[..., 1, :]
        if nudged is not None:
            rise = nudged - level
            smooth = np.abs(rise) <= 0.5 * np.ptp(level, axis=-1, keepdims=True)  # not a jump at a grid point
            out[..., 1, :] += np.where(smooth, rise, 0.0) / nudge(stage.before[space.assets])
    return out


def choose(workshop: Workshop, stage: Stage, after: np.ndarray) -> tuple[np.ndarray, bool]:
    """The value before a decision, from that of each option; and whether some state has no feasible one."""
    space, step, scope = workshop.space, stage.step, stage.resume()
    assert isinstance(step, Decision)
    if step.utility is not None:
        after = add_utility(workshop, stage, after, flows(scope, step.utility, len(space.model.players)))
    available = np.ascontiguousarray(space.split(stage.detail)[0])
    axes = tuple(space.axis_of[name] for name in step.fields)
    with_options = joint_shape(after.shape[:-2], available.shape[:-1])
    shape = tuple(1 if axis in axes else length for axis, length in enumerate(with_options))
    out = workshop.empty(shape + after.shape[-2:])
    scale = step.shock_scale(scope)
    stuck = workshop.run(
        _logit if scale else _maximum, math.prod(shape), after.size,
        after.ravel(), after.shape[-2], after.shape[-1], step.player, scale,
        available.ravel(), available.shape[-1],
        source_rows(shape, after.shape[:-2], axes), _option_rows(stage, axes, after.shape[:-2], space.axes),
        source_rows(shape, available.shape[:-1], axes), _option_rows(stage, axes, available.shape[:-1], space.axes),
        out.ravel(),
    )  # fmt: skip
    return out, any(stuck)


def _option_rows(
    stage: Stage, axes: tuple[int, ...], source: Shape, fields: list[tuple[str, ...]]
) -> np.ndarray:
    """Each option's offset among a table's rows, in the order of the decision's fields."""
    lengths = tuple(len(stage.after[fields[axis][0]]) if axis in axes else 1 for axis in range(len(source)))
    rows = source_rows(lengths, source)
    if list(axes) == sorted(axes):
        return rows
    others = [axis for axis in range(len(source)) if axis not in axes]
    return rows.reshape(lengths).transpose(*axes, *others).ravel()


def no_option(step: Decision, where: str) -> MicrosimError:
    return MicrosimError(f"{step.name} has no available option {where}. Leave one open in every state.")


@kernel
def _maximum(
    after: np.ndarray,
    channels: int,
    points: int,
    player: int,
    scale: float,
    available: np.ndarray,
    varying: int,
    bases: np.ndarray,
    options: np.ndarray,
    available_bases: np.ndarray,
    available_options: np.ndarray,
    out: np.ndarray,
    first_row: int,
    last_row: int,
) -> bool:
    length, step = channels * points, int(varying > 1)
    stuck = False
    for row in range(first_row, last_row):
        for point in range(points):
            best, chosen = -np.inf, np.uint64(0)
            for option in range(len(options)):
                at = np.uint64((bases[row] + options[option]) * length + point)
                flag = np.uint64((available_bases[row] + available_options[option]) * varying + point * step)
                value = after[at + np.uint64(player * points)]
                better = available[flag] & (value > best)
                best, chosen = (value if better else best), (at if better else chosen)
            stuck |= best == -np.inf
            for channel in range(channels):
                out[np.uint64(row * length + channel * points + point)] = after[
                    chosen + np.uint64(channel * points)
                ]
            out[np.uint64(row * length + player * points + point)] = best
    return stuck


@kernel
def _logit(
    after: np.ndarray,
    channels: int,
    points: int,
    player: int,
    scale: float,
    available: np.ndarray,
    varying: int,
    bases: np.ndarray,
    options: np.ndarray,
    available_bases: np.ndarray,
    available_options: np.ndarray,
    out: np.ndarray,
    first_row: int,
    last_row: int,
) -> bool:
    """The chooser gets the log-sum. Other channels are averaged with the choice probabilities."""
    length, step = channels * points, int(varying > 1)
    block = max(1, 512 // points)
    odds = np.empty((len(options), block * points))
    best, total = np.empty(block * points), np.empty(block * points)
    stuck = False
    for top_row in range(first_row, last_row, block):
        rows = min(block, last_row - top_row)
        best[:], total[:] = -np.inf, 0.0
        for option in range(len(options)):
            for row in range(rows):
                start = (bases[top_row + row] + options[option]) * length + player * points
                flags = (available_bases[top_row + row] + available_options[option]) * varying
                for point in range(points):
                    at = np.uint64(row * points + point)
                    value = (
                        after[np.uint64(start + point)]
                        if available[np.uint64(flags + point * step)]
                        else -np.inf
                    )
                    odds[option, at], best[at] = value, max(best[at], value)
        for option in range(len(options)):
            line = odds[option]
            for item in range(rows * points):
                line[item] = exp((line[item] - best[item]) / scale) if line[item] > -np.inf else 0.0
                total[item] += line[item]
        for item in range(rows * points):
            stuck |= total[item] == 0
            best[item] += scale * log(max(total[item], 1.0))
        for row in range(rows):
            for channel in range(channels):
                target = out[(top_row + row) * length + channel * points :][:points]
                if channel == player:
                    for point in range(points):
                        target[point] = best[np.uint64(row * points + point)]
                    continue
                target[:] = 0.0
                for option in range(len(options)):
                    start = (bases[top_row + row] + options[option]) * length + channel * points
                    for point in range(points):
                        at = np.uint64(row * points + point)
                        if odds[option, at] > 0:
                            target[point] += odds[option, at] / total[at] * after[np.uint64(start + point)]
    return stuck
