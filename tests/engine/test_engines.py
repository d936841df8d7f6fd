import importlib
import os
import sys
import time
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.processes import wait_until
from dhmm.engine import ledger, on_demand, open_engine
from dhmm.engine.cluster import plan
from dhmm.engine.engine import Engine
from dhmm.engine.pieces import FAN_IN, Held, merges, on_grid
from dhmm.engine.tree import Span, fold
from dhmm.errors import DhmmWarning, InputError


def ragged(item, shared):
    """Values of such different sizes that any other order of addition gives other bits."""
    random = np.random.default_rng(item)
    return random.normal(size=50) * 10.0 ** random.integers(-8, 8, 50)


@pytest.fixture(scope="module")
def workers():
    with open_engine(workers=3) as engine:
        yield engine


@given(st.integers(1, 3000), st.integers(1, 600), st.sampled_from([None, 1e-3, 0.05, 9.0]))
def test_a_plan_covers_each_item_once_in_few_tasks(n_items, threads, seconds):
    tasks = [span for span, is_task in plan(Span(0, n_items), threads, seconds) if is_task]
    assert [i for span in tasks for i in range(*span)] == list(range(n_items))
    assert len(tasks) <= 16 * threads


def test_each_thread_ends_with_small_tasks():
    sizes = [span.size for span, is_task in plan(Span(0, 128), 2, 0.03) if is_task]
    assert sizes == [16, 16, 16, 8, 4, 4] * 2


def test_the_tree_is_balanced():
    assert fold(Span(0, 5), str, lambda a, b: f"({a}{b})") == "(((01)2)(34))"


@pytest.mark.parametrize("n_items", [1, 2, 7, 100])
def test_workers_give_the_bits_of_one_process(workers, n_items):
    alone = Engine().map_reduce(ragged, range(n_items), name="sum")
    for _ in range(2):  # The second call is cut into other tasks.
        assert workers.map_reduce(ragged, range(n_items), name="sum").tobytes() == alone.tobytes()
    if n_items == 100:
        assert alone.tobytes() != sum(ragged(i, None) for i in range(100)).tobytes()


def test_a_large_shared_value_reaches_every_task(workers):
    shared = np.arange(1_000_000)
    assert workers.map_reduce(lambda i, s: s[-1 - i], range(9), shared, name="x") == sum(
        shared[-9:]
    )


def in_pieces(item, shared):
    yield (item,)
    for piece in range(3):
        yield on_grid(np.random.default_rng([item, piece]).normal(0, 1e4, 50))


@pytest.mark.parametrize("n_items", [1, 2, 40])
def test_pieces_add_exactly_and_in_order(workers, n_items):
    items = range(n_items)
    backwards = sum(np.array([*in_pieces(item, None)][1:]) for item in reversed(items))
    for engine in (Engine(), workers):
        sums = engine.sum_pieces(in_pieces, items, name="sum", n_pieces=4)
        assert list(engine.map(lambda each, _: len(each), sums, name="x")) == [n_items, 50, 50, 50]
        order, *pieces = engine.fetch(sums, name="fetch")
        assert order == tuple(items)
        assert np.array(pieces).tobytes() == backwards.tobytes()


@given(st.integers(1, 600), st.integers(0, 9))
def test_a_piece_is_gathered_from_every_stretch_a_few_at_a_time(n_stretches, piece):
    sums = {Span(index, index + 1): [index] for index in range(n_stretches)}
    for span, parts, home in merges(n_stretches, piece):
        assert len(parts) <= FAN_IN
        assert span.start <= home < span.stop
        sums[span] = [index for part in parts for index in sums.pop(part)]
    assert sums == {Span(0, n_stretches): list(range(n_stretches))}


def test_what_lasts_is_sent_once_and_arrays_arrive_fit_for_kernels(workers):
    class Table:
        LASTING = True

        def __init__(self, value):
            self.values, self.digest = np.full(100_000, float(value)), f"table of {value}"

    def look(item, shared):
        assert shared[1].values.flags.aligned
        assert shared[1].values.flags.writeable
        return shared[1].values[item]

    with ledger.kept() as kept:
        for value in (1, 1, 2, 1):
            shared = ("x" * value, Table(value))
            assert workers.map_reduce(look, range(6), shared, name="x") == 6 * value
        assert list(workers.map(look, range(2), shared, name="x")) == [1, 1]
    assert [call.shared_bytes > 800_000 for call in kept.calls] == [True, False, True, True, False]


def test_map_keeps_order_and_runs_only_a_little_ahead(workers):
    drawn = []
    items = (drawn.append(i) or i for i in range(60))
    for index, result in enumerate(workers.map(lambda i, s: i * s, items, 2, name="double")):
        assert result == 2 * index
        assert len(drawn) - index <= 8 * 3 + 1
    assert index == 59


def test_errors_and_warnings_come_back_as_themselves(workers):
    def fail(item, _):
        raise InputError("bad", file="a.wav", remedy="Mend it.")

    with pytest.raises(InputError, match=r"a\.wav: bad\nMend it") as caught:
        workers.map_reduce(fail, range(4), name="fail")
    assert caught.value.remedy == "Mend it."

    def warn(item, _):
        warnings.warn("floored", DhmmWarning, stacklevel=1)
        time.sleep(0.1)
        return 1

    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        assert workers.map_reduce(warn, range(4), name="warn") == 4
    assert [str(one.message) for one in heard if one.category is DhmmWarning] == ["floored"]


def test_a_worker_that_dies_loses_and_repeats_nothing(workers, tmp_path):
    def die_once(item, marker):
        if item == 11 and not marker.exists():
            marker.touch()
            os._exit(1)
        return (item,)

    assert workers.map_reduce(die_once, range(20), tmp_path / "died", name="x") == (*range(20),)
    assert (tmp_path / "died").exists()


def test_the_default_engine_starts_workers_only_for_real_work(workers, monkeypatch):
    def slow(item, seconds):
        time.sleep(seconds)
        return {"pids": (os.getpid(),), "sum": ragged(item, None)}

    launched = []
    monkeypatch.setattr(on_demand, "LocalEngine", lambda count: launched.append(count) or workers)
    engine = on_demand.OnDemandEngine(3)
    quick = engine.map_reduce(slow, range(12), 0, name="quick")
    assert set(quick["pids"]) == {os.getpid()}
    assert not launched

    monkeypatch.setattr(on_demand, "_SECONDS_TO_SWITCH", 0.1)
    long = engine.map_reduce(slow, range(12), 0.02, name="long")
    assert os.getpid() not in long["pids"]
    assert long["sum"].tobytes() == quick["sum"].tobytes()

    mapped = list(on_demand.OnDemandEngine(3).map(slow, range(12), 0.02, name="long"))
    assert [one["pids"] == (os.getpid(),) for one in mapped] == [True] * 2 + [False] * 10
    assert [one["sum"][0] for one in mapped] == [ragged(i, None)[0] for i in range(12)]


@pytest.mark.parametrize(("calls", "switches"), [(1, False), (100_000, True)])
def test_the_default_engine_heeds_how_much_is_to_come(workers, monkeypatch, calls, switches):
    monkeypatch.setattr(on_demand, "LocalEngine", lambda count: workers)
    monkeypatch.setattr(on_demand, "_SECONDS_TO_START", 0)
    engine = on_demand.OnDemandEngine(3)
    engine.foresee(calls)
    first, second = (
        engine.map_reduce(lambda i, _: time.sleep(0.02) or (os.getpid(),), range(4), name="x")
        for _ in range(2)
    )
    assert set(first) == {os.getpid()}
    assert (os.getpid() not in second) == switches


@pytest.mark.parametrize(
    "choice", [{"workers": 0}, {"workers": 2, "scheduler": "x"}, {"client": "not a client"}]
)
def test_senseless_choices_are_refused(choice):
    with pytest.raises(InputError), open_engine(**choice):
        pass


def test_a_kernel_is_compiled_once_for_all_workers_and_the_user_is_told(workers, tmp_path, caplog):
    source = "from dhmm.kernels.compiler import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    (tmp_path / "doubling.py").write_text(source)

    def call(item, folder):
        os.environ["NUMBA_CACHE_DIR"] = str(folder)
        sys.path.insert(0, str(folder))
        twice = importlib.import_module("doubling").twice
        del os.environ["NUMBA_CACHE_DIR"]
        (folder / f"{item}.began").touch()
        wait_until(lambda: len(list(folder.glob("*.began"))) == 3, 60)
        return ((twice(item), os.getpid(), twice.stats.cache_misses.total()),)

    caplog.set_level("INFO", "dhmm")
    doubled, pids, compiled = zip(
        *workers.map_reduce(call, range(3), tmp_path, name="k"), strict=True
    )
    assert (doubled, len(set(pids)), sum(compiled)) == ((0, 2, 4), 3, 1)
    wait_until(lambda: "Compiling kernels" in caplog.text, 10)


@pytest.mark.parametrize("seconds_to_switch", [1e9, 0.0])
def test_the_default_engine_sums_pieces_here_or_on_workers(workers, monkeypatch, seconds_to_switch):
    monkeypatch.setattr(on_demand, "_SECONDS_TO_SWITCH", seconds_to_switch)
    monkeypatch.setattr(on_demand, "_SHORTEST_CALL", 0.0)
    monkeypatch.setattr(on_demand, "LocalEngine", lambda count: workers)
    engine = on_demand.OnDemandEngine(3)
    sums = engine.sum_pieces(in_pieces, range(9), name="sum", n_pieces=4)
    assert isinstance(sums[0], Held) == (not seconds_to_switch)
    assert list(engine.map(lambda each, _: len(each), sums[:1], name="x")) == [9]
    assert next(engine.fetch(sums, name="fetch")) == tuple(range(9))
