"""Real schedulers, workers and an S3 server as child processes, for benchmarks and tests."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import psutil

from dhmm.models.fit import Origin

ROOT = Path(__file__).parents[1]
LOOPBACK = "127.0.0.1"
DHMM = (sys.executable, "-m", "dhmm")
# What `dask scheduler` and `dask worker` run, without the plug-ins that `dask` would import first.
SCHEDULER = (sys.executable, "-m", "distributed.cli.dask_scheduler")
WORKER = (sys.executable, "-m", "distributed.cli.dask_worker")
_CPU_FIELDS = ("user", "system", "children_user", "children_system")


class Processes:
    """Starts each process in a group of its own, with a log, and kills them all at the end."""

    def __init__(self, folder: Path, environment: Mapping[str, str] | None = None) -> None:
        self.folder = folder
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("AWS_", "DASK_"))}
        self.environment = inherited | {
            "PYTHONPATH": str(ROOT),
            "DASK_TEMPORARY_DIRECTORY": str(folder),
            "PATH": os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]]),
            "TMPDIR": str(folder),
            **(environment or {}),
        }
        self._logs: dict[subprocess.Popen, Path] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._logs:
            self.kill(process)

    def start(
        self, *command: object, environment: Mapping[str, str] | None = None, **options: Any
    ) -> subprocess.Popen:
        """Start a command."""
        log = self.folder / f"process-{time.monotonic_ns()}.log"
        with log.open("wb") as file:
            process = subprocess.Popen(
                [str(part) for part in command],
                env=self.environment | dict(environment or {}),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                process_group=0,
                **({"cwd": self.folder} | options),
            )
        self._logs[process] = log
        return process

    def run(self, *command: object, **options: Any) -> str:
        """Run a command that must succeed, and return what it printed."""
        return self.finish(self.start(*command, **options))

    def finish(self, process: subprocess.Popen, seconds: float = 1800) -> str:
        """Wait for a process that must succeed, and return what it printed."""
        if process.wait(seconds):
            raise RuntimeError(f"{process.args} failed:\n{self.log(process)}")
        return self.log(process)

    def wait_for(self, process: subprocess.Popen, condition: Callable[[], object]) -> None:
        """Wait for something that must happen while a process lives."""
        wait_until(lambda: process.poll() is not None or condition(), 900)
        if process.poll() is not None:
            raise RuntimeError(f"{process.args} has ended:\n{self.log(process)}")

    def log(self, process: subprocess.Popen) -> str:
        """What a process has printed so far."""
        return self._logs[process].read_text(errors="replace")

    def kill(self, process: subprocess.Popen) -> None:
        """``kill -9`` a process and all that it started."""
        if process.poll() is None or survivors(process):
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def scheduler(self, *options: object, host: str = LOOPBACK) -> tuple[subprocess.Popen, str]:
        """``dask scheduler``, once it listens, and its address."""
        port = free_port()
        listening = ("--host", host, "--port", port, "--dashboard-address", f"{host}:0")
        process = self.start(*SCHEDULER, *listening, "--no-dashboard", *options)
        self.wait_for(process, lambda: "Scheduler at" in self.log(process))
        return process, f"tcp://{host}:{port}"

    def worker(
        self,
        address: str,
        *options: object,
        host: str = LOOPBACK,
        inside: Sequence[str] = (),
        **starting: Any,
    ) -> subprocess.Popen:
        """``dask worker`` with one thread. ``inside`` is a command that wraps it."""
        listening = ("--host", host, "--no-dashboard", "--dashboard-address", f"{host}:0")
        alone = ("--nthreads", 1, "--no-nanny", "--memory-limit", 0)
        command = (*inside, *WORKER, address, *listening, *alone, *options)
        return self.start(*command, **starting)

    def joined(self, worker: subprocess.Popen) -> None:
        """Wait until a worker has registered."""
        self.wait_for(worker, lambda: "Registered to" in self.log(worker))

    def s3(self, bucket: str, *, host: str = LOOPBACK) -> Any:
        """Start a moto server with a bucket, point later processes at it, and return its files."""
        import s3fs

        port = free_port()
        server = self.start(sys.executable, "-m", "moto.server", "-H", host, "-p", port)
        self.wait_for(server, lambda: "Running on" in self.log(server))
        endpoint = f"http://{host}:{port}"
        self.environment |= {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "FSSPEC_S3_ENDPOINT_URL": endpoint,
        }
        files = s3fs.S3FileSystem(
            key="dummy", secret="dummy", endpoint_url=endpoint, use_listings_cache=False
        )
        files.mkdir(bucket)
        return files


def survivors(process: subprocess.Popen) -> list[psutil.Process]:
    """The living processes of the group that ``process`` leads."""
    found = []
    for each in psutil.process_iter():
        with suppress(OSError, psutil.Error):
            if os.getpgid(each.pid) == process.pid and each.status() != psutil.STATUS_ZOMBIE:
                found.append(each)
    return found


def cpu_seconds(processes: Iterable[psutil.Process]) -> float:
    """The processor time that these have used, with that of their children that have ended."""
    total = 0.0
    for process in processes:
        with suppress(psutil.Error):
            times = process.cpu_times()
            total += sum(getattr(times, field) for field in _CPU_FIELDS)
    return total


def isolated(*command: object) -> list[str]:
    """A command in namespaces of its own: it has no network but its own loopback, its mounts are
    private, and all that it starts ends with it."""
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    unshare = ["unshare", *as_root, "--net", "--mount", "--pid", "--kill-child", "--mount-proc"]
    return [*unshare, "sh", "-ec", 'ip link set lo up; "$@"; exit', "sh", *map(str, command)]


def name_hosts(folder: Path, *names: str) -> None:
    """Inside ``isolated``, let these names, and the machine's own, stand for loopback."""
    hosts = folder / "hosts"
    hosts.write_text(f"{LOOPBACK} localhost {socket.gethostname()} {' '.join(names)}\n")
    subprocess.run(["mount", "--bind", hosts, "/etc/hosts"], check=True)


def model_bits(location: object, files: Any = None) -> str:
    """A digest of all of a model but the note of where its corpus lay. ``files`` is its bucket."""
    from dhmm.models.storage import load_model
    from dhmm.persistence import digest

    with tempfile.TemporaryDirectory() as folder:
        if files is not None:
            files.get(str(location), f"{folder}/model", recursive=True)
            location = f"{folder}/model"
        model = load_model(str(location))
    return digest(model.with_parts(replace(model[Origin], corpus=None)))


def free_port() -> int:
    """A port on which nothing listens."""
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


def wait_until(condition: Callable[[], object], seconds: float = 180) -> None:
    """Poll until something is true."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting after {seconds} s")
        time.sleep(0.05)


def contents(folder: Path) -> dict[str, bytes]:
    """Every file of an output, less the job's own record."""
    files = (path for path in folder.rglob("*") if path.is_file())
    named = {path.relative_to(folder).as_posix(): path for path in files}
    return {name: path.read_bytes() for name, path in named.items() if ".dhmm" not in name}
