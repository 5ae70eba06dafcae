"""A short run of benchmarks/interval_coverage.py."""

import runpy
from pathlib import Path

import pytest

BENCHMARK = Path(__file__).parents[2] / "benchmarks" / "interval_coverage.py"


@pytest.mark.parametrize(("method", "replications"), [("simulated_moments", 16), ("maximum_likelihood", 6)])
def test_intervals_cover_the_truth_and_are_no_wider_than_they_need_be(method, replications):
    misses = runpy.run_path(str(BENCHMARK))["misses"](method, replications)["miss"]
    assert (misses.abs() < 1.96).mean() >= 0.87
    assert 0.7 < (misses**2).mean() ** 0.5 < 1.25  # without the simulation's noise it would be 1.41
