"""`auto`, `decode` and `align` from audio on a cluster, and their projection to 1,000 hours.

``python -m benchmarks.whole_job --help`` lists the options. The topic runs 100 hours.
"""

import argparse
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import msgspec
import psutil
from distributed import Client

import dhmm
from benchmarks import critical_path, harness, voices
from benchmarks.critical_path import Growth, Measured, Overheads, Own
from benchmarks.processes import DHMM, LOOPBACK, WORKER, Processes, cpu_seconds
from benchmarks.replay import check, measure_overheads
from dhmm import progress
from dhmm.engine import ledger, open_engine
from dhmm.engine.account import busy_share
from dhmm.models.storage import load_model

_COMMANDS = ("train", "decode", "align")
_PROJECTED_HOURS, _PROJECTED_CORES = 1000, (64, 512)
_STEPS_LISTED = 14
_TINY_HOURS = 0.03


@dataclass
class Run:
    """What is measured of one command."""

    command: Measured
    tiny: Measured  #: The same on two minutes of speech, which shows the fixed costs.
    n_workers: int
    memory_limit: str
    overheads: Overheads
    workers_lost: int


def run() -> None:
    main([])


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.whole_job", description=__doc__)
    option = parser.add_argument
    option("--hours", type=float, default=100, help="of speech (default: 100)")
    option("--decode-hours", type=float, help="decode only so many of them (default: all)")
    option("--lm", type=Path, help="an ARPA model (default: a trigram of the transcripts)")
    option("--workers", type=int, default=2, help="(default: 2)")
    option("--memory-limit", default="1GiB", help="of each worker (default: 1GiB)")
    option("--folder", type=Path, help="keep the corpus and the ledgers here, for another run")
    kept = "run only these, and take the others' ledgers from the folder"
    option("--commands", nargs="*", choices=_COMMANDS, default=_COMMANDS, help=kept)
    option("--check", type=int, metavar="N", help="also replay the calls on N workers, such as 32")
    options = parser.parse_args(arguments)
    with ExitStack() as stack:
        folder = (options.folder or stack.enter_context(harness.scratch())).resolve()
        out = folder / f"{options.hours:g}-hours-out"
        if "train" not in options.commands and not (out / "train.run").exists():
            parser.error(f"{out} has no model: give the --folder and --hours of an earlier run")
        if options.commands:
            out.mkdir(parents=True, exist_ok=True)
            _measure(folder, out, options)
        files = filter(Path.exists, (out / f"{name}.run" for name in _COMMANDS))
        found = [msgspec.json.decode(file.read_bytes(), type=Run) for file in files]
    _print_measured(found)
    _print_projected(found)
    if options.check:
        check([each.command for each in found], options.check)


def _measure(folder: Path, out: Path, options: argparse.Namespace) -> None:
    corpus = voices.write_corpus(folder, options.hours)
    decoded = voices.part_of(corpus, options.decode_hours) if options.decode_hours else corpus
    lm = options.lm.resolve() if options.lm else out / "transcripts.arpa"
    if not options.lm:
        dhmm.lm(voices.SOURCE / "train.csv", lm, overwrite=True)
    tiny = voices.write_corpus(folder, _TINY_HOURS)
    with Processes(out) as processes:
        _compile_kernels(processes, tiny, lm)
        scheduler, address = processes.scheduler()
        # With a nanny, which kills a worker at 95 % of its limit.
        limits = ("--nthreads", 1, "--memory-limit", options.memory_limit)
        private = ("--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")
        processes.start(*WORKER, address, "--nworkers", options.workers, *limits, *private)
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(options.workers, timeout=600)
            cluster = _Cluster(processes, client, psutil.Process(scheduler.pid))
            with open_engine(client=client) as engine:
                overheads = measure_overheads(engine, cluster.scheduler)
            for name in options.commands:
                cluster.workers_seen = set(client.run(os.getpid).values())
                fixed = cluster.measure(name, tiny, lm, out / "tiny")
                whole = cluster.measure(name, decoded if name == "decode" else corpus, lm, out)
                lost = len(cluster.workers_seen) - options.workers
                found = Run(whole, fixed, options.workers, options.memory_limit, overheads, lost)
                (out / f"{name}.run").write_bytes(msgspec.json.encode(found))


class _Cluster:
    """Runs commands as processes of their own, and watches the scheduler and the workers."""

    def __init__(self, processes: Processes, client: Client, scheduler: psutil.Process) -> None:
        self._environment, self._client, self.scheduler = processes.environment, client, scheduler
        self.workers_seen = set[int]()

    def measure(self, command: str, corpus: Path, lm: Path, out: Path) -> Measured:
        print(f"dhmm {command} {corpus.name}", file=sys.stderr, flush=True)
        shutil.rmtree(out / ("model" if command == "train" else command), ignore_errors=True)
        job = (command, corpus, lm, out, self._client.scheduler.address)
        before = cpu_seconds([self.scheduler])
        subprocess.run(
            [sys.executable, "-m", "benchmarks.whole_job", "--job", *map(str, job)],
            env=self._environment,
            check=True,
        )
        found = msgspec.json.decode((out / f"{command}.json").read_bytes(), type=Measured)
        workers = list(self._client.run(os.getpid).values())
        self.workers_seen.update(workers)
        found.worker_megabytes = [_peak_since_last(pid) for pid in workers]
        found.scheduler_megabytes = _peak_since_last(self.scheduler.pid)
        found.scheduler_seconds = cpu_seconds([self.scheduler]) - before
        return found


def _compile_kernels(processes: Processes, corpus: Path, lm: Path) -> None:
    """A tiny job fills the kernels' cache, so that compiling is not taken for a long task."""
    for arguments in (
        ("train", corpus, "warm", "--lexicon", harness.CMUDICT),
        ("decode", "warm", corpus, "warm-decoded", "--lm", lm, "--max-active", 50),
        ("align", "warm", corpus, "warm-aligned"),
    ):
        processes.run(*DHMM, *arguments, "--workers", 1, "--overwrite")


def _peak_since_last(pid: int) -> float:
    peak = harness.peak_megabytes(pid)
    Path(f"/proc/{pid}/clear_refs").write_text("5")  # Linux then starts the peak afresh.
    return peak


def _job(command: str, corpus: str, lm: str, out: str, address: str) -> None:
    """One command, in a process of its own so that its memory is its own."""
    model, function = Path(out, "model"), getattr(dhmm, command)
    with progress.shown(), ledger.kept() as kept:
        if command == "train":
            function(corpus, model, lexicon=harness.CMUDICT, scheduler=address)
        else:
            settings = {"lm": lm} if command == "decode" else {}
            function(model, corpus, Path(out, command), scheduler=address, **settings)
    peak = harness.peak_megabytes()
    measured = Measured(
        command=command,
        hours=voices.hours_of(Path(corpus)),
        gaussians=load_model(model).emissions.n_components,
        wall=kept.wall,
        busy=busy_share(kept),
        calls=kept.calls,
        own=[Own(*key, taken.wall, taken.processor) for key, taken in kept.own.items()],
        job_megabytes=peak,
    )
    Path(out, f"{command}.json").write_bytes(msgspec.json.encode(measured))


def _print_measured(runs: list[Run]) -> None:
    commands, first = [each.command for each in runs], runs[0]
    lost = sum(each.workers_lost for each in runs)
    print(
        f"Measured: {first.n_workers} workers under --memory-limit {first.memory_limit}, of which "
        f"{lost} died; {commands[0].gaussians:,} Gaussians. An empty call takes "
        f"{1e3 * first.overheads.call:.0f} ms, and a task {1e3 * first.overheads.task:.1f} ms "
        f"in a map and {1e3 * first.overheads.node:.1f} ms in a sum.\n"
    )

    def row(name: str, value) -> tuple:
        return (name, *map(value, commands))

    def over_calls(name: str, value) -> tuple:
        return row(name, lambda each: float(sum(map(value, each.calls))))

    rows = [
        row("Hours", lambda each: each.hours),
        row("Seconds on the clock", lambda each: each.wall),
        row("Workers busy", lambda each: f"{each.busy:.1%}"),
        row("Calls", lambda each: len(each.calls)),
        over_calls("Tasks, processor seconds", lambda call: call.cost.time.processor),
        row("The job's own time, seconds", lambda each: sum(own.wall for own in each.own)),
        row("The same, processor seconds", lambda each: sum(own.processor for own in each.own)),
        over_calls("The job in calls, processor seconds", lambda call: call.waited.processor),
        row("The scheduler, processor seconds", lambda each: each.scheduler_seconds),
        over_calls("Each call's longest task, seconds", lambda call: call.cost.longest_task.wall),
        over_calls("Each call's longest item, seconds", lambda call: call.cost.longest_item.wall),
        over_calls("Sent, MB", lambda call: (call.shared_bytes + call.item_bytes) / 1e6),
        over_calls("Tasks' results, MB", lambda call: call.cost.result_bytes / 1e6),
        over_calls("Returned to the job, MB", lambda call: call.returned_bytes / 1e6),
        row("Peak of the job, MiB", lambda each: each.job_megabytes),
        row("Peak of the scheduler, MiB", lambda each: each.scheduler_megabytes),
        row("Peak of the largest worker, MiB", lambda each: max(each.worker_megabytes)),
        row("Peak of the smallest worker, MiB", lambda each: min(each.worker_megabytes)),
    ]
    harness.print_table(["", *(each.command for each in commands)], rows)
    busy = sum(each.busy * each.wall for each in commands) / sum(each.wall for each in commands)
    print(f"Over the whole job, the workers were busy {busy:.1%} of the time.\n")


def _print_projected(runs: list[Run]) -> None:
    trained = runs[0].command.hours
    print(
        f"A projection from {trained:.3g} hours to {_PROJECTED_HOURS:,}, not a measurement. "
        f"Efficiency is one core's time, over the cores times their time. It assumes:\n\n"
        f"{critical_path.ASSUMPTIONS}\n"
    )
    if trained < _PROJECTED_HOURS / 20:
        print("From so few hours, small errors are multiplied: the figures mean little.\n")
    rows, losses = [], {}
    for cores in _PROJECTED_CORES:
        paths, losses = {}, {}
        for run in runs:
            each = run.command
            growth = Growth.of(each, _PROJECTED_HOURS, trained)
            steps = critical_path.steps(each, run.tiny, growth, cores, run.overheads)
            paths[each.command] = sum(steps.values(), critical_path.Path())
            losses |= {(each.command, *key): path for key, path in steps.items()}
        paths["the whole job"] = sum(paths.values(), critical_path.Path())
        rows += [
            (cores, name, *path[:-1], path.seconds, f"{path.efficiency(cores):.0%}")
            for name, path in paths.items()
        ]
    causes = ["Tasks, if even", "Longest tasks", "The job's own", "Transfers", "Scheduler"]
    harness.print_table(["Cores", "Seconds of", *causes, "In all", "Efficiency"], rows)
    print(f"The steps that lose most seconds on {_PROJECTED_CORES[-1]} cores:\n")
    worst = sorted(losses, key=lambda key: losses[key].even - losses[key].seconds)[:_STEPS_LISTED]
    rows = [(*key, *losses[key][:-1]) for key in worst]
    harness.print_table(["Command", "Part", "Call, and what follows it", *causes], rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        _job(*sys.argv[2:])
    else:
        main(sys.argv[1:])
