"""Training while workers are killed, added, and cut off from the network. Needs Linux's `ip`."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from distributed import Client

from benchmarks import harness
from benchmarks.kills import part_of_an4, training
from benchmarks.processes import Processes, isolated, model_bits, name_hosts

_HUB = "10.0.0.1"  # These addresses exist only in the namespaces that are made below.
_SILENCE_SECONDS = 20


def run() -> None:
    subprocess.run(isolated(sys.executable, "-m", __name__), check=True)


def _main() -> None:
    with harness.scratch() as folder, Processes(folder) as processes:
        name_hosts(folder)
        corpus = part_of_an4(folder / "corpus", 2)
        processes.run(*training(corpus, folder / "alone"), "--workers", 1)
        expected = model_bits(folder / "alone")
        found = {
            "One worker killed in a pass, and another added": _kill_and_add(processes, corpus),
            **dict(_cut_off(processes, corpus)),
        }
    rows = [(name, "yes" if bits == expected else "NO") for name, bits in found.items()]
    harness.print_table(["Disturbance", "The bits of one undisturbed process"], rows)


def _tasks(client: Client) -> dict[str, list[str]]:
    """The tasks that each worker has been given, by the worker's name."""
    return client.run_on_scheduler(
        lambda dask_scheduler: {
            worker.name: [str(task.key) for task in worker.processing]
            for worker in dask_scheduler.workers.values()
        }
    )


def _busy(client: Client, worker: str, kind: str) -> bool:
    return any(kind in key for key in _tasks(client).get(worker, ()))


def _kill_and_add(processes: Processes, corpus: Path) -> str:
    scheduler, address = processes.scheduler()
    workers = [processes.worker(address, "--name", name) for name in ("doomed", "spared")]
    for worker in workers:
        processes.joined(worker)
    model = processes.folder / "killed"
    with Client(address, set_as_default=False) as client:
        job = processes.start(*training(corpus, model), "--scheduler", address)
        processes.wait_for(job, lambda: _busy(client, "doomed", "E-step"))
        processes.kill(workers[0])
        workers.append(processes.worker(address, "--name", "added"))
        processes.wait_for(job, lambda: _busy(client, "added", ""))
    processes.finish(job)
    for process in (*workers, scheduler):
        processes.kill(process)
    return model_bits(model)


def _ip(command: str) -> None:
    subprocess.run(["ip", *command.split()], check=True)


def _host(number: int) -> dict[str, object]:
    """Make a namespace on the bridge, and give the options of a worker in it."""
    name, address = f"host{number}", f"10.0.0.{number}"
    _ip(f"netns add {name}")
    _ip(f"link add {name} type veth peer name eth0 netns {name}")
    _ip(f"link set {name} master hub up")
    _ip(f"-n {name} address add {address}/24 dev eth0")
    _ip(f"-n {name} link set eth0 up")
    _ip(f"-n {name} link set lo up")
    return {"host": address, "inside": ("ip", "netns", "exec", name)}


def _cut_off(processes: Processes, corpus: Path) -> Iterator[tuple[str, str]]:
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/run"], check=True)
    _ip("link add hub type bridge")
    _ip(f"address add {_HUB}/24 dev hub")
    _ip("link set hub up")
    hosts = {f"host{number}": _host(number) for number in (2, 3)}
    files = processes.s3("speech", host=_HUB)
    files.put(str(corpus), "speech/corpus", recursive=True)
    corpus.rename(corpus.with_name("gone"))
    processes.environment["DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL"] = f"{_SILENCE_SECONDS}s"
    _, address = processes.scheduler(host=_HUB)
    workers = [processes.worker(address, "--name", name, **host) for name, host in hosts.items()]
    for worker in workers:
        processes.joined(worker)
    with Client(address, set_as_default=False) as client:
        command = training("s3://speech/corpus", "s3://speech/model")
        job = processes.start(*command, "--scheduler", address)
        processes.wait_for(job, lambda: _busy(client, "host3", "features"))
        _ip("link set host3 nomaster")  # Its packets vanish, and nobody is told.
        time.sleep(_SILENCE_SECONDS / 4)
        _ip("link set host3 master hub")
        processes.wait_for(job, lambda: _busy(client, "host3", "E-step"))
        _ip("link set host3 nomaster")
        processes.wait_for(job, lambda: "host3" not in _tasks(client))
        _ip("link set host3 master hub")
    processes.finish(job)
    name = "On S3, a worker cut off briefly in extraction, then in a pass until it is given up"
    yield name, model_bits("speech/model", files)


if __name__ == "__main__":
    _main()
