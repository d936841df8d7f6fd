"""One recipe on one fold: trained once, and tested in every condition."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import msgspec

from dhmm import locations, progress
from dhmm.comparison.results import Outcome, Setting, Trial
from dhmm.engine import Engine
from dhmm.errors import InputError
from dhmm.models.model import Model
from dhmm.persistence import digest
from dhmm.recognition.recognise import recognise
from dhmm.scoring.confusion import margin
from dhmm.scoring.edits import pair_up, tokens_of
from dhmm.scoring.matching import plain_words
from dhmm.scoring.shelf import Transcript
from dhmm.search.task import Task
from dhmm.store.partition import Partition
from dhmm.store.store import Store
from dhmm.training.stage import Run, Stage
from dhmm.training.trainer import inputs_digest, run_stages
from dhmm.version import VERSION

_MOST_RIVALS = 50


@dataclass(frozen=True)
class Test:
    """A store, and the words of the utterances that could not be put in it."""

    store: Store
    lost: dict[str, tuple[str, ...]]


@dataclass(frozen=True)
class Job:
    """``tests`` are by signal-to-noise ratio."""

    setting: Setting
    fold: int
    stages: tuple[Stage, ...]
    blank: Model
    training: Store
    tests: dict[float | None, Test]


@dataclass(frozen=True)
class Workplace:
    """Where results are kept, and how a trained model gets the task that ``task_key`` names."""

    folder: str
    make_task: Callable[[Model], Task]
    task_key: str


def run_job(job: Job, place: Workplace) -> list[Outcome]:
    """What was finished before is read back. The model stays, as its last checkpoint."""
    model, outcomes = None, []
    name = digest([VERSION, inputs_digest(job.stages, job.blank, job.training)])
    folder = locations.join(place.folder, name)
    for snr, test in job.tests.items():
        file = locations.join(folder, digest([test.store.fingerprint, test.lost, place.task_key]))
        if (outcome := _saved(file)) is None:
            if model is None:
                model, training_seconds = _train(job, Run(job.training, Engine(), folder))
            began, task = time.thread_time(), _task(model, place)
            partitions = test.store.with_front_end(model.front_end).partitions
            trials = tuple(t for part in partitions for t in _trials(part, model, task))
            for utterance, words in test.lost.items():
                trials += tuple(Trial(utterance, word, None) for word in _plain(words))
            seconds = round(training_seconds, 3), round(time.thread_time() - began, 3)
            outcome = Outcome(job.setting, job.fold, trials, *seconds)
            locations.write_bytes(file, msgspec.msgpack.encode(outcome))
        setting = msgspec.structs.replace(job.setting, snr=snr)
        outcomes.append(msgspec.structs.replace(outcome, setting=setting, fold=job.fold))
    return outcomes


def _saved(file: str) -> Outcome | None:
    if locations.exists(file):
        with suppress(msgspec.DecodeError):
            return msgspec.msgpack.decode(locations.read_bytes(file), type=Outcome)
    return None


def _train(job: Job, run: Run) -> tuple[Model, float]:
    """The model, and the time that it took when it was first finished."""
    began, record = time.thread_time(), locations.join(run.work or "", "seconds")
    try:
        with progress.hushed():
            model = run_stages(job.stages, job.blank, run)
    except InputError as error:
        cause = f"{job.setting.system}, fold {job.fold + 1}: {error.cause}"
        raise InputError(cause, file=error.where or None, remedy=error.remedy) from None
    if not locations.exists(record):
        locations.write_bytes(record, str(time.thread_time() - began).encode())
    return model, float(locations.read_bytes(record))


def _task(model: Model, place: Workplace) -> Task:
    task = place.make_task(model)
    rivals = min(len(task.lexicon.words), _MOST_RIVALS)
    return replace(task, n_best=rivals) if task.isolated else task


def _trials(partition: Partition, model: Model, task: Task) -> tuple[Trial, ...]:
    batch = partition.read()

    def trials() -> Iterator[Trial]:
        for utterance, found in zip(batch.utterances, recognise(model, batch, task), strict=True):
            if utterance.words is None:
                continue
            said = _plain(utterance.words)
            strings = [_plain([task.lexicon.words[word] for word in each.words]) for each in found]
            best, ratio = strings[0] if strings else (), None
            if task.isolated and len(said) == 1:
                scores = {" ".join(s): h.score for s, h in zip(strings, found, strict=True) if s}
                ratio = margin(said[0], scores)
            for pair in tokens_of(pair_up(said, best), said, best):
                yield Trial(utterance.id, *pair, ratio)

    return tuple(trials())


def _plain(words: tuple[str, ...] | list[str]) -> tuple[str, ...]:
    return plain_words(Transcript(tuple(words))).tokens
