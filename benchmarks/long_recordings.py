"""Sentences of LibriSpeech joined into one recording, with one transcript and no times."""

import subprocess
import sys

import numpy as np
import soundfile

import dhmm
from benchmarks.alignment import aligned
from benchmarks.harness import CMUDICT, DATA, print_table, scratch
from benchmarks.word_boundaries import edges
from dhmm.corpus.reading import read_corpus
from dhmm.formats.ctm import read_ctm

RATE = 16_000
# A child's peak memory starts at its parent's, so a small process stands between.
METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def join(utterances, folder, minutes):
    """Write ``joined.wav`` and ``joined.txt``. Gives the second at which each sentence starts."""
    folder.mkdir()
    starts, words = {}, []
    with soundfile.SoundFile(folder / "joined.wav", "w", RATE, 1) as file:
        for each in utterances:
            if file.frames < 60 * minutes * RATE:
                starts[each.id] = file.frames / RATE
                file.write(soundfile.read(each.audio, dtype="int16")[0])
                words += each.words
    (folder / "joined.txt").write_text(" ".join(words), encoding="utf-8")
    return starts


def cost(*arguments):
    """The CPU seconds and the peak MiB of a command, in one process."""
    command = [sys.executable, "-m", "dhmm", *map(str, arguments), "--workers", "1"]
    printed = subprocess.check_output([sys.executable, "-c", METER, *command], text=True)
    seconds, kibibytes = map(float, printed.split())
    return seconds, kibibytes / 1024


def agreement(out, starts, apart):
    """The per cent of words whose start and end both lie within 50 ms of the sentence's own."""
    expected = np.concatenate([edges(apart[name]) + start for name, start in starts.items()])
    found = edges(read_ctm(out / "words.ctm")["joined"])
    return 100 * np.mean(np.abs(found - expected).max(axis=1) <= 0.05)


def run():
    sentences = read_corpus(DATA / "librispeech").utterances
    with scratch() as folder:
        model, rows = folder / "model", []
        dhmm.train(DATA / "librispeech", model, lexicon=CMUDICT, workers=1)
        _, apart = aligned(model, sentences, folder / "apart")
        for minutes in (15, 30, 60):
            joined, out = folder / f"joined-{minutes}", folder / f"out-{minutes}"
            starts = join(sentences, joined, minutes)
            rows.append(
                (minutes, *cost("align", model, joined, out), agreement(out, starts, apart))
            )
        within = "Words within 50 ms, %"
        print_table(
            ["Minutes", "CPU time, against the first", "Peak MiB", within],
            ((minutes, seconds / rows[0][1], *rest) for minutes, seconds, *rest in rows),
        )
        _, peak = cost("train", joined, folder / "own", "--lexicon", CMUDICT)
        dhmm.align(folder / "own", joined, folder / "out-own", workers=1)
        row = "The hour alone", peak, agreement(folder / "out-own", starts, apart)
        print_table(["Trained on", "Peak MiB", within], [row])
