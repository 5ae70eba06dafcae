"""Where a state falls among the rows of a table: the rows around it, and their weights."""

from collections.abc import Sequence

import numpy as np

from microsim.base.kernels import inlined, kernel
from microsim.base.vector_math import LANES, add_weighted, store_lanes, zero_lanes

_POINTS = {"nearest": 1, "linear": 2, "cubic": 4}
_SIZE, _STRIDE, _GATED, _SPAN = range(4)


class Geometry:
    """The fields that index a table's rows.

    A `gated` field counts only where the ungated one before it, the flag of having a partner, is true.
    """

    def __init__(
        self,
        fields: Sequence[str],
        grids: Sequence[np.ndarray],
        strides: Sequence[int],
        gated: Sequence[bool],
        methods: Sequence[str],
    ) -> None:
        self.fields, self.grids, self.strides = tuple(fields), tuple(grids), tuple(strides)
        self.gated, self.methods = tuple(gated), tuple(methods)
        self.padded = np.zeros((len(grids), max(map(len, grids), default=1)))
        self.index = np.zeros((len(grids), 4), dtype=np.int64)
        self.corners = 1
        for row, grid in enumerate(grids):
            span = min(_POINTS[methods[row]], len(grid))
            self.padded[row, : len(grid)] = grid
            self.index[row] = len(grid), strides[row], gated[row], span
            self.corners *= span


@inlined
def interval(grid: np.ndarray, start: int, size: int, x: float) -> int:
    """The last of `size` sorted points from `start` that is at most x; the first if there is none."""
    low = start
    while size > 1:
        half = size >> 1
        low = low + half if grid[np.uint64(low + half)] <= x else low
        size -= half
    return low - start


@inlined
def _stencil(
    grid: np.ndarray, start: int, size: int, span: int, x: float, weights: np.ndarray
) -> tuple[int, int]:
    """Fill the weights of the points around x. Return the first point and how many there are."""
    low = interval(grid, start, size - 1, x)
    below, above = grid[start + low], grid[start + low + 1]
    share = (x - below) / (above - below)
    if span == 1:
        weights[0] = 1.0
        return low + (share > 0.5), 1
    if span == 2 or not 0 < share < 1:
        # A cubic field is smooth, so it may be extended, though in a straight line and for one interval.
        reach = 0.0 if span == 2 else 1.0
        share = min(max(share, -reach), 1 + reach)
        if share == 0 or share == 1:
            weights[0] = 1.0
            return low + int(share), 1
        weights[0], weights[1] = 1 - share, share
        return low, 2
    first = min(max(low - 1, 0), size - span)
    for node in range(span):
        numerator = denominator = 1.0
        for other in range(span):
            if other != node:
                numerator *= x - grid[start + first + other]
                denominator *= grid[start + first + node] - grid[start + first + other]
        weights[node] = numerator / denominator
    return first, span


@inlined
def surround(
    grids: np.ndarray,
    index: np.ndarray,
    states: np.ndarray,
    state: int,
    rows: np.ndarray,
    weights: np.ndarray,
    stencil: np.ndarray,
) -> tuple[int, int]:
    """Fill the rows around `states[:, state]` and their weights.

    Return how many there are, and the first discrete field whose value is not on its grid, or -1.
    """
    count, missed, present, shift = 1, -1, True, 0
    rows[0], weights[0] = 0, 1.0
    width = len(grids) // max(len(index), 1)
    for field in range(len(index)):
        if index[field, _GATED] and not present:
            continue
        x, size, stride = states[field, state], index[field, _SIZE], index[field, _STRIDE]
        first, span = 0, 1
        if size > 1:
            first, span = _stencil(grids, field * width, size, index[field, _SPAN], x, stencil)
            if index[field, _SPAN] == 1 and missed < 0 and grids[field * width + first] != x:
                missed = field
        if not index[field, _GATED]:
            present = first > 0
        shift += first * stride
        if span > 1:
            for node in range(span - 1, -1, -1):
                for corner in range(count):
                    rows[node * count + corner] = rows[corner] + node * stride
                    weights[node * count + corner] = weights[corner] * stencil[node]
            count *= span
    for corner in range(count):
        rows[corner] += shift
    return count, missed


@inlined
def weighted_rows(
    table: np.ndarray,
    base: int,
    starts: np.ndarray,
    weights: np.ndarray,
    first: int,
    last: int,
    length: int,
    out: np.ndarray,
    position: int,
) -> None:
    """out[position:][:length] = the sum over entries first..last of weight * table[base + start:][:length]."""
    if length < LANES:
        for item in range(length):
            total = 0.0
            for entry in range(np.uint64(first), np.uint64(last)):
                total += weights[entry] * table[np.uint64(base + starts[entry] + item)]
            out[np.uint64(position + item)] = total
        return
    for block in range(0, length, LANES):
        item = min(block, length - LANES)  # the last block overlaps the one before
        lanes = zero_lanes()
        for entry in range(np.uint64(first), np.uint64(last)):
            lanes = add_weighted(lanes, weights[entry], table, base + starts[entry] + item)
        store_lanes(out, position + item, lanes)


@kernel
def transition_rows(
    probabilities: np.ndarray,
    states: np.ndarray,
    grids: np.ndarray,
    index: np.ndarray,
    corners: int,
    table_rows: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int, int]:
    """A sparse transition matrix, from `probabilities[outcome, origin]` of moving to `states[field, :]`.

    Return where each origin's entries begin, their rows and weights, and the first state and field that miss
    a discrete grid, or -1.
    """
    outcomes, origins = probabilities.shape
    capacity = origins * min(outcomes * corners, table_rows)
    begins = np.zeros(origins + 1, dtype=np.int64)
    rows, weights = np.empty(capacity, dtype=np.int64), np.empty(capacity)
    near_rows, near_weights, stencil = np.empty(corners, dtype=np.int64), np.empty(corners), np.empty(4)
    entry_of_row = np.full(table_rows, -1, dtype=np.int64)
    entries = 0
    for origin in range(origins):
        for outcome in range(outcomes):
            probability = probabilities[outcome, origin]
            if probability <= 0:
                continue
            state = outcome * origins + origin
            count, missed = surround(grids, index, states, state, near_rows, near_weights, stencil)
            if missed >= 0:
                return begins, rows, weights, state, missed
            for corner in range(count):
                row = near_rows[corner]
                if entry_of_row[row] < begins[origin]:
                    entry_of_row[row], rows[entries], weights[entries] = entries, row, 0.0
                    entries += 1
                weights[entry_of_row[row]] += probability * near_weights[corner]
        begins[origin + 1] = entries
    return begins, rows[:entries], weights[:entries], -1, -1
