import json
import os
import pickle
import shutil
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from storage.panels import COLUMNS, HOUSEHOLD_COLUMNS, LABELS, METADATA, PERIODS, chunk, expected, write

from microsim import MicrosimError, open_panel, scan_panel
from microsim.storage.columns import Column
from microsim.storage.panel_store import FileStore
from microsim.storage.panel_writer import CHUNK_ROWS, PanelWriter

IDS = range(40_000)  # Several HDF5 chunks, and a part of one.
c = pl.col


@pytest.fixture(scope="module")
def on_disk(tmp_path_factory):
    return write(tmp_path_factory.mktemp("panel") / "année 1999" / "ma cohorte.h5", IDS, at_once=17_001)


@pytest.fixture(scope="module", params=["disk", "memory"])
def panel(request, on_disk):
    return open_panel(on_disk.path) if request.param == "disk" else write(None, IDS)


@pytest.fixture(scope="module")
def rows():
    return expected(IDS)


QUERIES = {
    "all": lambda q: q,
    "head": lambda q: q.head(140_000),
    "none": lambda q: q.head(0),
    "tail": lambda q: q.tail(9),
    "slice": lambda q: q.slice(131_070, 5),
    "slice from the end": lambda q: q.slice(-70_000, 3),
    "len": lambda q: q.select(pl.len()),
    "len of head": lambda q: q.head(11).select(pl.len()),
    "len of filter": lambda q: q.filter("partnered").select(pl.len()),
    "filter then head": lambda q: q.filter(c("household_id") > 30_000).head(5),
    "head then filter": lambda q: q.head(50).filter(c("hours") == 40),
    "filter on another column": lambda q: q.filter(c("education") == "=1+1").select("wage", "period"),
    "filter on a set": lambda q: q.filter(c("education").is_in(["secondary"]), c("wage").is_null()),
    "filter that passes nothing": lambda q: q.filter(c("hours") > 99),
    "filter on a mean": lambda q: q.filter(c("wage") > c("wage").mean()),
    "filter on a lag": lambda q: q.filter(c("hours") < c("hours").shift().over("household_id")),
    "filter by function": lambda q: q.filter(
        c("hours").map_batches(np.sign, pl.Int64, is_elementwise=True) > 0
    ),
    "row index": lambda q: q.with_row_index().filter(c("household_id") == 39_000),
    "literal": lambda q: q.select(one=pl.repeat(1, pl.len())),
    "wide arithmetic": lambda q: q.select(c("hours") * 52, c("period") ** 12, -c("youngest_child_age")),
    "group by": lambda q: q.group_by("education").agg(c("wage").mean()).sort("education"),
    "join to itself": lambda q: q.join(q.tail(9), on=["household_id", "period"], maintain_order="left"),
}


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
@pytest.mark.parametrize("query", QUERIES)
def test_queries_agree_with_a_plain_frame(panel, rows, query, engine, monkeypatch):
    monkeypatch.setattr("microsim.storage.panel._BATCH_VALUES", 1)
    answer = QUERIES[query](panel.scan()).collect(engine=engine)
    assert_frame_equal(answer, QUERIES[query](rows.lazy()).collect())


def test_a_query_reads_only_what_it_needs(on_disk, monkeypatch):
    reads, read = [], FileStore.read
    monkeypatch.setattr(FileStore, "read", lambda *args: reads.append(args[2:]) or read(*args))
    lazy = scan_panel(on_disk.path)
    assert not reads
    lazy.filter("partnered").select(c("hours").sum()).collect()
    assert {name for names, _, _ in reads for name in names} == {"partnered", "hours"}
    reads.clear()
    lazy.head(3).collect()
    assert [(start, stop) for _, start, stop in reads] == [(0, 3)]


@given(size=st.integers(0, 40), at_once=st.integers(1, 40))
def test_rows_do_not_depend_on_how_they_were_appended(tmp_path_factory, size, at_once):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("microsim.storage.panel_writer.CHUNK_ROWS", 14)
        panel = write(tmp_path_factory.getbasetemp() / "appended.h5", range(size), at_once)
    assert_frame_equal(panel.scan().collect(), expected(range(size)))
    assert panel.households()["weight"].to_list() == [household + 0.5 for household in range(size)]


def test_life_stories(panel):
    for household in (0, CHUNK_ROWS // PERIODS, IDS[-1]):
        assert_frame_equal(panel.life_story(household), expected([household]))
    with pytest.raises(MicrosimError, match=r"no household 40000.*from 0 to 39999"):
        panel.life_story(40_000)


def test_pandas_has_labels_and_missing_values(panel):
    frame = panel.to_pandas(["education", "youngest_child_age"])
    assert tuple(frame["education"].cat.categories) == LABELS
    assert frame["youngest_child_age"].isna().sum() == len(IDS)
    with pytest.raises(MicrosimError, match="Did you mean 'hours'"):
        panel.to_pandas(["huors"])


def test_display_shows_units_and_keeps_labels_as_text(panel):
    assert "40,000 households in 280,000 rows, model made_up, seed 3" in repr(panel)
    page = panel._repr_html_()
    assert "£ an hour" in page and "&lt;b&gt;école" in page and "<b>" not in page


def test_h5py_alone_reads_the_file(on_disk):
    with h5py.File(on_disk.path) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("microsim panel", 1)
        assert (file.attrs["seed"], json.loads(file.attrs["parameters"])) == (3, METADATA["parameters"])
        assert tuple(file["rows/education"].attrs["labels"]) == LABELS
        assert file["rows/wage"].attrs["unit"] == "£ an hour"
        for name, values in chunk(IDS)[0].items():
            np.testing.assert_array_equal(file["rows"][name], values)
            assert file["rows"][name].id.get_create_plist().get_nfilters() == 0
        assert file["rows/credit"].id.get_storage_size() == 8 * CHUNK_ROWS  # The other chunks are all zero.


def test_a_file_that_another_program_compressed_reads_the_same(tmp_path):
    path = write(tmp_path / "panel.h5", range(50)).path
    with h5py.File(path, "r+") as file:
        for name, options in {"wage": {"compression": "gzip"}, "credit": {"dtype": ">f8"}}.items():
            values, attributes = file["rows"][name][:], dict(file["rows"][name].attrs)
            del file["rows"][name]
            file["rows"].create_dataset(name, data=values, **options).attrs.update(attributes)
    assert_frame_equal(scan_panel(path).collect(), expected(range(50)))


def test_format_version_1_still_reads():
    """The file was written by release 1.0. Never write it again."""
    panel = open_panel(Path(__file__).parents[1] / "fixtures" / "panel_format_1.h5")
    assert_frame_equal(panel.scan().collect(), expected(range(8)))
    assert panel.households()["weight"].sum() == 32
    assert (list(panel.columns.values()), panel.metadata) == (COLUMNS, METADATA)


def test_a_scan_keeps_its_rows_when_the_file_is_replaced(tmp_path):
    write(tmp_path / "panel.h5", range(5))
    panel = open_panel(tmp_path / "panel.h5")
    lazy, sent = panel.scan(), pickle.dumps(panel)
    assert len(pickle.loads(sent)) == 5 * PERIODS
    write(tmp_path / "panel.h5", range(100, 105))
    assert_frame_equal(lazy.collect(), expected(range(5)))
    with pytest.raises(MicrosimError, match="has changed"):
        pickle.loads(sent)


def test_a_file_overwritten_in_place_is_refused(tmp_path):
    lazy = write(tmp_path / "panel.h5", range(5)).scan()
    shutil.copyfile(write(tmp_path / "other.h5", range(100, 105)).path, tmp_path / "panel.h5")
    os.utime(tmp_path / "panel.h5", (1, 1))  # A coarse clock could give both writes one time.
    with pytest.raises(MicrosimError, match="has changed"):
        lazy.collect()


def test_the_writer_s_memory_does_not_grow(tmp_path):
    peaks = []
    for size in (20_000, 200_000):
        tracemalloc.start()
        write(tmp_path / "panel.h5", range(size), at_once=2_000)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize("name", [None, "panel.h5"])
def test_arrays_may_be_reused_and_metadata_set_late(tmp_path, name):
    rows, households = chunk([1])
    with PanelWriter(name and tmp_path / name, COLUMNS, HOUSEHOLD_COLUMNS, {"seed": 2**64}) as writer:
        writer.append(rows, households)
        rows["household_id"][:] = 9
        writer.metadata["off_grid"] = {"assets": np.int64(4)}
    assert_frame_equal(writer.panel.scan().collect(), expected([1]))
    assert writer.panel.metadata == {"seed": 2**64, "off_grid": {"assets": 4}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hours": np.full(PERIODS, 300)}, "'hours' is stored as int8, which cannot hold 300"),
        ({"hours": np.full(PERIODS, np.nan)}, "cannot hold nan"),
        ({"education": np.full(PERIODS, 3)}, "code 3, which has no label"),
        ({"employed": np.full(PERIODS, 2)}, "code 2"),
        ({"wage": np.ones(2)}, "differ in length"),
        ({"wages": np.ones(PERIODS)}, "declared in wages"),
        ({"household_id": np.zeros(PERIODS)}, "in order of household_id"),
    ],
)
def test_faulty_rows_are_refused(tmp_path, change, message):
    rows, households = chunk([2])
    writer = PanelWriter(tmp_path / "panel.h5", COLUMNS, HOUSEHOLD_COLUMNS, {})
    with pytest.raises(MicrosimError, match=message), writer:
        writer.append(*chunk([1]))
        writer.append(rows | change, households)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "a/b"}, "needs a name"),
        ({"dtype": str}, "use numbers"),
        ({"dtype": float, "labels": ["a"]}, "integer type"),
        ({"labels": ["a", "a"]}, "all different"),
        ({"labels": range(200)}, "wider type"),
        ({"labels": ["a"], "missing": 0}, "both for a label"),
        ({"missing": 999}, "does not fit"),
    ],
)
def test_faulty_columns_are_refused(arguments, message):
    with pytest.raises(MicrosimError, match=message):
        Column(**{"name": "a", "dtype": np.int8} | arguments)


@pytest.mark.parametrize(("name", "message"), [(None, "machine's memory"), ("panel.h5", "of space free")])
def test_an_absurd_size_is_refused_at_once(tmp_path, name, message):
    writer = PanelWriter(name and tmp_path / name, COLUMNS, HOUSEHOLD_COLUMNS, {}, expected_rows=10**17)
    with pytest.raises(MicrosimError, match=message), writer:
        pytest.fail("The writer started.")
