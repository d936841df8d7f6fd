"""The projection's arithmetic, on ledgers small enough to work out by hand."""

import pytest

from benchmarks.critical_path import Growth, Measured, Overheads, Own, steps
from dhmm.engine.ledger import Call, Cost, Time

FREE = Overheads(0.0, 0.0, 0.0)
TENFOLD = Growth(hours=10, partition=1, model=4)


def call(n_items, *, longest=1.0, reduces=True, **more):
    """Items of a second each, on average."""
    cost = Cost(Time(0, n_items), n_items, n_items, longest_item=Time(0, longest))
    return Call("stage", "work", reduces, cost=cost, **more)


def job(*calls, own=()):
    return Measured("train", 100, 50_000, 0, 0, list(calls), list(own), 0)


def path(one, cores):
    return steps(job(one), job(), TENFOLD, cores, FREE)["stage", "work"]


def test_a_call_takes_whole_rounds_or_its_longest_item():
    assert path(call(128), 64).efficiency(64) == 1
    assert path(call(128), 512).seconds == 3
    assert path(call(128, longest=7), 512).seconds == 7


def test_samples_and_calls_on_a_few_speakers_do_not_grow():
    assert path(call(3, most_frames=720_000), 64).work == 3
    assert path(call(2), 64).work == 2
    assert path(call(128, most_frames=72e6), 64).work == 256


def test_the_model_grows_to_its_limit_and_spreads_in_a_tree():
    assert Growth.of(job(), 1000, 100) == TENFOLD
    assert path(call(128, shared_bytes=125_000_000), 64).transfers == pytest.approx(7)


def test_a_call_on_pieces_of_the_model_grows_with_the_model():
    trees = call(8, reduces=False)
    trees.name = "trees"
    assert steps(job(trees), job(), TENFOLD, 64, FREE)["stage", "trees"].work == 32


def test_own_time_grows_beyond_what_a_tiny_job_takes():
    own = [Own("corpus", "", 0, 3), Own("stage", "work", 0, 3)]
    tiny = job(own=[each._replace(processor=2) for each in own])
    found = steps(job(own=own), tiny, TENFOLD, 64, FREE)
    assert [each.seconds for each in found.values()] == [2 + 10, 2 + 4]


@pytest.mark.parametrize(("handling", "seconds"), [(1, 20), (5, 50)])
def test_a_map_lasts_as_long_as_its_tasks_or_the_handling_of_their_results(handling, seconds):
    mapped = call(128, reduces=False, between=Time(0, handling))
    measured = job(mapped, own=[Own("stage", "work", 0, handling)])
    assert steps(measured, job(), TENFOLD, 64, FREE)["stage", "work"].seconds == seconds
