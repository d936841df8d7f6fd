"""kill -9 of training, decoding and alignment at 20 seeded moments, then the same command."""

import random
import resource
import shutil
import sys
import time
from collections import Counter
from pathlib import Path

import psutil

from benchmarks import harness
from benchmarks.processes import DHMM, Processes, contents, cpu_seconds, survivors
from dhmm.corpus.reading import read_corpus

RECIPE = Path(__file__).with_name("every_stage.toml")
_KILLS = {"train": 14, "decode": 3, "align": 3}


def part_of_an4(folder: Path, step: int) -> Path:
    """One in so many of AN4's training speakers, as a folder of audio and text."""
    utterances = read_corpus(harness.an4().train).utterances
    speakers = sorted({each.speaker for each in utterances})[::step]
    for each in utterances:
        if each.speaker in speakers:
            audio = folder / each.speaker / Path(each.audio).name
            audio.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(each.audio, audio)
            audio.with_suffix(".txt").write_text(" ".join(each.words))
    return folder


def training(corpus: object, model: object) -> tuple[object, ...]:
    """The command that the benchmarks of faults disturb."""
    return *DHMM, "train", corpus, model, "--lexicon", harness.AN4_LEXICON, "--recipe", RECIPE


def run() -> None:
    moments, rows = random.Random(0), []
    with harness.scratch() as folder, Processes(folder) as processes:
        corpus = part_of_an4(folder / "corpus", 3)
        out, model = folder / "out", folder / "train"
        commands = {
            "train": training(corpus, out),
            "decode": (*DHMM, "decode", model, corpus, out, "--lm", harness.AN4_LM),
            "align": (*DHMM, "align", model, corpus, out),
        }
        for name, command in commands.items():
            if name == "train":
                processes.run(*command, "--workers", 1)  # It may have to compile kernels.
                shutil.rmtree(out)
            length = _disturb(processes, (*command, "--workers", 1), out, None)
            expected = contents(shutil.copytree(out, folder / name))
            for trial in range(_KILLS[name]):
                arguments = (*command, "--workers", 2 if trial % 6 == 2 else 1)
                share = (trial + moments.random()) / _KILLS[name]
                while True:
                    shutil.rmtree(out)
                    if not _disturb(processes, arguments, out, share * length):
                        break
                    share *= 0.7  # It ended too soon.
                phase = _phase(out)
                processes.run(*arguments)
                rows.append((name, phase, contents(out) == expected))
                print(*rows[-1], file=sys.stderr, flush=True)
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
