"""Clusters on which a job would wait for ever: paused workers, and none at all."""

import os
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

from benchmarks.processes import Processes, wait_until
from dhmm.engine import connection, open_engine
from dhmm.errors import DhmmWarning

LIMIT = 600 << 20


@pytest.fixture(autouse=True)
def quick_checks(monkeypatch):
    monkeypatch.setattr(connection, "_SECONDS_BETWEEN_CHECKS", 0.3)
    monkeypatch.setattr(connection, "_SECONDS_BEFORE_A_NOTICE", 0.0)


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("limited"), {"DHMM_CACHE_MB": "1000"}) as processes:
        _, address = processes.scheduler()
        worker = processes.worker(address, "--memory-limit", LIMIT)
        processes.joined(worker)
        with Client(address, set_as_default=False) as client:
            yield SimpleNamespace(client=client, process=psutil.Process(worker.pid))


def is_paused(client):
    return [each["status"] for each in client.scheduler_info()["workers"].values()] == ["paused"]


def test_a_worker_that_is_paused_in_a_pass_shrinks_its_cache_and_goes_on(limited):
    def fill(item, _):
        from dhmm.store.cache import _process_cache

        time.sleep(0.05)  # Dask looks at the memory ten times a second.
        return int(_process_cache().get(item, lambda: np.full(2 << 20, item))[0])

    with (
        pytest.warns(DhmmWarning, match=r"paused the worker .* 600 MiB.* smaller DHMM_CACHE_MB"),
        open_engine(client=limited.client) as engine,
    ):
        assert list(engine.map(fill, range(40), name="filling")) == list(range(40))
    assert limited.process.memory_info().rss < 0.8 * LIMIT


def test_a_worker_that_can_free_nothing_is_unpaused_for_the_job_alone(limited):
    def hoard(dask_worker):
        dask_worker.hoard = np.ones(LIMIT * 8 // 10, np.uint8)

    limited.client.run(hoard)
    wait_until(lambda: is_paused(limited.client), 30)
    with (
        pytest.warns(DhmmWarning, match="paused the worker .* not enough.* higher --memory-limit"),
        open_engine(client=limited.client) as engine,
    ):
        assert engine.map_reduce(lambda item, _: item, range(10), name="adding") == 45
    wait_until(lambda: is_paused(limited.client), 30)


def test_an_adaptive_cluster_starts_from_no_worker_and_keeps_it_for_the_job(tmp_path, caplog):
    caplog.set_level("INFO", "dhmm")
    private = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=0, threads_per_worker=1, host="127.0.0.1", local_directory=tmp_path, **private
    ) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=2)
        with Client(cluster, set_as_default=False) as client:
            with open_engine(client=client) as engine:
                first = engine.map_reduce(lambda *_: (os.getpid(),), range(3), name="first")
                time.sleep(1.5)  # Left to itself, the cluster gives up a worker that idles so long.
                second = tuple(engine.map(lambda *_: os.getpid(), range(3), name="second"))
            wait_until(lambda: not cluster.scheduler.workers, 60)
    assert first == second == (first[0],) * 3 != (os.getpid(),) * 3
    assert "has none. An adaptive cluster has been asked for one" in caplog.text
    assert "start one with: dask worker tcp://127.0.0.1:" in caplog.text
