"""Kernels that add up rows by group, in a fixed order so that results repeat to the last bit.

A NaN is a missing value, and its row is passed over.
"""

import numpy as np

from microsim.base.kernels import kernel


@kernel
def number_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct integers in order of appearance: each row's number, and each number's first row."""
    codes = np.empty(keys.size, np.int32)
    first_rows = np.empty(keys.size, np.int64)
    bits, count, row = 9, 0, 0
    while row < keys.size:
        # An open hash table, rebuilt larger whenever it is a quarter full.
        bits += 3
        slots = np.full(1 << bits, -1, np.int32)
        known = np.empty(1 << bits, np.int64)
        for code in range(count):
            key = keys[first_rows[code]]
            slot = _slot(key, bits)
            while slots[slot] >= 0:
                slot = (slot + 1) & (slots.size - 1)
            slots[slot], known[slot] = code, key
        while row < keys.size and 4 * count < slots.size:
            key = keys[row]
            slot = _slot(key, bits)
            while slots[slot] >= 0 and known[slot] != key:
                slot = (slot + 1) & (slots.size - 1)
            if slots[slot] < 0:
                slots[slot], known[slot], first_rows[count] = count, key, row
                count += 1
            codes[row] = slots[slot]
            row += 1
    return codes, first_rows[:count].copy()


@kernel
def _slot(key: int, bits: int) -> int:
    return int(np.int64((np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - bits)))


@kernel
def group_sums(
    rows: np.ndarray, group: np.ndarray, groups: int, weight: np.ndarray, top: np.ndarray, bottom: np.ndarray
) -> np.ndarray:
    """By group: the weighted sums of `top` and of `bottom`, and the number of rows."""
    sums = np.zeros((groups, 3))
    for row in rows:
        if not np.isnan(top[row] * bottom[row]):
            sums[group[row], 0] += weight[row] * top[row]
            sums[group[row], 1] += weight[row] * bottom[row]
            sums[group[row], 2] += 1.0
    return sums


@kernel
def household_residuals(
    rows: np.ndarray,
    group: np.ndarray,
    household: np.ndarray,
    households: int,
    weight: np.ndarray,
    top: np.ndarray,
    bottom: np.ndarray,
    ratio: np.ndarray,
    scale: np.ndarray,
) -> np.ndarray:
    """By household and group: the weighted sum of `top - ratio * bottom`, times `scale`."""
    sums = np.zeros((households, ratio.size))
    for row in rows:
        cell = group[row]
        residual = top[row] - ratio[cell] * bottom[row]
        if not np.isnan(residual):
            sums[household[row], cell] += weight[row] * residual * scale[cell]
    return sums


@kernel
def first_in_group(household: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    """One on each household's first row in each group, and zero elsewhere."""
    first = np.zeros(group.size)
    latest = np.full(groups, -1, np.int64)
    for row in range(group.size):
        if latest[group[row]] != household[row]:
            latest[group[row]] = household[row]
            first[row] = 1.0
    return first
