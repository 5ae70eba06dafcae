"""`microsim export`: a panel as Parquet, CSV or Stata."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("panel", metavar="PANEL", help="a panel that 'run' wrote, such as baseline.h5")
    parser.add_argument("file", metavar="FILE", help="the file to write, ending in .parquet, .csv or .dta")
    parser.add_argument("--columns", metavar="A,B,...", help="the columns to keep (default: all)")


def run(arguments: argparse.Namespace) -> int:
    from microsim.storage.panel import open_panel

    panel = open_panel(arguments.panel)
    columns = None if arguments.columns is None else [name.strip() for name in arguments.columns.split(",")]
    panel.export(arguments.file, columns)
    print(f"Wrote {len(panel):,} rows to {arguments.file}")
    return 0
