"""Simultaneous moves: the equilibrium of a two-player game in every state.

A pair of options' *regret* is the most that either player gains by deviating from it alone. The pairs with
no regret are the pure Nash equilibria. The pair played has the least regret, then the highest total value.
"""

import math

import numpy as np

from microsim.base.kernels import inlined, kernel
from microsim.events.decisions import flows
from microsim.events.games import Game
from microsim.solver.space import Shape, joint_shape, source_rows
from microsim.solver.stage import Stage
from microsim.solver.workshop import Workshop

COUNTS = ("games_solved", "games_with_no_equilibrium", "games_with_several_equilibria")


def play(workshop: Workshop, stage: Stage, after: np.ndarray) -> tuple[np.ndarray, bool]:
    """Both values before a game, from those of each pair of options; and whether a state is infeasible."""
    space, step, scope = workshop.space, stage.step, stage.resume()
    assert isinstance(step, Game)
    utilities = [0.0, 0.0] if step.utility is None else flows(scope, step.utility, 2)
    rules = [np.array(space.split(table)[0][..., 0], order="C") for table in (stage.detail, *utilities)]
    axes = tuple(space.axis_of[name] for name in step.fields)
    with_options = joint_shape(after.shape[:-2], *(table.shape for table in rules))
    shape = tuple(1 if axis in axes else length for axis, length in enumerate(with_options))
    # Along trailing axes that the game's own rules do not read, states are settled as one long row.
    outer = 1 + max([*axes, *(axis for table in rules for axis, n in enumerate(table.shape) if n > 1)])
    sources = [table.shape[:outer] for table in (*rules, after)]
    moves = np.indices([len(stage.after[name]) for name in step.fields]).reshape(2, -1)
    out = workshop.empty(shape + after.shape[-2:])
    tallies = workshop.run(
        _play_rows, math.prod(shape[:outer]), out.size, *(table.ravel() for table in (*rules, after)),
        np.stack([source_rows(shape[:outer], source, axes) for source in sources]),
        np.stack([_offsets(moves, axes, source) for source in sources]),
        moves, math.prod(shape[outer:]), out.ravel(),
    )  # fmt: skip
    none, several, stuck = np.sum(tallies, axis=0).tolist()
    stage.counts = dict(zip(COUNTS, (math.prod(shape), none, several), strict=True))
    return out, stuck > 0


def _offsets(moves: np.ndarray, axes: tuple[int, ...], source: Shape) -> np.ndarray:
    """Each pair of options' offset among a table's rows."""
    return np.array([math.prod(source[axis + 1 :]) * (source[axis] > 1) for axis in axes]) @ moves


@inlined
def _settle(
    worth: np.ndarray, moves: np.ndarray, pairs: int, chosen: np.ndarray, found: np.ndarray, work: np.ndarray
) -> None:
    """Fill the pair played in each state, or -1 if none is feasible, and the number of equilibria found.

    `worth[player, pair, state]` is minus infinity for an infeasible pair. `moves[:, pair]` are its options.
    """
    states = len(chosen)
    for state in range(states):
        chosen[state], found[state], work[1, state], work[2, state] = -1, 0, np.inf, -np.inf
    for pair in range(pairs):
        for state in range(states):
            work[0, state] = 0.0
        for other in range(pairs):
            for player in range(2):
                if other != pair and moves[1 - player, other] == moves[1 - player, pair]:
                    for state in range(states):
                        gain = worth[player, other, state] - worth[player, pair, state]
                        work[0, state] = gain if gain > work[0, state] else work[0, state]
        for state in range(states):
            regret, least, highest = work[0, state], work[1, state], work[2, state]
            total = worth[0, pair, state] + worth[1, pair, state]
            feasible = total > -np.inf
            better = feasible & ((regret < least) | ((regret == least) & (total > highest)))
            found[state] += feasible & (regret == 0)
            chosen[state] = pair if better else chosen[state]
            work[1, state], work[2, state] = (regret if better else least), (total if better else highest)


@kernel
def equilibrium(worth: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pair that each household plays, and how many equilibria it has."""
    _, pairs, size = worth.shape
    chosen, found = np.empty(size, dtype=np.int64), np.empty(size, dtype=np.int64)
    _settle(worth, moves, pairs, chosen, found, np.empty((3, size)))
    return chosen, found


@kernel
def _play_rows(
    available: np.ndarray,
    first_utility: np.ndarray,
    second_utility: np.ndarray,
    after: np.ndarray,
    bases: np.ndarray,
    offsets: np.ndarray,
    moves: np.ndarray,
    length: int,
    out: np.ndarray,
    first_row: int,
    last_row: int,
) -> tuple[int, int, int]:
    """Return how many states have no equilibrium, several, and no feasible pair.

    The four tables' rows are `bases[table, row] + offsets[table, pair]`.
    """
    worth, open_moves = np.empty((2, moves.shape[1], length)), np.empty_like(moves)
    chosen, found = np.empty(length, dtype=np.int64), np.empty(length, dtype=np.int64)
    work = np.empty((3, length))
    none = several = stuck = 0
    for row in range(first_row, last_row):
        pairs = 0
        for pair in range(moves.shape[1]):
            if available[bases[0, row] + offsets[0, pair]]:
                first = first_utility[bases[1, row] + offsets[1, pair]]
                second = second_utility[bases[2, row] + offsets[2, pair]]
                start = (bases[3, row] + offsets[3, pair]) * length
                for state in range(length):
                    worth[0, pairs, state] = after[np.uint64(2 * (start + state))] + first
                    worth[1, pairs, state] = after[np.uint64(2 * (start + state) + 1)] + second
                open_moves[0, pairs], open_moves[1, pairs] = moves[0, pair], moves[1, pair]
                pairs += 1
        _settle(worth, open_moves, pairs, chosen, found, work)
        for state in range(length):
            played, at = chosen[state], 2 * (row * length + state)
            for player in range(2):
                out[np.uint64(at + player)] = (
                    worth[player, np.uint64(played), state] if played >= 0 else -np.inf
                )
            none += (found[state] == 0) & (played >= 0)
            several += found[state] > 1
            stuck += played < 0
    return none, several, stuck
