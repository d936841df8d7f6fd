"""``dask scheduler`` and ``dask worker`` as processes of their own. The tests run in order."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import dask.config
import pytest
from distributed import Client, LocalCluster, Security

import dhmm
from benchmarks.processes import Processes, free_port, wait_until
from dhmm.engine import open_engine
from dhmm.engine.cluster import ClusterEngine
from dhmm.errors import DhmmError, InputError


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with Processes(folder) as processes:
        scheduler, address = processes.scheduler("--scheduler-file", folder / "scheduler.json")
        worker = processes.worker(address)
        processes.joined(worker)
        yield SimpleNamespace(**locals())


def test_an_address_a_file_the_environment_and_a_client_all_work(cluster, monkeypatch, caplog):
    caplog.set_level("INFO", "dhmm")
    with Client(cluster.address, set_as_default=False) as client:
        monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", cluster.address)
        file = cluster.folder / "scheduler.json"
        for choice in ({}, {"scheduler": cluster.address}, {"scheduler": file}, {"client": client}):
            with open_engine(**choice) as engine:
                pids = engine.map_reduce(lambda i, _: (os.getpid(),), range(3), name="pass 3")
            assert pids == (cluster.worker.pid,) * 3
        assert client.status == "running"
        assert "pass" in client.run_on_scheduler(
            lambda dask_scheduler: [*dask_scheduler.task_prefixes]
        )
    assert "dashboard: http://127.0.0.1" in caplog.text


def test_dask_s_own_settings_are_left_alone_while_work_is_awaited(cluster, tmp_path):
    def work(*_):
        (tmp_path / "begun").touch()
        for _ in range(200):
            time.sleep(0 if (tmp_path / "seen").exists() else 0.1)

    with open_engine(scheduler=cluster.address) as engine, ThreadPoolExecutor() as pool:
        running = pool.submit(engine.map_reduce, work, [0], name="waiting")
        wait_until((tmp_path / "begun").exists, 20)
        time.sleep(0.1)
        chosen = dask.config.get("scheduler", None)
        (tmp_path / "seen").touch()
        running.result()
    assert chosen is None


def test_a_worker_that_cannot_see_the_data_is_named(cluster, tmp_path):
    unseen = f"/proc/self/task/{os.getpid()}"  # Only this process has it.
    assert os.path.exists(unseen)
    with open_engine(scheduler=cluster.address) as engine:
        engine.require_visible(str(tmp_path))
        with pytest.raises(
            InputError, match=r"worker tcp://127.0.0.1:\d+ \(not found\) cannot see"
        ):
            engine.require_visible(unseen)


def test_a_diagnosis_puts_its_features_where_the_workers_see_them(
    cluster, model, synthetic, monkeypatch
):
    places = []
    monkeypatch.setattr(ClusterEngine, "require_visible", lambda _, place: places.append(place))
    assert len(dhmm.diagnose(model, synthetic.test, scheduler=cluster.address).scores) == 16
    assert os.path.dirname(places[-1]) == str(model.parent)
    assert not os.path.exists(places[-1])


def test_a_worker_with_another_version_is_named_before_any_work(cluster, tmp_path):
    def set_version(version):
        import dhmm

        dhmm.__version__ = version or dhmm.version.VERSION

    with Client(cluster.address, set_as_default=False) as client:
        client.run(set_version, "0.0.0")
        with (
            pytest.raises(InputError, match=r"worker tcp://\S+ has dhmm 0\.0\.0, but this job"),
            open_engine(client=client) as engine,
        ):
            engine.map_reduce(lambda i, file: file.touch(), [0], tmp_path / "ran", name="x")
        client.run(set_version, None)
    assert not (tmp_path / "ran").exists()


def test_the_only_worker_dies_in_a_pass_and_another_joins(cluster, tmp_path):
    def stall(item, victim):
        if item == 9 and os.getpid() == victim:
            (tmp_path / "stalled").touch()
            time.sleep(600)
        return (item,)

    with ThreadPoolExecutor() as pool, open_engine(scheduler=cluster.address) as engine:
        running = pool.submit(engine.map_reduce, stall, range(30), cluster.worker.pid, name="x")
        wait_until((tmp_path / "stalled").exists)
        cluster.processes.kill(cluster.worker)
        cluster.worker = cluster.processes.worker(cluster.address)
        assert running.result(120) == (*range(30),)


@pytest.mark.parametrize("blow", [signal.SIGSTOP, signal.SIGKILL])
def test_a_scheduler_that_hangs_or_dies_ends_in_a_message(cluster, blow):
    def strike(item, scheduler):
        os.kill(scheduler, blow)
        time.sleep(0.5)

    with (
        pytest.raises(DhmmError, match=r"scheduler at tcp://\S+ was lost"),
        open_engine(scheduler=cluster.address) as engine,
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
    ):
        engine.map_reduce(strike, [0], cluster.scheduler.pid, name="x")
    cluster.scheduler.send_signal(signal.SIGCONT)


def test_a_scheduler_that_is_not_there(tmp_path):
    (tmp_path / "text").write_text("hello")
    with dask.config.set({"distributed.comm.timeouts.connect": "300ms"}):
        for scheduler, message in (
            (f"tcp://127.0.0.1:{free_port()}", "no scheduler answers"),
            (tmp_path / "absent.json", "no such scheduler file"),
            (tmp_path / "text", "not a scheduler file"),
        ):
            with pytest.raises(DhmmError, match=message), open_engine(scheduler=scheduler):
                pass


def test_dask_s_tls_settings_are_used(tmp_path):
    keys, settings = Security.temporary(), {"distributed.comm.require-encryption": True}
    (tmp_path / "cert").write_text(keys.tls_ca_file)
    (tmp_path / "key").write_text(keys.tls_client_key)
    settings["distributed.comm.tls.ca-file"] = str(tmp_path / "cert")
    for part in ("cert", "key"):
        settings[f"distributed.comm.tls.client.{part}"] = str(tmp_path / part)
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tls",
        security=keys,
        worker_dashboard_address="127.0.0.1:0",
        **private,
    ) as secure:
        with (
            pytest.raises(InputError, match="tls"),
            open_engine(scheduler=secure.scheduler_address),
        ):
            pass
        with dask.config.set(settings), open_engine(scheduler=secure.scheduler_address) as engine:
            assert engine.require_visible(str(tmp_path)) is None
            assert engine._client.scheduler.address.startswith("tls://")
