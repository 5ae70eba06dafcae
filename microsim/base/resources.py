"""Where the shipped scenarios and cohort inputs are."""

from pathlib import Path
from typing import Literal


def shipped(folder: Literal["population", "scenarios"]) -> Path:
    """The folder at the top of a checkout, or its copy inside an installed package."""
    package = Path(__file__).resolve().parents[1]
    if (package.parent / "pyproject.toml").is_file() and (package.parent / folder).is_dir():
        return package.parent / folder
    return package / f"_{folder}"
