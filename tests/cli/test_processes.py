"""Real processes, stopped or starved part of the way, never damage the results that were there."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys

import pytest

from microsim import load_scenario, open_panel

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and limits")

# It says when it reaches the stage named in WAIT_AT, and waits there for the test.
SCRIPT = """
import os, sys
from microsim import Chart, Continuous, Household, Model, Parameters, Scenario, Update

def reach(stage):
    if os.environ.get("WAIT_AT") == stage:
        print("waiting", flush=True)
        sys.stdin.read()

def grown(h, p):
    reach("simulating")
    return h.wealth + h.normal()

class Saver(Household):
    wealth = Continuous()

class Figure:
    def get_figwidth(self):
        return 5
    def savefig(self, file, **options):
        reach("writing")

model = Model(Saver, Parameters(), ages=range(3), year=[Update(wealth=grown)])
scenario = Scenario(model, size=30, analyses=[lambda run: Chart("Mine", Figure())])
"""


def start(*words, wait_at="", **options):
    def usual_signals():  # a shell that runs the tests in the background has them ignore Ctrl-C
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    environment = {name: value for name, value in os.environ.items() if name != "MICROSIM_TRACEBACK"}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    process = subprocess.Popen(
        [sys.executable, "-m", "microsim", *map(str, words)],
        env=environment | {"WAIT_AT": wait_at, "TERM": "xterm"},
        text=True,
        **pipes | {"preexec_fn": usual_signals} | options,
    )
    if wait_at:
        assert process.stdout.readline() == "waiting\n", process.stderr.read()
    return process


def ending(process):
    _, error = process.communicate(timeout=300)
    assert "Traceback" not in error and "Exception ignored" not in error
    return process.returncode, error


def contents(folder, hidden=True):
    files = {path.relative_to(folder): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_bytes() for name, path in files.items() if hidden or name.parts[0][0] != "."}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mes scénarios")
    (folder / "épargne 1.py").write_text(SCRIPT)
    load_scenario(folder / "épargne 1.py").run(out=folder / "out")
    return folder


@pytest.fixture
def out(earlier, tmp_path):
    return shutil.copytree(earlier / "out", tmp_path / "mes résultats")


@pytest.fixture
def run(earlier, out):
    def command(*words, **options):
        return start(
            "run", earlier / "épargne 1.py", "--out", out, "--seed", 2, "--threads", 1, *words, **options
        )

    return command


@pytest.mark.parametrize(("stop", "stage"), [(signal.SIGINT, "simulating"), (signal.SIGTERM, "writing")])
def test_a_stopped_run_clears_up(run, out, stop, stage):
    before, process = contents(out), run(wait_at=stage)
    process.send_signal(stop)
    status, error = ending(process)
    assert status == 128 + stop and "stopped" in error
    assert contents(out) == before


def test_a_second_run_is_refused_and_a_killed_one_is_cleared_by_the_next(run, out, earlier):
    before, first = contents(out), run(wait_at="writing")
    status, error = ending(run())
    assert status == 1 and "Another run is writing" in error
    first.kill()
    ending(first)
    assert contents(out, hidden=False) == before != contents(out)
    load_scenario(earlier / "épargne 1.py").run(out=out, seed=3)
    assert contents(out).keys() == before.keys() and open_panel(out / "baseline.h5").metadata["seed"] == 3


def test_a_full_disk(run, out):
    import resource

    before = contents(out)
    process = run("--size", 50_000, wait_at="simulating")
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))
    status, error = ending(process)
    assert status == 1 and "Cannot write" in error and ".partial" not in error
    assert contents(out) == before


def test_an_unwritable_folder(run, out):
    def heed_permissions():  # root writes anywhere, until it gives up CAP_DAC_OVERRIDE
        if os.geteuid() == 0:
            ctypes.CDLL(None).prctl(24, 1, 0, 0, 0)

    before = contents(out)
    out.chmod(0o555)
    if not subprocess.run(["test", "-w", out], preexec_fn=heed_permissions).returncode:
        pytest.skip("this account can write anywhere")
    status, error = ending(run(preexec_fn=heed_permissions))
    out.chmod(0o755)
    assert status == 1 and "permission is denied" in error and contents(out) == before


def test_a_closed_pipe_loses_no_results_and_a_terminal_gets_bars(run, out):
    ours, theirs = os.openpty()
    process = run(stderr=theirs)
    process.stdout.close()
    os.close(theirs)
    shown = b""
    with pytest.raises(OSError):  # how Linux ends a terminal's output
        while chunk := os.read(ours, 65536):
            shown += chunk
    os.close(ours)
    assert process.wait() == 141 and b"Simulating" in shown and b"Error" not in shown
    assert open_panel(out / "baseline.h5").metadata["seed"] == 2


def test_output_to_a_full_disk_is_an_error():
    with open("/dev/full", "w") as full:
        status, error = ending(start("list", stdout=full))
    assert status == 1 and "disk is full" in error


@pytest.mark.parametrize("words", ["--help", "list", "run --help", "replicate --help", "run retirment"])
def test_quick_answers_load_no_heavy_library(words):
    command = [sys.executable, "-X", "importtime", "-m", "microsim", *words.split()]
    imports = subprocess.run(command, capture_output=True, text=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "microsim.cli" in loaded and not loaded & {"numpy", "polars", "numba", "matplotlib", "rich"}
