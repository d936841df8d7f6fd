"""A seeded corpus of synthetic digit strings, whose word and phone boundaries are known."""

import io
import wave
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dhmm import locations
from dhmm.arrays import Array
from dhmm.corpus.voices import SAMPLE_RATE, SILENCE, Voice, speak
from dhmm.formats.ctm import ctm_lines
from dhmm.formats.intervals import Interval
from dhmm.locations import Location

LEXICON = {
    "zero": ("z", "ih", "r", "ow"),
    "one": ("w", "ah", "n"),
    "two": ("t", "uw"),
    "three": ("th", "r", "iy"),
    "four": ("f", "ao", "r"),
    "five": ("f", "ay", "v"),
    "six": ("s", "ih", "k", "s"),
    "seven": ("s", "eh", "v", "ah", "n"),
    "eight": ("ey", "t"),
    "nine": ("n", "ay", "n"),
}
_PAUSE_PROBABILITY = 0.3


@dataclass(frozen=True)
class Speech:
    """A synthetic utterance at 16 kHz. ``phones`` cover all of it, pauses as ``sil``."""

    id: str
    voice: Voice
    waveform: Array
    words: tuple[Interval, ...]
    phones: tuple[Interval, ...]

    @property
    def text(self) -> str:
        return " ".join(word.label for word in self.words)


@dataclass(frozen=True)
class SyntheticCorpus:
    """What ``write_corpus`` wrote.

    Attributes
    ----------
    train, test : str
        Two corpora with no voice in common.
    lexicon : str
        The pronunciations of their words.
    truth : str
        A folder that holds ``train`` and ``test`` again, each with ``text``, ``words.ctm`` and
        ``phones.ctm``.
    words, phones : dict of str to tuple
        The true intervals of each utterance, each with a ``label``, a ``start`` and an ``end`` in
        seconds.
    """

    train: str
    test: str
    lexicon: str
    truth: str
    words: dict[str, tuple[Interval, ...]]
    phones: dict[str, tuple[Interval, ...]]

    @property
    def seconds(self) -> float:
        return sum(phones[-1].end for phones in self.phones.values())


def say(
    id: str, words: Sequence[str], voice: Voice, random: np.random.Generator, *, noise: float = 0.01
) -> Speech:
    """Speak words of ``LEXICON``, with silence around them and now and then between."""
    phones, spans = [SILENCE], []
    for position, word in enumerate(words, 1):
        spans.append((len(phones), len(phones) + len(LEXICON[word]), word))
        phones += LEXICON[word]
        if position == len(words) or random.random() < _PAUSE_PROBABILITY:
            phones.append(SILENCE)
    waveform, boundaries = speak(phones, voice, random, noise=noise)
    times = boundaries.round(6).tolist()
    return Speech(
        id,
        voice,
        waveform,
        words=tuple(Interval(times[first], times[end], word) for first, end, word in spans),
        phones=tuple(Interval(times[i], times[i + 1], phone) for i, phone in enumerate(phones)),
    )


def synthesise(
    voices: Iterable[int],
    utterances: int,
    *,
    words: tuple[int, int] = (2, 6),
    noise: float = 0.01,
    seed: int = 0,
) -> Iterator[Speech]:
    """``utterances`` strings from each numbered voice, of between ``words`` words inclusive.

    A voice goes through the vocabulary in shuffled rounds, so that a small corpus has all of it.
    """
    for number in voices:
        random = np.random.default_rng([seed, number])
        voice = Voice.draw(number, random)
        deck: list[str] = []
        for take in range(utterances):
            count = random.integers(words[0], words[1] + 1)
            while len(deck) < count:
                deck += random.permutation(list(LEXICON)).tolist()
            yield say(f"{voice.name}_{take:03}", deck[:count], voice, random, noise=noise)
            del deck[:count]


def write_corpus(
    folder: Location,
    *,
    train_voices: int = 8,
    test_voices: int = 2,
    utterances: int = 12,
    words: tuple[int, int] = (2, 6),
    noise: float = 0.01,
    phone_labels: bool = False,
    seed: int = 0,
) -> SyntheticCorpus:
    """Synthesise a small corpus of spoken digit strings, whose true times are known.

    It writes ``train``, ``test``, ``lexicon.txt`` and ``truth``. Each voice has a folder of WAV
    files, with a ``.txt`` beside each.

    Parameters
    ----------
    folder : path or URL
        Where it all goes.
    train_voices, test_voices : int
        The number of voices in each corpus. They share none.
    utterances : int
        The number of utterances of each voice.
    words : pair of int
        The fewest and the most words in an utterance. ``(1, 1)`` gives isolated words.
    noise : float
        The level of the background noise.
    phone_labels : bool
        Also write TIMIT's ``.phn`` and ``.wrd`` files.
    seed : int
        The seed of the words, their timing and the noise.

    Returns
    -------
    SyntheticCorpus
        The paths, and the true times.

    Examples
    --------
    >>> len(dhmm.write_corpus("digits", train_voices=2, test_voices=1, utterances=2).words)
    6
    """
    root = locations.resolve(folder)
    corpus = SyntheticCorpus(
        train=locations.join(root, "train"),
        test=locations.join(root, "test"),
        lexicon=locations.join(root, "lexicon.txt"),
        truth=locations.join(root, "truth"),
        words={},
        phones={},
    )
    _write_lines(corpus.lexicon, (f"{word} {' '.join(said)}" for word, said in LEXICON.items()))
    voices = range(train_voices + test_voices)
    for part, numbers in ("train", voices[:train_voices]), ("test", voices[train_voices:]):
        ids = []
        for speech in synthesise(numbers, utterances, words=words, noise=noise, seed=seed):
            _write_speech(locations.join(root, part, speech.voice.name), speech, phone_labels)
            corpus.words[speech.id], corpus.phones[speech.id] = speech.words, speech.phones
            ids.append(speech.id)
        _write_truth(locations.join(corpus.truth, part), corpus, sorted(ids))
    return corpus


def _write_speech(folder: str, speech: Speech, phone_labels: bool) -> None:
    stem = locations.join(folder, speech.id)
    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setparams((1, 2, SAMPLE_RATE, 0, "NONE", ""))
        file.writeframes(np.rint(speech.waveform * 32767).astype(np.int16).tobytes())
    locations.write_bytes(f"{stem}.wav", content.getvalue())
    _write_lines(f"{stem}.txt", [speech.text])
    if phone_labels:
        for suffix, tier in ("phn", speech.phones), ("wrd", speech.words):
            rows = (
                f"{i.start * SAMPLE_RATE:.0f} {i.end * SAMPLE_RATE:.0f} {i.label}" for i in tier
            )
            _write_lines(f"{stem}.{suffix}", rows)


def _write_truth(folder: str, corpus: SyntheticCorpus, ids: Sequence[str]) -> None:
    text = (" ".join([id, *(word.label for word in corpus.words[id])]) for id in ids)
    _write_lines(locations.join(folder, "text"), text)
    for name, tier in ("words.ctm", corpus.words), ("phones.ctm", corpus.phones):
        ctm = "".join(ctm_lines(id, tier[id]) for id in ids)
        locations.write_bytes(locations.join(folder, name), ctm.encode())


def _write_lines(location: str, lines: Iterable[str]) -> None:
    locations.write_bytes(location, "".join(f"{line}\n" for line in lines).encode())
