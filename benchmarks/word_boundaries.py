"""TIMIT's sentences, clean and in harder conditions, and the errors of their words' times."""

import csv
from collections.abc import Callable
from functools import cache

import numpy as np
import soundfile
import soxr
from scipy.signal import fftconvolve

from benchmarks.harness import corpus_folder
from dhmm.corpus.audio import load_audio
from dhmm.corpus.noise import Noise
from dhmm.corpus.reading import read_corpus
from dhmm.scoring.timing import BoundaryErrors

RATE = 16_000
SNR = 10.0
ECHO_SECONDS = 0.5  # for the echo to fall by 60 dB
TALKERS = 6  # in the babble
BABBLE_SECONDS = 60
COLUMNS = ("Mean error, ms", "Median, ms", "Within 20 ms, %", "Within 50 ms, %")
UNTUNED_COLUMNS = (*COLUMNS, "Mean of all 12 speakers, ms")


def timit_sentences():
    """All but the two sentences that every speaker reads."""
    everything = read_corpus(corpus_folder("timit-sample")).utterances
    return [each for each in everything if not each.id.endswith(("sa1", "sa2"))]


def tuning_speakers(sentences):
    """Settings are chosen on every third speaker from the second: two men and two women."""
    return sorted({each.speaker for each in sentences})[1::3]


def _in_echo(samples, name):
    """The echo has as much energy as the direct sound, which is not delayed."""
    random = np.random.default_rng(list(name.encode()))
    times = np.arange(int(ECHO_SECONDS * RATE)) / RATE
    response = random.normal(size=len(times)) * 1000 ** (-times / ECHO_SECONDS)
    response /= np.linalg.norm(response)
    response[0] = 1.0
    return fftconvolve(samples, response)[: len(samples)] / 2


@cache
def _babble():
    """From LibriSpeech's test speakers, whom the built-in model has never heard."""
    folder = corpus_folder("librispeech-4h")
    with (folder / "test.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    length, total = BABBLE_SECONDS * RATE, 0.0
    for first in np.linspace(0, len(rows), TALKERS, endpoint=False, dtype=int):
        said = [soundfile.read(folder / row["audio"])[0] for row in rows[first : first + 8]]
        talker = np.resize(np.concatenate(said), length)
        total = total + talker / talker.std()
    return total


CONDITIONS: dict[str, Callable] = {
    "Clean": lambda samples, name: samples,
    "Echo": _in_echo,
    "White noise": lambda samples, name: Noise(SNR).add_to(samples, name),
    "Babble": lambda samples, name: Noise(SNR).add_to(samples, name, _babble()),
    "8 kHz": lambda samples, name: soxr.resample(samples, RATE, RATE // 2),
}
HARD = ("Echo", "White noise", "Babble")


def write_sentences(utterances, folder, condition="Clean"):
    """A folder for each speaker, with audio and words alone, which any aligner reads."""
    for each in utterances:
        own = folder / each.speaker
        own.mkdir(parents=True, exist_ok=True)
        samples = CONDITIONS[condition](load_audio(each, RATE), each.id)
        rate = RATE // 2 if condition == "8 kHz" else RATE
        soundfile.write(own / f"{name_of(each)}.wav", samples, rate)
        (own / f"{name_of(each)}.lab").write_text(" ".join(each.words) + "\n", encoding="utf-8")
    return folder


def name_of(utterance):
    """Of its files in a folder from ``write_sentences``."""
    return utterance.id.replace("/", "-")


def edges(words):
    return np.array([word[:2] for word in words])


def precision(utterances, found):
    """``COLUMNS``, over the start and the end of every word. ``found`` has words by id."""
    offsets = [edges(found[each.id]) - edges(each.word_times) for each in utterances]
    errors = BoundaryErrors.of(np.concatenate(offsets).ravel())
    return errors.mean_ms, errors.median_ms, errors.within_20_ms, errors.within_50_ms


def untuned_precision(utterances, found):
    """``UNTUNED_COLUMNS``: on the speakers that no setting was chosen on, but for the last."""
    tuned = tuning_speakers(utterances)
    others = [each for each in utterances if each.speaker not in tuned]
    return *precision(others, found), precision(utterances, found)[0]


def words_in_textgrids(utterances, folder):
    """By id, from an aligner's output for a folder from ``write_sentences``."""
    from praatio.textgrid import openTextgrid

    found = {}
    for each in utterances:
        if (file := folder / each.speaker / f"{name_of(each)}.TextGrid").exists():
            words = openTextgrid(file, includeEmptyIntervals=False).getTier("words").entries
            if len(words) == len(each.words):
                found[each.id] = words
    return found
