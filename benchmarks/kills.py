"""kill -9 of training, decoding and alignment at 20 seeded moments, then the same command."""

import random
import resource
import shutil
import time
from collections import Counter
from pathlib import Path

import psutil

from benchmarks import harness
from benchmarks.processes import DHMM, Processes, contents, cpu_seconds, survivors

RECIPE = Path(__file__).with_name("every_stage.toml")
_KILLS = {"train": 14, "decode": 3, "align": 3}


def training(corpus: object, model: object) -> tuple[object, ...]:
    """The command that the benchmarks of faults disturb."""
    return *DHMM, "train", corpus, model, "--lexicon", harness.AN4_LEXICON, "--recipe", RECIPE


def run() -> None:
    corpus, moments, rows = harness.an4().train, random.Random(0), []
    with harness.scratch() as folder, Processes(folder) as processes:
        out, model = folder / "out", folder / "train"
        commands = {
            "train": training(corpus, out),
            "decode": (*DHMM, "decode", model, corpus, out, "--lm", harness.AN4_LM),
            "align": (*DHMM, "align", model, corpus, out),
        }
        for name, command in commands.items():
            processes.run(*command, "--workers", 1)  # This one may have to compile kernels.
            expected = contents(out.rename(folder / name))
            for trial in range(_KILLS[name]):
                # The first run of each kind is not killed. It tells how long such a run takes.
                arguments = (*command, "--workers", 2 if trial % 3 == 2 else 1)
                if trial == 0:
                    length = _disturb(processes, arguments, out, None)
                share = (trial + moments.random()) / _KILLS[name]
                while True:
                    shutil.rmtree(out)
                    if not _disturb(processes, arguments, out, share * length):
                        break
                    share *= 0.9  # It ended too soon.
                phase = _phase(out)
                processes.run(*arguments)
                rows.append((name, phase, contents(out) == expected))
            shutil.rmtree(out)
    kills = Counter(row[:2] for row in rows)
    same = Counter(row[:2] for row in rows if row[2])
    harness.print_table(
        ["Command", "Killed while", "Kills", "The same bits"],
        [(*key, count, same[key]) for key, count in kills.items()],
    )


def _disturb(processes: Processes, command: tuple, out: Path, moment: float | None) -> float:
    """Kill a job that has worked so long since it took its folder; or, if it ends first, give the
    seconds that it worked. They are processor time, so that a busy machine moves no moment."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    job = processes.start(*command)
    processes.wait_for(job, out.exists)
    group = survivors(job)
    began = cpu_seconds(group)
    while job.poll() is None:
        if moment is not None:
            group = [*{*group, *psutil.Process(job.pid).children(recursive=True)}]
            if cpu_seconds(group) - began >= moment:
                processes.kill(job)
                return 0.0
        time.sleep(0.05)
    processes.finish(job)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before - began


def _phase(out: Path) -> str:
    work = out / ".dhmm" / "work"
    if (out / "zarr.json").exists() or (out / "words.ctm").exists():
        return "finishing"
    return "computing" if (work / "store" / "zarr.json").exists() else "extracting features"
