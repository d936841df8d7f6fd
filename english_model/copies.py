"""A corpus of simulated copies, with the state of each frame taken from its clean original."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from dhmm import progress
from dhmm.arrays import Array
from dhmm.corpus.audio import load_audio
from dhmm.corpus.utterance import Utterance
from dhmm.formats.intervals import Interval
from dhmm.models.model import Model
from english_model.simulation import RATE, at_speed, draw_speed, recorded
from english_model.teaching import PAUSE, Lesson, lessons

_IN_PHRASES = 0.35  # The share of copies that are cut up, to stand for short files.
_PHRASE_PAUSE = 0.15  # seconds
_MOST_SILENCE = 0.5  # seconds, added on either side of a phrase
_FADE = np.linspace(0, 1, RATE // 50, dtype=np.float32)
_N_TALKERS = 60  # the utterances that babble is made of


class _Piece(NamedTuple):
    samples: Array
    text: str
    states: Array  #: [frame]


def write_copies(
    teachers: Sequence[Model], utterances: Sequence[Utterance], manifest: Path, targets: Path
) -> None:
    """A copy of the speech for each teacher. ``targets`` gets each file's states, under its id.

    Each file is its own speaker, so that the model learns to do with little of a voice.
    """
    step = max(len(utterances) // _N_TALKERS, 1)
    talkers = [load_audio(each, RATE) for each in utterances[::step]]
    (folder := manifest.with_suffix("")).mkdir(exist_ok=True)
    rows, states, shift = [], {}, teachers[0].front_end.frame_shift
    with progress.bar("Simulating", len(utterances)) as bar:
        for row, own in enumerate(lessons(teachers, utterances)):
            random = np.random.default_rng(row)
            pieces = [piece for lesson in own for piece in _pieces(lesson, shift, random)]
            for number, piece in enumerate(pieces):
                name = f"{row}-{number}"
                file = folder / f"{name}.wav"
                soundfile.write(file, recorded(piece.samples, talkers, random), RATE)
                rows.append((name, file, name, piece.text))
                states[name] = piece.states.astype(np.int16)
            bar.advance()
    np.savez(targets, **states)  # type: ignore[arg-type]
    write_manifest(manifest, rows)


def write_manifest(manifest: Path, rows: Iterable[Sequence[object]]) -> None:
    """From each utterance's id, audio, speaker and text."""
    unfinished = manifest.with_suffix(".unfinished")
    with unfinished.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("id", "audio", "speaker", "text"), *rows])
    unfinished.replace(manifest)


def _pieces(lesson: Lesson, shift: float, random: np.random.Generator) -> Iterator[_Piece]:
    """The whole of an utterance or its phrases, in other voices."""
    is_cut, words = random.random() < _IN_PHRASES, lesson.timed.words
    cuts = [0.0, *(_pauses(words) if is_cut else ()), len(lesson.samples) / RATE]
    for first, last in pairwise(cuts):
        speed = draw_speed(random)
        played = at_speed(lesson.samples[round(first * RATE) : round(last * RATE)], speed).copy()
        played[: len(_FADE)] *= _FADE
        played[-len(_FADE) :] *= _FADE[::-1]
        silences = random.integers(int(RATE * _MOST_SILENCE), size=2) * is_cut
        samples = np.pad(played, silences)
        # One frame to spare, however the analysis rounds the end.
        middles = np.arange(shift / 2, len(samples) / RATE + shift, shift)
        times = first + speed * (middles - silences[0] / RATE)
        states = np.where((first <= times) & (times <= last), lesson.states_at(times), PAUSE)
        text = " ".join(word.label for word in words if first <= word.start < last)
        yield _Piece(samples, text, states)


def _pauses(words: Sequence[Interval]) -> list[float]:
    """The middle of each pause that ends a phrase."""
    gaps = ((before.end, after.start) for before, after in pairwise(words))
    return [(start + end) / 2 for start, end in gaps if end - start >= _PHRASE_PAUSE]
