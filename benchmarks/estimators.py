"""One E-step of the estimators against the faster of hmmlearn's implementations, on one core."""

import logging
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from hmmlearn import hmm as peer

import dhmm
from benchmarks.harness import best_time, fsdd_official, print_table, scratch
from dhmm.corpus.audio import load_audio
from dhmm.corpus.reading import read_corpus
from dhmm.engine import Engine, open_engine
from dhmm.estimators.data.datasets import Given, dataset
from dhmm.frontend.settings import FrontEnd
from dhmm.store.batch import Batch


class Job(NamedTuple):
    """A model with its parameters set, and its data."""

    model: Any
    X: np.ndarray
    lengths: np.ndarray


def spoken_digits() -> Iterator[Job]:
    """A left-to-right model for each digit of FSDD's training set, on MFCCs with deltas."""
    with scratch() as folder:
        utterances = read_corpus(fsdd_official(folder).train).utterances
    front_end = FrontEnd(sample_rate=8000)
    batch = Batch.of([front_end.analyse(load_audio(each, 8000)) for each in utterances], utterances)
    batch = batch.with_frames(front_end.finish(batch.frames, batch.offsets, batch.speakers))
    for word in sorted({each.words for each in utterances}):
        part = batch.take([each.words == word for each in utterances])
        X, lengths = part.frames.astype(np.float64), np.diff(part.offsets)
        model = dhmm.GMMHMM(8, 4, topology="left-to-right", n_iter=3, random_state=0)
        yield Job(model.fit(X, lengths), X, lengths)


def million_frames(n_sequences: int) -> Iterator[Job]:
    """Ten ergodic states that overlap, with ten values a frame."""
    random = np.random.default_rng(0)
    model = dhmm.GaussianHMM(10)
    model.startprob_ = np.full(10, 0.1)
    model.transmat_ = 0.8 * np.eye(10) + 0.2 * random.dirichlet(np.ones(10), 10)
    model.means_, model.covars_ = random.normal(size=(10, 10)), random.uniform(0.5, 2, (10, 10))
    yield Job(model, model.sample(10**6, random)[0], np.full(n_sequences, 10**6 // n_sequences))


def peer_step(job: Job, implementation: str) -> Callable[[], float]:
    ours = job.model
    settings = {k: v for k, v in ours.get_params().items() if k not in ("topology", "n_init")}
    theirs = getattr(peer, type(ours).__name__)(**settings | {"implementation": implementation})
    for name in ours._LETTERS.values():
        setattr(theirs, name, getattr(ours, name))
    theirs._check()
    return lambda: theirs._do_estep(job.X, job.lengths)[1]


def own_step(job: Job) -> Callable[[], float]:
    data = dataset(Given(job.X, job.lengths), job.model._needs(None))
    return lambda: job.model._expect(Engine(), data)[0]["log_likelihood"]


def seconds(steps: list[Callable[[], float]], expected: float, repeats: int) -> float:
    """The time of all the steps, which must find the expected log-likelihood."""

    def work() -> None:
        np.testing.assert_allclose(sum(step() for step in steps), expected, rtol=1e-9)

    return best_time(work, repeats=repeats)


def measure(name: str, jobs: list[Job], peer_repeats: int) -> list[object]:
    for job in jobs:
        job.model.set_params(init_params="", n_iter=0).fit(job.X, job.lengths)
    expected = sum(job.model.score(job.X, job.lengths) for job in jobs)
    theirs = min(
        seconds([peer_step(job, "scaling") for job in jobs], expected, peer_repeats),
        seconds([peer_step(job, "log") for job in jobs], expected, 1),
    )
    ours = seconds([own_step(job) for job in jobs], expected, 20)  # about as long as the peer
    whole = best_time(lambda: [job.model.set_params(n_iter=1).fit(*job[1:]) for job in jobs])
    return [name, sum(len(job.X) for job in jobs), theirs, ours, theirs / ours, theirs / whole]


def run() -> None:
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    header = ["Work", "Frames", "hmmlearn, s", "dhmm, s", "Ratio", "With checks and M-step"]
    with open_engine(workers=1):
        cases = (
            ("GMMHMM: FSDD, 10 words × 8 states × 4 Gaussians", spoken_digits(), 1),
            ("GaussianHMM: 10 states, 10 values, one sequence", million_frames(1), 2),
            ("The same, in 1,000 sequences", million_frames(1000), 2),
        )
        print_table(header, (measure(name, list(jobs), repeats) for name, jobs, repeats in cases))
