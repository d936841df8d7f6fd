"""Compiling a synthetic 4-gram of 50 million n-grams, and decoding two clips with it.

``DHMM_NGRAMS`` sets another size. The words and their unigrams are those of LibriSpeech's trigram.
"""

import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import print_table
from benchmarks.large_tasks import large_task
from benchmarks.processes import DHMM, Processes
from benchmarks.recognisers import folders, trained, write_clips
from dhmm.corpus.reading import read_corpus
from dhmm.formats.arpa import Arpa
from dhmm.ngrams.arpa_reading import read_arpa

SHARES = (0.26, 0.32, 0.42)  # of the 2-, 3- and 4-grams
_ROWS = 1 << 14
_STEPS = 1000  # of log10 to the unit

#: A decoding that prints the processor seconds, from the start of Python, of its first search.
_TIMED = """
import sys, time, dhmm
from dhmm.search import beam
search = beam.viterbi
def first_search(*arguments, **options):
    print("started", time.process_time())
    beam.viterbi = search
    return search(*arguments, **options)
beam.viterbi = first_search
dhmm.decode(*sys.argv[1:4], lm=sys.argv[4], workers=1)
"""


def write_synthetic(path: Path, like: Arpa, n_ngrams: int) -> None:
    """Common histories have most successors, and common words are most often among them."""
    random = np.random.default_rng(0)
    by_rank = np.argsort(-like.orders[0].log10_probability)
    cost = np.minimum(-like.orders[0].log10_probability[by_rank] * _STEPS, 9 * _STEPS).astype(int)
    spelling = _padded([f" {like.words[word]}" for word in by_rank])
    numbers = _padded([f"\t{-step / _STEPS:.6f}" for step in range(10 * _STEPS)])
    counts = [len(by_rank), *(round(share * n_ngrams) for share in SHARES)]
    ids = np.arange(len(by_rank), dtype=np.int32)[:, None]
    with path.open("wb") as file:
        header = "".join(f"ngram {order}={count}\n" for order, count in enumerate(counts, 1))
        file.write(f"\\data\\\n{header}".encode())
        for order, count in enumerate(counts, 1):
            ids = ids if order == 1 else _extended(ids, count, len(by_rank), random)
            file.write(f"\n\\{order}-grams:\n".encode())
            for rows in np.array_split(ids, 1 + count // _ROWS):
                own = cost[rows[:, -1]] * (random.uniform(0.7, 1, len(rows)) if order > 1 else 1)
                fields = [numbers[own.astype(int)], *(spelling[column] for column in rows.T)]
                if order < len(counts):
                    fields.append(numbers[random.integers(_STEPS // 2, size=len(rows))])
                lines = np.hstack([*fields, np.full((len(rows), 1), ord("\n"), np.uint8)])
                file.write(lines[:, 1:].tobytes().translate(None, b"\0"))
        file.write(b"\n\\end\\\n")


def _padded(texts: list[str]) -> np.ndarray:
    return np.array([text.encode() for text in texts]).view(np.uint8).reshape(len(texts), -1)


def _extended(ids: np.ndarray, count: int, n_words: int, random: np.random.Generator) -> np.ndarray:
    weight = (1.0 + ids[:, 0]) ** -0.3 * (1.0 + ids[:, -1]) ** -0.2
    successors = np.diff(np.round(np.cumsum(weight) / weight.sum() * count), prepend=0).astype(int)
    successors = np.minimum(successors, n_words)
    while lacking := count - successors.sum():
        successors[np.flatnonzero(successors < n_words)[:lacking]] += 1
    stride = (n_words / np.maximum(successors, 1)) ** random.random(len(ids))
    nth = np.arange(count) - np.repeat(np.cumsum(successors) - successors, successors)
    word = ((nth + 0.999) * np.repeat(stride.astype(np.int32), successors)).astype(np.int32)
    return np.column_stack([np.repeat(ids, successors, axis=0), word])


def measured(processes: Processes, *command: object) -> tuple[str, float, float, float]:
    """What a command printed, its processor seconds, and the peak memory of it and of a child.

    A process's own memory, in MiB, leaves out the files that it maps, which all of them share.
    """
    before, process = os.times(), processes.start(*command)
    peaks = {True: 0.0, False: 0.0}
    while process.poll() is None:
        for pid, megabytes in _own_megabytes(process.pid):
            peaks[pid == process.pid] = max(peaks[pid == process.pid], megabytes)
        time.sleep(0.1)
    printed, after = processes.finish(process), os.times()
    seconds = sum(after[2:4]) - sum(before[2:4])
    return printed, seconds, peaks[True], peaks[False]


def _own_megabytes(pid: int) -> Iterator[tuple[int, float]]:
    with suppress(psutil.Error):
        job = psutil.Process(pid)
        for each in (job, *job.children(recursive=True)):
            memory = each.memory_info()
            yield each.pid, (memory.rss - memory.shared) / 2**20


def run() -> None:
    n_ngrams = int(os.environ.get("DHMM_NGRAMS", 50_000_000))
    with (
        folders() as (kept, folder),
        Processes(folder, {"DHMM_LM_CACHE": str(folder / "cache")}) as processes,
    ):
        task = large_task("librispeech-4h", kept)
        model = trained(task.train, kept / "librispeech-4h-auto", task.lexicon)
        shortest = sorted(read_corpus(task.test).utterances, key=lambda each: len(each.words))[:2]
        clips = write_clips(folder / "clips", shortest)
        arpa, lm = folder / "large.arpa", folder / "large.lm"
        write_synthetic(arpa, read_arpa(task.lm), n_ngrams)

        def decode(out: str, lm: Path) -> list[object]:
            arguments = model, clips, folder / out, lm
            printed, seconds, peak, _ = measured(processes, DHMM[0], "-c", _TIMED, *arguments)
            return [float(re.findall(r"started (\S+)", printed)[0]), seconds, peak]

        def rows() -> Iterator[list[object]]:
            decode("warm", task.lm)  # No row is to count the compiling of kernels.
            _, seconds, peak, _ = measured(processes, *DHMM, "lm", arpa, lm, "--compiled")
            yield ["Compiling", "", seconds, peak]
            yield ["The first decoding on a machine", *decode("first", lm)]
            yield ["A later one", *decode("later", lm)]
            command = "decode", model, clips, folder / "workers", "--lm", lm, "--workers", 2
            yield ["A worker's process", "", "", measured(processes, *DHMM, *command)[3]]

        print_table(["Work", "To the first search, s", "In all, s", "Own memory, MiB"], rows())
        sizes = [arpa, lm, *folder.glob("cache/*.ahead"), *folder.glob("cache/*.graph")]
        print(", ".join(f"{file.suffix} {file.stat().st_size / 1e6:,.0f} MB" for file in sizes))
