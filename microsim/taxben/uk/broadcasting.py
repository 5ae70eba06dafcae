"""Reading inputs of any shapes into blocks, with one compiled signature and without expanding them.

All inputs lie end to end in one pool. The result's axes are split into outer ones and a short inner run.
An input's place in the pool is then an offset for the outer position plus a tabulated one within the run.
"""

import numpy as np

from microsim.base.kernels import inlined, kernel

_SHORTEST_RUN = 128
_CONSTANT, _CONTIGUOUS, _SCATTERED = 0, 1, 2

Layout = tuple[np.ndarray, np.ndarray, np.ndarray, int]


@kernel
def _tabulate(offsets: np.ndarray, first: int, lengths: np.ndarray, strides: np.ndarray) -> None:
    offsets[0] = first
    filled = 1
    for axis in range(len(lengths) - 1, -1, -1):
        for step in range(1, lengths[axis]):
            for position in range(filled):
                offsets[step * filled + position] = offsets[position] + step * strides[axis]
        filled *= lengths[axis]


@kernel
def lay_out(shapes: np.ndarray, shape: np.ndarray) -> Layout:
    """Each input's pattern, its outer and inner offsets, and the length of a run."""
    inputs, axes = shapes.shape
    split, run, runs = axes, 1, 1
    while split > 0 and run < _SHORTEST_RUN:
        split -= 1
        run *= shape[split]
    for axis in range(split):
        runs *= shape[axis]
    patterns = np.empty(inputs, np.int64)
    outer, inner = np.empty((inputs, runs), np.int64), np.empty((inputs, run), np.int64)
    strides = np.empty(axes, np.int64)
    first = np.int64(0)
    for field in range(inputs):
        size, within_run = 1, 1
        for axis in range(axes - 1, -1, -1):
            strides[axis] = size if shapes[field, axis] > 1 else 0
            size *= shapes[field, axis]
            if axis == split:
                within_run = size
        patterns[field] = _CONSTANT if within_run == 1 else _CONTIGUOUS if within_run == run else _SCATTERED
        _tabulate(outer[field], first, shape[:split], strides[:split])
        if patterns[field] == _SCATTERED:
            _tabulate(inner[field], np.int64(0), shape[split:], strides[split:])
        first += size
    return patterns, outer, inner, run


@inlined
def read_block(
    sheet: np.ndarray, rows: np.ndarray, pool: np.ndarray, layout: Layout, start: int, count: int
) -> None:
    """Copy `count` families, from position `start` of the flattened result, into the rows of a block."""
    patterns, outer, inner, run = layout
    which, within = divmod(start, run)
    done = 0
    while done < count:
        length = min(run - within, count - done)
        # Unsigned indices spare the test for negative ones, which would stop the loops from vectorising.
        to, along, steps = np.uint64(done), np.uint64(within), np.uint64(length)
        for field in range(len(rows)):
            row, first = np.uint64(rows[field]), np.uint64(outer[field, which])
            if patterns[field] == _CONSTANT:
                value = pool[first]
                for i in range(steps):
                    sheet[row, to + i] = value
            elif patterns[field] == _CONTIGUOUS:
                for i in range(steps):
                    sheet[row, to + i] = pool[first + along + i]
            else:
                for i in range(steps):
                    sheet[row, to + i] = pool[first + np.uint64(inner[field, along + i])]
        done += length
        which, within = which + 1, 0
