import h5py
import numpy as np
import pytest
from storage.panels import write

from microsim import MicrosimError, scan_panel
from microsim.storage.hdf5 import create_file


@pytest.fixture
def path(tmp_path):
    return write(tmp_path / "baseline.h5", range(20)).path


def refusal(path):
    with pytest.raises(MicrosimError) as caught:
        scan_panel(path)
    assert str(path) in str(caught.value)
    return str(caught.value)


def test_a_missing_file_or_a_folder_gets_a_hint(path):
    assert "Did you mean 'baseline.h5'" in refusal(path.with_name("baselin.h5"))
    assert "is a folder, not a panel file. It holds baseline.h5" in refusal(path.parent)


def test_a_file_cut_anywhere_is_refused(path):
    whole = path.read_bytes()
    for length in (0, 5, 8, 60, *range(100, len(whole), 997), len(whole) - 1):
        path.write_bytes(whole[:length])
        assert "truncated" in refusal(path)


def test_foreign_files_are_refused(path):
    path.write_text("household_id,period\n1,0\n")
    assert "not an HDF5 file" in refusal(path)
    with h5py.File(path, "w") as file:
        file["rows"], file.attrs["format"] = np.arange(3), np.arange(2)
    assert "not a microsim panel" in refusal(path)
    with create_file(path, "policy"):
        pass
    assert "is a microsim policy, not a panel" in refusal(path)


@pytest.mark.parametrize(("version", "message"), [(2, "version 2, which is newer"), ("one", "damaged")])
def test_an_unknown_version_is_refused(path, version, message):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = version
    assert message in refusal(path)


@pytest.mark.parametrize("part", ["rows/hours", "households"])
def test_a_missing_part_is_refused(path, part):
    with h5py.File(path, "r+") as file:
        del file[part]
    message = refusal(path)
    assert "damaged" in message and part.split("/")[-1] in message


@pytest.mark.parametrize("place", [b"description", b"secondary"])
def test_a_garbled_header_or_label_is_refused(path, place):
    path.write_bytes(path.read_bytes().replace(place, b"\xff" * len(place), 1))
    assert "damaged" in refusal(path)
