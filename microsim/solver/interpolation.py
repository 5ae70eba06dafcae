"""Where a state falls among the rows of a table: the rows around it, and their weights."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from microsim.base.kernels import inlined, kernel
from microsim.base.vector_math import LANES, add_weighted, lanes_of, load_lanes, store_lanes

_POINTS = {"nearest": 1, "linear": 2, "cubic": 4}
_SIZE, _STRIDE, _GATED, _SPAN = range(4)
_LAST = 4  # after a stencil's weights: the value that they are for

Neighbourhood = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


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
        padded = np.zeros((len(grids), max(map(len, grids), default=1)))
        for row, grid in enumerate(grids):
            padded[row, : len(grid)] = grid
        self._padded = padded.ravel()
        self.for_solver = self._for_kernels(_POINTS)
        # The engine's errors do not compound over the years, so three points do there for a cubic field.
        self.for_engine = self._for_kernels({**_POINTS, "cubic": 3})

    def _for_kernels(self, points: dict[str, int]) -> tuple[np.ndarray, np.ndarray, int]:
        """The grids, each field's size, stride, gate and span, and the most rows that surround a state."""
        sizes = [len(grid) for grid in self.grids]
        spans = [min(points[method], size) for method, size in zip(self.methods, sizes, strict=True)]
        index = np.array([sizes, self.strides, self.gated, spans], dtype=np.int64).T.copy()
        return self._padded, index, math.prod(spans)


@inlined
def interval(grid: np.ndarray, start: Any, size: int, x: float) -> int:
    """The last of `size` sorted points from `start` that is at most x; the first if there is none."""
    low = start
    while size > 1:
        half = size >> 1
        low += half * (grid[np.uint64(low + half)] <= x)
        size -= half
    return low - start


@inlined
def intervals(grid: np.ndarray, size: int, points: np.ndarray, count: int, lows: np.ndarray) -> None:
    """`interval` for many points side by side, from the starts in `lows`, which it advances."""
    while size > 1:
        half = np.uint32(size >> 1)
        for item in range(count):
            middle = np.uint32(lows[item] + half)
            lows[item] = middle if grid[middle] <= points[item] else lows[item]
        size -= size >> 1


@inlined
def _stencil(
    grid: np.ndarray, start: int, size: int, span: int, x: float, weights: np.ndarray, field: int
) -> tuple[int, int]:
    """Fill the weights of the points around x. Return the first point and how many there are."""
    low = interval(grid, start, size - 1, x)
    below, above = grid[np.uint64(start + low)], grid[np.uint64(start + low + 1)]
    upper_half = x - below > above - x
    if span == 1:
        return low + upper_half, 1
    if span == 2 or not below < x < above:
        # A cubic field is smooth, so it may be extended, though in a straight line and for one interval.
        reach = 0.0 if span == 2 else 1.0
        share = min(max((x - below) / (above - below), -reach), 1 + reach)
        if share == 0 or share == 1:
            return low + int(share), 1
        weights[field, 0], weights[field, 1] = 1 - share, share
        return low, 2
    first = min(max(low - 1 + (upper_half & (span == 3)), 0), size - span)
    at = start + first
    a, b, c = grid[np.uint64(at)], grid[np.uint64(at + 1)], grid[np.uint64(at + 2)]
    weights[field, 0] = (x - b) * (x - c) / ((a - b) * (a - c))
    weights[field, 1] = (x - a) * (x - c) / ((b - a) * (b - c))
    weights[field, 2] = (x - a) * (x - b) / ((c - a) * (c - b))
    if span == 4:
        d = grid[np.uint64(at + 3)]
        weights[field, 0] *= (x - d) / (a - d)
        weights[field, 1] *= (x - d) / (b - d)
        weights[field, 2] *= (x - d) / (c - d)
        weights[field, 3] = (x - a) * (x - b) * (x - c) / ((d - a) * (d - b) * (d - c))
    return first, span


@kernel
def neighbourhood(fields: int, corners: int) -> Neighbourhood:
    """Room for `surround`: rows, their weights, and each field's last stencil and where it lay."""
    rows, places = np.empty(corners, dtype=np.int64), np.zeros((fields, 2), dtype=np.int64)
    return rows, np.empty(corners), np.full((fields, 5), np.nan), places


@inlined
def surround(
    grids: np.ndarray, index: np.ndarray, states: np.ndarray, state: int, near: Neighbourhood
) -> tuple[int, int, int]:
    """Fill the rows around `states[:, state]` and their weights.

    Return how many there are, the first discrete field whose value is not on its grid (or -1), and the row
    from which they count.
    """
    rows, weights, stencils, places = near
    count, missed, present, shift = 1, -1, True, 0
    rows[0], weights[0] = 0, 1.0
    width = len(grids) // max(len(index), 1)
    for field in range(len(index)):
        gated, size, stride = index[field, _GATED], index[field, _SIZE], index[field, _STRIDE]
        if size == 1 or (gated and not present):
            continue
        x, span = states[field, np.uint64(state)], index[field, _SPAN]
        if span == 1 or x != stencils[field, _LAST]:  # a household's options differ in few fields
            stencils[field, _LAST] = x
            places[field, 0], places[field, 1] = _stencil(
                grids, field * width, size, span, x, stencils, field
            )
        first = places[field, 0]
        if span == 1 and missed < 0 and grids[np.uint64(field * width + first)] != x:
            missed = field
        present = present if gated else first > 0
        shift += first * stride
        if places[field, 1] > 1:
            for node in range(places[field, 1] - 1, -1, -1):
                weight, corner = stencils[field, np.uint64(node)], 0
                while corner < count:
                    at = np.uint64(node * count + corner)
                    rows[at], weights[at] = rows[corner] + node * stride, weights[corner] * weight
                    corner += 1
            count *= places[field, 1]
    return count, missed, shift


@inlined
def weighted_rows(
    table: np.ndarray,
    base: int,
    rows: np.ndarray,
    spacing: int,
    weights: np.ndarray,
    first: int,
    last: int,
    length: int,
    out: np.ndarray,
    position: Any,
) -> None:
    """Sum the entries from `first` to `last`: each a weight on `length` items from base + row * spacing."""
    if length < LANES:
        for item in range(length):
            total = 0.0
            for entry in range(np.uint64(first), np.uint64(last)):
                total += weights[entry] * table[np.uint64(base + rows[entry] * spacing + item)]
            out[np.uint64(position + item)] = total
        return
    end = length - LANES
    for block in range(0, length, 3 * LANES):
        # Three sums at once keep the processor busy. At the end of the row they overlap.
        a, b, c = min(block, end), min(block + LANES, end), min(block + 2 * LANES, end)
        sum_a = sum_b = sum_c = lanes_of(0.0)
        for entry in range(np.uint64(first), np.uint64(last)):
            start, weight = base + rows[entry] * spacing, weights[entry]
            sum_a = add_weighted(sum_a, weight, load_lanes(table, start + a))
            sum_b = add_weighted(sum_b, weight, load_lanes(table, start + b))
            sum_c = add_weighted(sum_c, weight, load_lanes(table, start + c))
        store_lanes(out, position + a, sum_a)
        store_lanes(out, position + b, sum_b)
        store_lanes(out, position + c, sum_c)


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
    near = neighbourhood(len(index), corners)
    entry_of_row = np.full(table_rows, -1, dtype=np.int64)
    entries = 0
    for origin in range(origins):
        for outcome in range(outcomes):
            probability = probabilities[outcome, origin]
            if probability <= 0:
                continue
            state = outcome * origins + origin
            count, missed, base = surround(grids, index, states, state, near)
            if missed >= 0:
                return begins, rows, weights, state, missed
            for corner in range(count):
                row = base + near[0][corner]
                if entry_of_row[row] < begins[origin]:
                    entry_of_row[row], rows[entries], weights[entries] = entries, row, 0.0
                    entries += 1
                weights[entry_of_row[row]] += probability * near[1][corner]
        begins[origin + 1] = entries
    return begins, rows[:entries], weights[:entries], -1, -1
