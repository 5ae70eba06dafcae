import pytest
from polars.testing import assert_frame_equal
from storage.panels import METADATA, expected, write

from microsim import MicrosimError, open_panel
from microsim.storage.shards import join_shards


def shards(folder, *spans):
    return [
        write(folder / f"{n}.h5", range(*span), size=len(range(*span))).path for n, span in enumerate(spans)
    ]


def test_shards_in_any_order_read_as_one_panel_that_needs_none_of_them(tmp_path):
    paths = [
        write(tmp_path / "c.h5", range(9, 45_000), size=44_991, first_id=9, off_grid={"assets": 2}).path,
        write(tmp_path / "b.h5", range(0), size=0, first_id=9, off_grid={}).path,
        write(tmp_path / "a.h5", range(2, 9), size=7, first_id=2, off_grid={"assets": 1, "wage": 5}).path,
    ]
    join_shards(paths, tmp_path / "whole.h5", range(2, 45_000))
    for path in paths:
        path.unlink()
    panel = open_panel(tmp_path / "whole.h5")
    assert_frame_equal(panel.scan().collect(), expected(range(2, 45_000)))
    assert panel.households()["household_id"].to_list() == list(range(2, 45_000))
    assert panel.metadata == METADATA | {"size": 44_998, "first_id": 2, "off_grid": {"assets": 3, "wage": 5}}


@pytest.mark.parametrize(
    ("spans", "message"),
    [
        ([(3, 9)], "No shard holds household 0"),
        ([(0, 3), (6, 9)], "No shard holds household 3"),
        ([(0, 6)], "No shard holds household 6"),
        ([(0, 4), (3, 8)], "Household 3 .* doubled"),
        ([(0, 9), (0, 9)], "Household 0 .* doubled"),
        ([(0, 10)], "Household 9 .* not of this cohort"),
        ([], "no shards"),
    ],
)
def test_lost_and_doubled_households_are_refused(tmp_path, spans, message):
    with pytest.raises(MicrosimError, match=message):
        join_shards(shards(tmp_path, *spans), tmp_path / "whole.h5", range(9))
    assert not (tmp_path / "whole.h5").exists()


def test_shards_of_different_runs_are_refused(tmp_path):
    paths = [write(tmp_path / "a.h5", range(3)).path, write(tmp_path / "b.h5", range(3, 6), seed=4).path]
    with pytest.raises(MicrosimError, match="they differ in seed"):
        join_shards(paths, None, range(6))
    assert join_shards(paths, None, range(6), metadata={"seed": None}).metadata["seed"] is None
