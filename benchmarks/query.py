"""A polars group-by on a panel, against the same query on the same rows in Parquet.

python benchmarks/query.py [--rows 50000000] [--folder DIR]
"""

import argparse
import json
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from microsim import scan_panel
from microsim.storage.columns import Column
from microsim.storage.panel_writer import PanelWriter

PERIODS, HOUSEHOLDS_AT_ONCE = 50, 8_000
COLUMNS = [
    Column("household_id", np.int64),
    Column("period", np.int16),
    Column("age", np.int16),
    Column("education", np.int8, labels=("secondary", "further", "higher")),
    Column("hours", np.int8),
    Column("earnings", np.float64),
]
# Hours take three values, so Parquet packs them into two bits a row: the hardest case for a plain file.
QUERIES = {
    "mean earnings by age": (["age"], "earnings"),
    "mean hours by age": (["age"], "hours"),
    "mean earnings by age and education": (["age", "education"], "earnings"),
    "mean hours by age and education": (["age", "education"], "hours"),
}


def write_panel(path: Path, households: int) -> None:
    random = np.random.default_rng(1)
    with PanelWriter(path, COLUMNS, COLUMNS[:1], {}, expected_rows=households * PERIODS) as writer:
        for first in range(0, households, HOUSEHOLDS_AT_ONCE):
            ids = np.arange(first, min(first + HOUSEHOLDS_AT_ONCE, households))
            period = np.tile(np.arange(PERIODS, dtype=np.int16), ids.size)
            hours = 20 * random.integers(0, 3, period.size, dtype=np.int8)
            rows = {
                "household_id": ids.repeat(PERIODS),
                "period": period,
                "age": period + 19,
                "education": random.integers(0, 3, ids.size, dtype=np.int8).repeat(PERIODS),
                "hours": hours,
                "earnings": random.uniform(200, 900, period.size) * hours,
            }
            writer.append(rows, {"household_id": ids})


def measure(rows: int = 50_000_000, folder: str | None = None, repeats: int = 5) -> list[dict]:
    """Median seconds for each query on each file, opening included, taken in turns from a warm cache."""
    results = []
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        panel, parquet = Path(scratch, "panel.h5"), Path(scratch, "panel.parquet")
        write_panel(panel, rows // PERIODS)
        scan_panel(panel).sink_parquet(parquet)
        scans = {"panel": lambda: scan_panel(panel), "parquet": lambda: pl.scan_parquet(parquet)}
        for query, (keys, value) in QUERIES.items():
            seconds: dict[str, list[float]] = {name: [] for name in scans}
            answers = {}
            for _ in range(repeats + 1):
                for name, scan in scans.items():
                    start = time.perf_counter()
                    answers[name] = scan().group_by(keys).agg(pl.col(value).mean()).collect()
                    seconds[name].append(time.perf_counter() - start)
            assert_frame_equal(answers["panel"], answers["parquet"], check_row_order=False)
            ours, theirs = (median(seconds[name][1:]) for name in scans)
            timings = {"panel_seconds": ours, "parquet_seconds": theirs, "ratio": ours / theirs}
            results.append({"query": query, "rows": rows} | {k: round(v, 3) for k, v in timings.items()})
    return results


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=50_000_000)
    parser.add_argument("--folder", help="where to put the two temporary files (about 1.4 GB)")
    for result in measure(**vars(parser.parse_args())):
        print(json.dumps(result))
