"""How far does doubling each default grid of welfare_reform move employment and part-time work?

Usage: python benchmarks/welfare_reform_grids.py [NAME=VALUE]...

Every run has the same women with the same luck. The status is 1 if any rate moves by a point or more.
"""

import sys

import polars as pl

from microsim import Table, contrast, load_model, share, simulate

SIZE = 20_000
RATES = {
    "employment": 100 * share("employed"),
    "part_time": 100 * share(pl.col("hours") == 20, where=pl.col("employed").is_not_null()),
}


def measure(changes: dict[str, str]) -> pl.DataFrame:
    model = load_model("welfare_reform").replace(changes)
    options = {"size": SIZE, "columns": ["employed", "hours"]}
    default, rows = simulate(model, **options), []
    for name, points in model.parameters.values().items():
        if name.endswith(("_points", "_nodes")):
            moves = contrast(default, simulate(model.replace({name: 2 * points}), **options), RATES)
            rows.append({"grid": name, "points": points})
            for rate, move, error in moves.select("statistic", "difference", "standard_error").rows():
                rows[-1] |= {rate: move, f"{rate}_error": error}
    return pl.DataFrame(rows)


if __name__ == "__main__":
    moves = measure(dict(word.split("=", 1) for word in sys.argv[1:]))
    print(Table("The change in each rate when a grid is doubled, in points", moves, digits=2))
    sys.exit(int(max(moves[rate].abs().max() for rate in RATES) >= 1))
