"""Backward induction for any model: tabulate its rules on the grid, then run a few fixed kernels."""
