"""Real processes meet real signals and real refusals from the system."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal
from storage.panels import COLUMNS, HOUSEHOLD_COLUMNS, chunk, expected, write

from microsim import MicrosimError, open_panel, scan_panel
from microsim.storage.atomic import completed
from microsim.storage.panel_writer import PanelWriter
from microsim.storage.results_folder import results_folder

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")

PREAMBLE = f"""
import os, signal, sys
from pathlib import Path
sys.path[:0] = {[str(folder) for folder in Path(__file__).parents[1:3]]!r}
from storage.panels import *
from microsim import MicrosimError, open_panel
from microsim.storage.hdf5 import create_file
from microsim.storage.results_folder import results_folder
signal.signal(signal.SIGINT, signal.default_int_handler)
out = Path(sys.argv[1])
"""


def start(script, folder, prefix=()):
    command = [*prefix, sys.executable, "-c", PREAMBLE + script, str(folder)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def output(script, folder, prefix=()):
    """The lines that a script prints, after a check that it ends without a crash or noise."""
    with start(script, folder, prefix) as process:
        printed, noise = process.communicate(timeout=120)
    assert (process.returncode, noise) == (0, "")
    return printed.splitlines()


def run(folder, seed):
    with results_folder(folder) as staging:
        panel = write(staging / "baseline.h5", range(5), seed=seed)
        (staging / "tables").mkdir()
        (staging / "tables" / "a.csv").write_text(str(seed))
        (staging / "report.html").write_text(str(seed))
    return panel


def seeds(folder):
    pages = (int((folder / name).read_text()) for name in ("tables/a.csv", "report.html"))
    return [open_panel(folder / "baseline.h5").metadata["seed"], *pages]


def names(folder):
    return sorted(os.listdir(folder))


@pytest.fixture
def folder(tmp_path):
    run(tmp_path / "mes résultats", seed=1)
    return tmp_path / "mes résultats"


RESULTS = ["baseline.h5", "report.html", "tables"]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_run_stopped_while_writing_leaves_the_earlier_results(folder, number):
    script = """
try:
    with results_folder(out) as staging:
        (staging / "report.html").write_text("2")
        with PanelWriter(staging / "baseline.h5", COLUMNS, HOUSEHOLD_COLUMNS, {}) as writer:
            for first in range(0, 10**7, 10_000):
                writer.append(*chunk(range(first, first + 10_000)))
                print(flush=True)
except KeyboardInterrupt:
    sys.exit(130)
"""
    with start(script, folder) as process:
        process.stdout.readline()
        with pytest.raises(MicrosimError, match="Another run is writing"):
            run(folder, seed=3)
        process.send_signal(number)
        noise = process.communicate(timeout=60)[1]
    assert (process.returncode, noise) == (130 if number == signal.SIGINT else -number, "")
    assert seeds(folder) == [1, 1, 1]
    assert list(folder.rglob("*.h5")) == [folder / "baseline.h5"]
    assert (names(folder) == RESULTS) == (number == signal.SIGINT)
    run(folder, seed=4)
    assert (names(folder), seeds(folder)) == (RESULTS, [4, 4, 4])


def test_ctrl_c_inside_hdf5_leaves_nothing(folder):
    script = """
from microsim.storage.hdf5 import Sink
write_bytes, countdown = Sink.write, 0
def interrupted(sink, data):
    global countdown
    if (countdown := countdown - 1) == 0:
        signal.raise_signal(signal.SIGINT)
    return write_bytes(sink, data)
Sink.write = interrupted
for countdown in range(1, 999, 2):
    try:
        write(out / "new.h5", range(10_000))
        break
    except KeyboardInterrupt:
        print(sorted(os.listdir(out)))
"""
    lines = output(script, folder)
    assert len(lines) > 5 and set(lines) == {str(RESULTS)}


def test_a_kill_before_each_step_on_disk_never_loses_or_half_writes_a_file(folder):
    script = """
import itertools, shutil, warnings
warnings.simplefilter("ignore", DeprecationWarning)
for step in itertools.count():
    copy = shutil.copytree(out, out.with_name(f"killed {step}"))
    if os.fork() == 0:
        steps = itertools.count()
        def kill(event, arguments):
            if event in ("os.mkdir", "os.rename", "os.link", "os.remove", "os.rmdir") and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(kill)
        with results_folder(copy) as staging:
            write(staging / "baseline.h5", range(5), seed=2)
            (staging / "tables").mkdir()
            (staging / "tables" / "a.csv").write_text("2")
            (staging / "report.html").write_text("2")
        os._exit(0)
    print(copy, flush=True)
    if os.wait()[1] == 0:
        break
"""
    seen = set()
    for copy in map(Path, output(script, folder)):
        found = seeds(copy)
        seen.add(tuple(found))
        assert_frame_equal(scan_panel(copy / "baseline.h5").collect(), expected(range(5)))
        for hidden in copy.glob(".*"):
            os.utime(hidden, (time.time() - 3600,) * 2)
        with results_folder(copy):
            pass
        assert names(copy) == RESULTS
        assert seeds(copy) in ([2, 2, 2], [max(found)] * 3)
    assert seen == {(1, 1, 1), (2, 1, 1), (2, 2, 1), (2, 2, 2)}  # The report comes last.


FILLING = """
def policy():
    with create_file(out / "baseline.h5", "policy") as file:
        file["values"] = np.ones(10**6)
def results():
    with results_folder(out) as staging:
        write(staging / "baseline.h5", range(30_000))
large = write(None, range(0, 10**7, 99))
write(out / "baseline.h5", range(5))
before = (out / "baseline.h5").read_bytes()
LIMIT
exports = [lambda name=name: large.export(out / name) for name in ("a.csv", "a.parquet", "a.dta")]
for attempt in (lambda: write(out / "baseline.h5", range(30_000)), policy, results, *exports):
    try:
        attempt()
    except MicrosimError as error:
        print(error)
    assert os.listdir(out) == ["baseline.h5"] and (out / "baseline.h5").read_bytes() == before
"""


def test_a_full_disk_is_explained(tmp_path):
    mount = 'mount -t tmpfs -o size=128k tmpfs "$0" && exec "$@"'
    prefix = ["unshare", "-Urm", "sh", "-c", mount, str(tmp_path)]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("this system does not let a process mount a small disk of its own")
    lines = output(FILLING.replace("LIMIT", ""), tmp_path, prefix)
    assert len(lines) == 6 and all("the disk is full" in line and ".partial" not in line for line in lines)


def test_a_limit_on_file_size_is_explained(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))"
    lines = output(FILLING.replace("LIMIT", limit), tmp_path)
    assert len(lines) == 6 and all("larger than this disk or account allows" in line for line in lines)


def test_an_unwritable_folder_is_explained_and_can_still_be_read(folder):
    script = """
os.chdir(out)
if os.getuid() == 0:  # Permissions do not bind the superuser.
    import ctypes
    header, no_powers = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
    assert ctypes.CDLL(None).capset(header, no_powers) == 0
for attempt in (lambda: write("baseline.h5", range(9)), results_folder(".").__enter__):
    try:
        attempt()
    except MicrosimError as error:
        print(error)
print(len(open_panel("baseline.h5").households()))
"""
    folder.chmod(0o555)
    try:
        *errors, households = output(script, folder)
    finally:
        folder.chmod(0o755)
    assert len(errors) == 2 and all("permission is denied" in line for line in errors)
    assert (households, names(folder)) == ("5", RESULTS)


def test_two_writers_to_one_name_never_mix(tmp_path):
    first, second = (PanelWriter(tmp_path / "a.h5", COLUMNS, HOUSEHOLD_COLUMNS, {}) for _ in range(2))
    with first:
        first.append(*chunk([0]))
        with second:
            second.append(*chunk([7]))
            first.append(*chunk([1]))
            assert not list(tmp_path.rglob("*.h5"))
    assert_frame_equal(second.panel.scan().collect(), expected([7]))
    assert_frame_equal(scan_panel(tmp_path / "a.h5").collect(), expected([0, 1]))
    assert names(tmp_path) == ["a.h5"]


def test_another_machine_s_working_folder_is_left_alone(tmp_path):
    theirs = tmp_path / ".microsim-0.partial"
    theirs.mkdir()
    (theirs / "owner").write_text("another machine")
    write(tmp_path / "a.h5", range(1))
    assert theirs.exists()


def test_a_run_keeps_other_files_and_its_panels_stay_readable(folder):
    (folder / "tables" / "notes.txt").write_text("mine")
    assert_frame_equal(run(folder, seed=2).scan().collect(), expected(range(5)))
    assert (folder / "tables" / "notes.txt").read_text() == "mine"


def test_a_name_that_cannot_be_replaced_stops_the_run_before_any_is(folder):
    (folder / "report.html").unlink()
    (folder / "report.html").mkdir()
    with pytest.raises(MicrosimError, match=r"report\.html': it is a folder"):
        run(folder, seed=2)
    assert open_panel(folder / "baseline.h5").metadata["seed"] == 1


@pytest.mark.parametrize("manager", [completed, results_folder])
def test_the_caller_s_own_errors_are_not_blamed_on_the_output(tmp_path, manager):
    with pytest.raises(FileNotFoundError), manager(tmp_path / "out"):
        (tmp_path / "rates.csv").read_text()
    with pytest.raises(BrokenPipeError), manager(tmp_path / "out"):
        raise OSError(errno.EPIPE, "Broken pipe")
    assert not names(tmp_path)


@pytest.mark.parametrize("manager", [completed, results_folder])
def test_a_file_in_place_of_a_folder_is_explained(folder, manager):
    with (
        pytest.raises(MicrosimError, match="where a folder is needed"),
        manager(folder / "report.html" / "a"),
    ):
        pytest.fail("The block started.")
