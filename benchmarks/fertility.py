"""`fertility_cohorts`: the time and memory of the paper's grid, and the error of the default one."""

import argparse
import json
import resource
import sys
import time

from microsim import contrast, load_model, simulate, solve
from microsim.models.fertility_cohorts.figures import FAMILY_SIZES, FERTILITY, WORK_AT_33


def grid(points, retirement_points):
    axes = ("asset_points", "human_capital_points", "partner_human_capital_points")
    return {**dict.fromkeys(axes, points), "retirement_points": retirement_points}


PAPER = grid(19, 257)
FINE = {**grid(27, 64), "asset_points": 64, "shock_nodes": 9}


def measure(threads=2):
    """One solve on the paper's grid. Peak memory is the process's, so call this before any other work."""
    model = load_model("fertility_cohorts")
    solve(model.replace(grid(6, 6)), threads=threads)  # loads the kernels
    wall, processor = time.perf_counter(), time.process_time()
    policy = solve(model.replace(PAPER), threads=threads)
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {
        "seconds": round(wall, 1),
        "processor_seconds": round(processor, 1),
        "peak_gigabytes": round(peak / 1e9, 2),
        "points_solved": policy.accuracy["points_solved"],
    }


def grid_errors(size=10_000):
    """How far the default grid and the paper's put each figure from a fine grid, for the same women."""
    model = load_model("fertility_cohorts")
    statistics = {**FERTILITY, **FAMILY_SIZES, **WORK_AT_33}
    fine, *coarse = (
        simulate(model.replace(points), size=size, columns=["children_born", "work"])
        for points in (FINE, {}, PAPER)
    )
    default, paper = (contrast(fine, panel, statistics) for panel in coarse)
    return [
        {
            "figure": label,
            "fine": round(level, 3),
            "default_error": round(ours, 3),
            "paper_error": round(theirs, 3),
        }
        for label, level, ours, theirs in zip(
            statistics, default["baseline"], default["difference"], paper["difference"], strict=True
        )
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--size", type=int, default=10_000, help="women for the grid errors; 0 skips them")
    arguments = parser.parse_args()
    print(json.dumps(measure(arguments.threads)), flush=True)
    for row in grid_errors(arguments.size) if arguments.size else ():
        print(json.dumps(row))
