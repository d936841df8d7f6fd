"""The recipe auto on FSDD in near-silence, with few clips a speaker, and given other words."""

from pathlib import Path

import numpy as np
import soundfile

import dhmm
from benchmarks.digits import PATTERN, Clip, clips, linked
from benchmarks.harness import print_table, scratch

TRAINED, TESTED = range(5, 20), range(35, 50)
KNOWN = "0123456"


def padded(folder: Path, some: list[Clip]) -> Path:
    """Each word somewhere in a second of white noise, 60 to 85 dB below full scale."""
    folder.mkdir()
    random = np.random.default_rng(0)
    for clip in some:
        samples, rate = soundfile.read(clip.path)
        room = max(rate - len(samples), rate // 5)
        samples = np.pad(samples, (before := random.integers(room), room - before))
        samples += random.normal(0, 10 ** (random.uniform(-85, -60) / 20), len(samples))
        soundfile.write(folder / clip.path.name, samples.clip(-1, 1), rate)
    return folder


def in_threes(folder: Path, some: list[Clip]) -> Path:
    """Every three clips of a voice, drawn by chance, under a speaker's name of their own."""
    shuffled = [some[i] for i in np.random.default_rng(0).permutation(len(some))]
    ordered = sorted(shuffled, key=lambda clip: clip.speaker)
    return linked(folder, [clip._replace(speaker=f"s{i // 3}") for i, clip in enumerate(ordered)])


def conditions(folder: Path) -> None:
    makers = {"Trimmed": linked, "In a second of near-silence": padded, "300 speakers": in_threes}
    tests = [make(folder / f"test {name}", clips(TESTED)) for name, make in makers.items()]
    rows = []
    for name, make in makers.items():
        model, row = folder / f"model {name}", [name]
        dhmm.train(make(folder / f"train {name}", clips(TRAINED)), model, pattern=PATTERN)
        for test in tests:
            out = dhmm.decode(model, test, folder / "out", pattern=PATTERN, overwrite=True).out
            row.append(f"{100 - dhmm.score(test, out, pattern=PATTERN).error_rate:.1f}")
        rows.append(row)
    print_table(["Trained on, and tested on", *makers], rows)


def rejection(folder: Path) -> None:
    known = [clip for clip in clips(TRAINED) if clip.digit in KNOWN]
    dhmm.train(linked(folder / "known", known), folder / "model", pattern=PATTERN)
    recogniser, tested = dhmm.Recogniser(folder / "model"), clips(TESTED)
    found = [recogniser.recognise(clip.path).candidates for clip in tested]
    confidence = np.array([each[0].confidence if each else 0.0 for each in found])
    own = np.array([clip.digit in KNOWN for clip in tested])
    rows = [
        [least, *(f"{100 * np.mean(confidence[side] < least):.1f}" for side in (own, ~own))]
        for least in (0.5, 0.8, 0.9)
    ]
    print_table(["reject", "Known words rejected, %", "Other words rejected, %"], rows)


def run() -> None:
    with scratch() as folder:
        conditions(folder)
        rejection(folder)
