"""The wheel, unpacked outside the checkout as an installation that cannot be written to."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    site = folder / "bibliothèque privée"
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    # Permissions do not bind the superuser, so a file takes the place of each folder's cache.
    for package in [path for path in site.rglob("*") if path.is_dir()]:
        (package / "__pycache__").touch()
    return site


def test_it_adds_one_importable_name_and_ships_all_the_data(site):
    assert sorted(path.name.partition("-")[0] for path in site.iterdir()) == ["cohort_microsim", "microsim"]
    for folder, pattern in (("scenarios", "*.py"), ("population", "*.csv")):
        shipped = {path.name for path in (site / "microsim" / f"_{folder}").rglob(pattern)}
        assert shipped == {path.name for path in (ROOT / folder).rglob(pattern)}


def test_it_runs_where_no_cache_can_be_written(site, tmp_path):
    (tmp_path / "no home").touch()
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "no home"))
    environment = {**os.environ, **blocked, "PYTHONPATH": str(site)}
    environment.pop("NUMBA_CACHE_DIR", None)
    script = (
        "import microsim, microsim.cli, microsim.models as models\n"
        f"assert microsim.__file__.startswith({str(site)!r})\n"
        "for name in models.model_names(): microsim.load_model(name)\n"
        "words = ['run', 'marital_profiles', '--size', '200', '--out', 'mes résultats']\n"
        "raise SystemExit(microsim.cli.main(words))"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert (tmp_path / "mes résultats" / "report.html").stat().st_size > 10_000
