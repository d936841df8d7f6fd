"""The ledger, and what a job says from it at its start and its end."""

import re
import time

import numpy as np
import pytest

import dhmm
from dhmm.engine import Engine, account, forecast, ledger, open_engine
from dhmm.engine.ledger import Call, Cost, Ledger, Time


@pytest.fixture
def clock(monkeypatch):
    """Time passes only when this is called."""
    now = [0.0]
    monkeypatch.setattr(Time, "now", lambda: Time(now[0], now[0] / 2))

    def spend(seconds, _=None):
        now[0] += seconds
        return seconds

    monkeypatch.setattr(ledger, "Ledger", lambda: Ledger(_charged_until=Time.now()))
    return spend


def test_every_moment_is_charged_once(clock):
    engine = Engine()

    def with_an_engine_of_its_own(item, _):
        return Engine().map_reduce(clock, [item], name="hidden")

    with ledger.kept() as outer:
        clock(100)
        with ledger.kept() as kept:
            clock(1)
            ledger.heading("stage")
            ledger.note_sample(500)
            engine.map_reduce(with_an_engine_of_its_own, [2, 6], name="sum")
            clock(3)
            for _ in engine.map(clock, engine.map(clock, [10, 20], name="inner"), name="outer"):
                clock(4)
    assert [
        (c.name, c.waited.wall, c.cost.longest_item.wall, c.most_frames) for c in kept.calls
    ] == [
        ("sum", 8, 6, 500),
        ("outer", 30, 20, None),
        ("inner", 30, 20, None),
    ]
    assert kept.calls[1].between == Time(8, 4)
    own = {key: taken.wall for key, taken in kept.own.items() if taken.wall}
    assert own == {("", ""): 1, ("stage", "sum"): 3, ("stage", "outer"): 8}
    assert (kept.wall, outer.wall, len(outer.calls)) == (80, 180, 3)
    assert account.summary(kept) == [
        "Took 0:01:20: outer 38%, inner 38%, sum 10%, the job's own work 15%."
    ]


def test_workers_report_their_time_and_bytes():
    def work(item, shared):
        time.sleep(0.05 * item)
        return shared[:1000] * item

    with open_engine(workers=2) as engine, ledger.kept() as kept:
        engine.map_reduce(work, [1, 1, 4, 1, 1], np.ones(50_000), name="sum")
        list(engine.map(work, [1, 1, 4, 1, 1], np.ones(50_000), name="each"))
    for call in kept.calls:
        assert (call.threads, call.cost.n_items) == (2, 5)
        assert 0.2 <= call.cost.longest_item.wall <= call.cost.longest_task.wall
        assert 0.4 <= call.cost.time.wall <= 2 * (call.waited.wall + call.between.wall)
        assert 400_000 < call.shared_bytes < 410_000
        assert call.cost.result_bytes == pytest.approx(8000 * call.cost.n_tasks, rel=0.05)
    assert kept.calls[1].returned_bytes == kept.calls[1].cost.result_bytes
    assert re.match(r"2 workers were busy \d+% of the time", account.summary(kept)[1])


def test_busy_counts_the_job_s_own_time_and_a_cluster_that_grows():
    calls = [
        Call("", "a", True, waited=Time(30), cost=Cost(Time(50)), threads=2),
        Call("", "b", True, waited=Time(30), cost=Cost(Time(70)), threads=6),
    ]
    kept = Ledger(calls, {("", ""): Time(40)})
    assert account.busy_share(kept) == pytest.approx(120 / (4 * 100))
    assert account.summary(kept)[1] == (
        "6 workers were busy 30% of the time. More workers would hardly shorten this job."
    )


def test_estimates_follow_the_hours_and_the_workers(caplog):
    caplog.set_level("INFO", "dhmm")

    class Large(Engine):
        def n_threads(self):
            return 100

    needs = forecast.Needs(seconds=3.6e6, gaussians=0, written=2**30)
    forecast.announce(needs, 1000, 0, Large())
    assert re.fullmatch(
        r"Estimates for 1000:00:00 of speech on 100 workers: 5 hours to 20 hours, "
        r"\d+ MiB of memory for each worker, 1\.0 GiB of disk\.",
        caplog.messages[0],
    )
    forecast.announce(needs._replace(seconds=600), 0.05, 0, Large())  # It is one partition.
    assert "5 minutes to 20 minutes" in caplog.messages[1]


def test_each_command_begins_with_estimates_and_ends_with_its_time(
    synthetic, model, tmp_path, caplog
):
    caplog.set_level("INFO", "dhmm")
    (tmp_path / "flat.toml").write_text('stages = [{ stage = "flat_start" }]')
    training = {"lexicon": synthetic.lexicon, "recipe": tmp_path / "flat.toml", "workers": 1}
    for command in (
        lambda: dhmm.train(synthetic.test, tmp_path / "model", **training),
        lambda: dhmm.decode(model, synthetic.test, tmp_path / "decoded", workers=1),
        lambda: dhmm.align(model, synthetic.test, tmp_path / "aligned", workers=1),
    ):
        caplog.clear()
        command()
        said = [line for line in caplog.messages if line.startswith(("Estimates", "Extracting"))]
        assert re.match(r"Estimates for 0:0\d:\d\d of speech on one worker: ", said[0])
        assert re.fullmatch(r"Took 0:\d\d:\d\d: .*the job's own work \d+%\.", caplog.messages[-1])
