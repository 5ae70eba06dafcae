"""The benchmark's own machinery. Nothing here is timed, and no peer is installed."""

import sys
from pathlib import Path

import numpy as np
import pytest

SUITE = Path(__file__).parents[2] / "benchmarks" / "suite"


@pytest.fixture(autouse=True)
def suite_on_path(monkeypatch):
    monkeypatch.syspath_prepend(SUITE)


def test_a_target_is_judged_in_its_own_direction():
    from findings import Row

    assert Row("solve", "s", 1.0, 12.0, target=("at least", 10)).result == "met"
    assert Row("solve", "s", 1.0, 8.0, target=("at least", 10)).result == "missed"
    assert Row("query", "s", 3.0, 1.0, target=("at most", 2), ours_over_peer=True).result == "missed"
    assert Row("run", "s", 9.0, target=("under", 10)).result == "met"


@pytest.mark.parametrize(
    ("our_error", "peer_error", "result"),
    [
        (1e-4, 1e-3, "met"),
        (1e-3, 1e-4, "check failed"),
        (0, 0.01, "check failed"),
        (np.nan, 0, "check failed"),
    ],
)
def test_speed_counts_only_for_the_same_model_at_no_worse_accuracy(our_error, peer_error, result):
    from against_peers import accuracy_checks
    from findings import Findings, Row

    def answers(error):
        return {"consumption": [[2 + 2 * error, 1.0]], "probability": [[0.25, 0.75]]}

    checks = accuracy_checks("model", answers(our_error), answers(peer_error), answers(0))
    found = Findings()
    found.add(Findings([Row("solve", "s", 1.0, 50.0, "peer", ("at least", 10))], checks))
    assert f"| {result} |" in found.markdown()


@pytest.mark.parametrize("side", ["events_in_microsim", "events_in_pandas"])
def test_each_side_of_the_four_events_matches_the_markov_chain(side):
    from economies import expected_totals

    totals = __import__(side).totals(20_000)
    assert {name: total / 20_000 for name, total in totals.items()} == pytest.approx(
        expected_totals(), rel=0.02
    )


def test_both_sides_of_the_four_events_keep_the_same_columns():
    import events_in_microsim
    import events_in_pandas

    ours = {name: column.dtype for name, column in events_in_microsim.cohort(10).columns.items()}
    assert ours == events_in_pandas.cohort(10).dtypes.to_dict()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux pins processes")
def test_a_side_is_pinned_and_its_failure_is_reported():
    from sides import BenchmarkError, Side

    with Side("microsim.base.threads", cores=1) as side:
        assert side.value("thread_count") == 1
        with pytest.raises(BenchmarkError, match="threads must be a whole number"):
            side.cost("thread_count", threads=0)
