"""The job's memory and its share of the work on very many short clips, through six commands.

``python -m benchmarks.many_clips --help`` lists the options. The topic runs a million clips.

Each clip is a file of its own, a link to one of FSDD's 3,000 digits, and a speaker has ten. Where
the layout has times, each use of a recording starts a sample later, so that no two are the same.
`check`, `features` and `score` read the corpus; `train`, `decode` and `align` read its store. Each
command runs on two local workers, and its process holds the scheduler too.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from benchmarks import harness

_COMMANDS = ("check", "features", "train", "decode", "align", "score")
_PROJECTED = 1_000_000
_CLIPS_A_SPEAKER = 10
_SPEAKERS_A_FOLDER = 100
_SAMPLE_RATE = 8000
_LEXICON = {
    "zero": "Z IH R OW",
    "one": "W AH N",
    "two": "T UW",
    "three": "TH R IY",
    "four": "F AO R",
    "five": "F AY V",
    "six": "S IH K S",
    "seven": "S EH V AH N",
    "eight": "EY T",
    "nine": "N AY N",
}
_RECIPE = """stages = [
  { stage = "normalisation_prior" },
  { stage = "flat_start" },
  { stage = "reestimate", passes = 5 },
]
"""


class Clip(NamedTuple):
    name: str
    speaker: str
    word: str
    recording: Path
    start: float


class Cost(NamedTuple):
    """Of one command: the job's peak MiB, and the processor seconds of the job and its workers."""

    megabytes: float
    job: float
    workers: float


def run() -> None:
    main([])


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.many_clips", description=__doc__)
    option = parser.add_argument
    option("--clips", type=int, default=_PROJECTED, help="(default: a million)")
    option("--fewer", type=int, help="a smaller run, for the cost of one more clip (default: 1/10)")
    option("--layout", choices=_LAYOUTS, default="csv", help="(default: csv)")
    option("--commands", nargs="+", choices=_COMMANDS, default=_COMMANDS, help="(default: all)")
    options = parser.parse_args(arguments)
    sizes = (options.fewer or options.clips // 10, options.clips)
    small, large = (_measure(size, options.layout, options.commands) for size in sizes)
    for costs in (small, large):
        peaks, jobs, workers = zip(*costs.values(), strict=True)
        costs["all"] = Cost(max(peaks), sum(jobs), sum(workers))
    print(f"{sizes[1]:,} clips as {options.layout}. A clip's cost is from a run of {sizes[0]:,}.\n")
    header = ["Command", "Job, MiB", "Job, s", "Workers, s", "Job's share, %"]
    header += ["Job, bytes a clip", "Job, µs a clip", "Workers, µs a clip"]
    rows = [_row(name, small[name], large[name], sizes) for name in large]
    harness.print_table(header, rows)


def _row(name: str, small: Cost, large: Cost, sizes: tuple[int, int]) -> list[object]:
    a_clip = Cost(*((b - a) / (sizes[1] - sizes[0]) for a, b in zip(small, large, strict=True)))
    share = 100 * large.job / (large.job + large.workers)
    return [name, *large, share, a_clip.megabytes * 2**20, 1e6 * a_clip.job, 1e6 * a_clip.workers]


def _measure(n_clips: int, layout: str, commands: list[str]) -> dict[str, Cost]:
    costs = {}
    with harness.scratch() as folder:
        corpus = write_corpus(folder, n_clips, layout)
        (folder / "recipe.toml").write_text(_RECIPE)
        (folder / "lexicon.txt").write_text("".join(f"{w} {p}\n" for w, p in _LEXICON.items()))
        for command in commands:
            job = [sys.executable, "-m", "benchmarks.many_clips", "--job", command, corpus, folder]
            printed = subprocess.run(job, check=True, stdout=subprocess.PIPE, text=True).stdout
            outcome, *cost = json.loads(printed)
            costs[command] = Cost(*cost)
            print(f"{n_clips:,} clips, {command}: {outcome}; {costs[command]}", file=sys.stderr)
    return costs


def _job(command: str, corpus: str, folder: Path) -> None:
    """One command, in a process of its own so that its memory is its own."""
    import dhmm

    store, model, lexicon = folder / "store", folder / "model", folder / "lexicon.txt"
    recipe, decoded = folder / "recipe.toml", folder / "decoded"
    calls = {
        "check": lambda: dhmm.check(corpus, lexicon=lexicon, workers=2).usable,
        "features": lambda: dhmm.features(corpus, store, recipe=recipe, workers=2).utterances,
        "train": lambda: (
            dhmm.train(store, model, lexicon=lexicon, recipe=recipe, workers=2).utterances
        ),
        "decode": lambda: dhmm.decode(model, store, decoded, workers=2).utterances,
        "align": lambda: dhmm.align(model, store, folder / "aligned", workers=2).recordings,
        "score": lambda: repr(dhmm.score(corpus, decoded, workers=2)),
    }
    outcome = calls[command]()
    workers = resource.getrusage(resource.RUSAGE_CHILDREN)
    cost = Cost(harness.peak_megabytes(), time.process_time(), workers.ru_utime + workers.ru_stime)
    print(json.dumps([outcome, *cost]))


def write_corpus(folder: Path, n_clips: int, layout: str) -> Path:
    """Write the corpus inside a folder, and give what names it."""
    shutil.copytree(harness.DATA / "fsdd" / "recordings", folder / "recordings")  # to link to
    (corpus := folder / "corpus").mkdir()
    return _LAYOUTS[layout](corpus, _clips(folder / "recordings", n_clips))


def _clips(recordings: Path, count: int) -> Iterator[Clip]:
    # By speaker, take and digit, so that ten in a row are one voice saying each digit.
    files = sorted(recordings.glob("*.wav"), key=lambda path: (path.stem[2:], path.stem[0]))
    for number in range(count):
        use, index = divmod(number, len(files))
        speaker, word = (
            f"{number // _CLIPS_A_SPEAKER:06d}",
            list(_LEXICON)[int(files[index].stem[0])],
        )
        yield Clip(f"{speaker}-0-{number:07d}", speaker, word, files[index], use / _SAMPLE_RATE)


def _linked(corpus: Path, clip: Clip, inside: str = "") -> str:
    path = f"{inside or f'audio/{int(clip.speaker) // _SPEAKERS_A_FOLDER}'}/{clip.name}.wav"
    (corpus / path).parent.mkdir(parents=True, exist_ok=True)
    os.link(clip.recording, corpus / path)
    return path


def _csv(corpus: Path, clips: Iterator[Clip]) -> Path:
    with open(corpus / "clips.csv", "w") as file:
        file.write("audio,start,speaker,text\n")
        file.writelines(f"{_linked(corpus, c)},{c.start},{c.speaker},{c.word}\n" for c in clips)
    return corpus / "clips.csv"


def _json_lines(corpus: Path, clips: Iterator[Clip]) -> Path:
    with open(corpus / "clips.jsonl", "w") as file:
        for clip in clips:
            record = {"audio_filepath": _linked(corpus, clip), "offset": clip.start}
            print(json.dumps(record | {"speaker": clip.speaker, "text": clip.word}), file=file)
    return corpus / "clips.jsonl"


def _kaldi(corpus: Path, clips: Iterator[Clip]) -> Path:
    with ExitStack() as stack:
        names = ("wav.scp", "segments", "text", "utt2spk")
        files = [stack.enter_context(open(corpus / name, "w")) for name in names]
        for clip in clips:
            values = (
                _linked(corpus, clip),
                f"{clip.name} {clip.start} -1",
                clip.word,
                clip.speaker,
            )
            for file, value in zip(files, values, strict=True):
                print(clip.name, value, file=file)
    return corpus


def _librispeech(corpus: Path, clips: Iterator[Clip]) -> Path:
    for clip in clips:
        _linked(corpus, clip, chapter := f"{clip.speaker}/0")
        with open(corpus / chapter / f"{clip.speaker}-0.trans.txt", "a") as file:
            print(clip.name, clip.word, file=file)
    return corpus


def _folders(corpus: Path, clips: Iterator[Clip]) -> Path:
    for clip in clips:
        (corpus / _linked(corpus, clip, clip.speaker)).with_suffix(".txt").write_text(clip.word)
    return corpus


_LAYOUTS = {
    "csv": _csv,
    "jsonl": _json_lines,
    "kaldi": _kaldi,
    "librispeech": _librispeech,
    "folders": _folders,
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        _job(sys.argv[2], sys.argv[3], Path(sys.argv[4]))
    else:
        main(sys.argv[1:])
