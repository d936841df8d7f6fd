"""LibriSpeech's sample repeated to any length, a model for it, and passes over it."""

import time
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

import psutil
from msgspec.structs import replace

from benchmarks import harness
from benchmarks.processes import DHMM, Processes, cpu_seconds
from dhmm.engine import Engine
from dhmm.models.model import Model
from dhmm.store import chunks, manifest
from dhmm.store.batch import Batch
from dhmm.store.packing import target_frames
from dhmm.store.store import Store
from dhmm.training.checkpoint import Checkpoint, write_checkpoint
from dhmm.training.stage import Run
from dhmm.training.stages.reestimate import Reestimate

FRAMES_AN_HOUR = 360_000
_RECIPE = """stages = [
  { stage = "flat_start" },
  { stage = "reestimate", passes = 8, hours = 0.25 },
  { stage = "tree", leaves = 500 },
  { stage = "reestimate", passes = 5, per_state = 8, hours = 0.5 },
]"""


def prepared() -> tuple[Path, Path]:
    """The store of the sample, and triphones trained on it. Both are kept for the next run."""
    folder = Path.home() / ".cache" / "dhmm-benchmarks"
    folder.mkdir(parents=True, exist_ok=True)
    store, model = folder / "librispeech", folder / "librispeech-model"
    if not (model / "zarr.json").exists():
        (folder / "recipe.toml").write_text(_RECIPE)
        options = ("--lexicon", "lexicon.txt", "--recipe", "recipe.toml", "--overwrite")
        with Processes(folder) as processes:
            processes.run(*DHMM, "features", harness.DATA / "librispeech", store, "--workers", 1)
            # As in training, the model that is sent to the workers knows only the corpus's words.
            words = {word.lower() for word in Store.open(store).vocabulary}
            lines = harness.CMUDICT.read_text(encoding="utf-8").splitlines(keepends=True)
            needed = (line for line in lines if line.split()[0].partition("(")[0] in words)
            (folder / "lexicon.txt").write_text("".join(needed), encoding="utf-8")
            processes.run(*DHMM, "train", store, model, *options, "--workers", 1)
    return store, model


def repeated(
    source: Path, hours: float, folder: Path, *, most_partitions: int | None = None
) -> Store:
    """A store with partitions of the size that so many hours get. Once the speech has gone round,
    they are links to the first ones, but each is read, checked and cached as if it were new."""
    original, total = Store.open(source), int(hours * FRAMES_AN_HOUR)
    size, location = target_frames(total), str(folder / f"{hours}-hours")
    batches = [partition.read() for partition in original.partitions]
    speech = cycle((b.frames_of(row), b.utterances[row]) for b in batches for row in range(len(b)))
    manifest.begin(location)
    distinct = []
    while len(distinct) * size < min(total, original.n_frames):
        taken, frames = [], 0
        while frames < size:
            taken.append(next(speech))
            frames += len(taken[-1][0])
        batch = Batch.of(*zip(*taken, strict=True))
        distinct.append(chunks.write_group(location, f"{len(distinct)}", batch))
    summaries = distinct[:]
    for summary in islice(cycle(distinct), max(round(total / size) - len(distinct), 0)):
        name = f"{len(summaries)}"
        Path(chunks.folder_of(location, name)).symlink_to(summary.group.name)
        summaries.append(replace(summary, group=replace(summary.group, name=name)))
    manifest.publish(location, summaries[:most_partitions], front_end=original.front_end)
    return Store.open(location)


class Cost(NamedTuple):
    """Seconds on the clock, and of processor time in this process and in all of them."""

    clock: float
    own: float
    processor: float


def family() -> list[psutil.Process]:
    """This process and its descendants."""
    return [psutil.Process(), *psutil.Process().children(recursive=True)]


def save(model: Model, folder: Path) -> None:
    """Write a checkpoint."""
    write_checkpoint(str(folder / "checkpoint.npz"), Checkpoint("", "", "", [], 0, 1, model))


def one_pass(model: Model, store: Store, engine: Engine, folder: Path) -> Cost:
    """What a whole step of training costs: E-step, M-step and checkpoint."""
    before = time.perf_counter(), time.process_time(), cpu_seconds(family())
    after = Reestimate().advance(model, Run(store, engine), 0)
    assert after is not None
    save(after, folder)
    now = time.perf_counter(), time.process_time(), cpu_seconds(family())
    return Cost(*(late - early for early, late in zip(before, now, strict=True)))
