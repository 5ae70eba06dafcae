"""`microsim estimate`: fit a model to a user's moments or panel, or repeat a shipped calibration."""

import argparse
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from microsim.base.errors import unknown
from microsim.cli.options import add_changes, whole_number
from microsim.models import model_names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("--calibration", metavar="NAME", required=True)
    parser.add_argument("--size", metavar="N", type=whole_number)
    parser.add_argument("--max-evaluations", metavar="N", type=whole_number)
    parser.add_argument("--threads", metavar="N", type=whole_number)
    parser.add_argument("--out", metavar="DIR")
    add_changes(parser)


def run(arguments: argparse.Namespace) -> int:
    from microsim.base.threads import using_threads

    if arguments.model not in model_names():
        raise unknown("model", arguments.model, model_names())
    recipes = import_module(f"microsim.models.{arguments.model}.calibration").CALIBRATIONS
    if arguments.calibration not in recipes:
        raise unknown("calibration", arguments.calibration, recipes)
    recipe = recipes[arguments.calibration]
    given = {name: value for name in ("size", "max_evaluations") if (value := getattr(arguments, name))}
    recipe = replace(recipe, settings={**recipe.settings, **dict(arguments.changes)}, **given)
    out = Path(arguments.out or Path("results", "estimate", arguments.model, arguments.calibration))
    with using_threads(arguments.threads):
        found = recipe.run(journal=out)
    found.save(out)
    print(found)
    return 0
