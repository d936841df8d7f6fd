"""One interview of ten minutes, aligned from plain text, ELAN, subtitles and a TextGrid."""

import json
from typing import NamedTuple

import numpy as np
import soundfile

import dhmm
from benchmarks.harness import CMUDICT, DATA, print_table, scratch
from dhmm.corpus.audio import load_audio
from dhmm.corpus.reading import read_corpus
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.textgrid import textgrid_text
from dhmm.formats.tiers import Tier
from dhmm.formats.transcripts.elan import elan_text
from dhmm.formats.transcripts.subtitles import Cue, srt_text

RATE, SECONDS = 16_000, 600
#: Settings are chosen on these pairs of TIMIT's speakers, and figures are given for the others.
TUNING = [("fvmh0", "mcpm0"), ("falk0", "marc0")]
TESTING = [("falr0", "maeb0"), ("ftlg0", "mbgt0"), ("fblv0", "mbma1"), ("fbcg1", "mbcg0")]
FORMS = ("Plain text with labels", "ELAN", "SRT", "SRT with names", "TextGrid")

OVERLAPPING, LAUGHING, LAUGHS_WRITTEN = 0.2, 0.1, 0.7  # shares of turns, and of laughs
MUSIC_AT = (0, 300, 585)  # seconds; each piece lasts 15
CUE_WORDS, CUE_ERROR, CUE_LAG = 7, 0.4, 0.3


class Turn(NamedTuple):
    speaker: str
    words: list[Interval]  # with "(laughs)"


def music(seconds, random):
    """Plucked chords, two a second."""
    time, chords = np.arange(RATE // 2) / RATE, []
    for root in 130.8 * 2 ** (random.integers(0, 12, 2 * seconds) / 12):
        partials = np.outer([1, 1.26, 1.5, 2], np.arange(1, 7)).ravel()
        waves = np.sin(2 * np.pi * root * partials[:, None] * time) / partials[:, None]
        chords.append(0.02 * waves.sum(axis=0) * np.exp(-4 * time))
    return np.concatenate(chords)


def laugh(vowel, random):
    """Bursts of the speaker's own vowel, higher and falling, with breath between them."""
    bursts = []
    for number in range(random.integers(4, 8)):
        places = np.arange(0, len(vowel), 1.4 - 0.04 * number)
        voiced = np.interp(places, np.arange(len(vowel)), vowel)
        breath = random.normal(0, 0.15 * vowel.std(), RATE // 10)
        bursts += [breath * np.hanning(len(breath)), voiced * np.hanning(len(voiced))]
    return np.concatenate(bursts)


def interview(pair, seed=0):
    """The mixed waveform and the true turns. Each speaker has ten sentences, so they recur."""
    random, everything = np.random.default_rng(seed), read_corpus(DATA / "timit-sample").utterances
    voices = {
        name: [u for u in everything if code in u.speaker]
        for name, code in zip("AB", pair, strict=True)
    }
    sound = random.normal(0, 2e-4, (SECONDS + 40) * RATE)
    pieces, turns, time = list(MUSIC_AT), [], 0.0

    def add(waveform, start):
        sound[round(start * RATE) :][: len(waveform)] += waveform

    while pieces:
        if time >= pieces[0]:
            add(music(15, random), time)
            time, _ = time + 15.3, pieces.pop(0)
            continue
        speaker, words = "AB"[len(turns) % 2], []
        for row in random.choice(10, random.integers(1, 4), replace=False):
            said = voices[speaker][row]
            waveform, origin = load_audio(said, RATE), time - said.word_times[0].start
            waveform *= 0.04 / waveform.std()
            add(waveform, origin)
            words += [Interval(origin + a, origin + b, w) for a, b, w, _ in said.word_times]
            words[-1] = words[-1]._replace(label=f"{words[-1].label}.")
            time = words[-1].end + random.uniform(0.3, 0.7)
        time = words[-1].end
        if random.random() < LAUGHING:
            vowel = max(
                (p for p in said.phones if p.label[0] in "aeiou"), key=lambda p: p[1] - p[0]
            )
            burst = laugh(waveform[round(vowel.start * RATE) : round(vowel.end * RATE)], random)
            add(burst, time + 0.2)
            if random.random() < LAUGHS_WRITTEN:
                words.append(Interval(time + 0.2, time + 0.2 + len(burst) / RATE, "(laughs)"))
            time += 0.2 + len(burst) / RATE
        turns.append(Turn(speaker, words))
        overlaps = random.random() < OVERLAPPING and time < pieces[0]
        time += -random.uniform(0.2, 0.8) if overlaps else random.uniform(0.1, 1.0)
    return sound[: round(time * RATE)], turns


def text_of(words):
    return " ".join(word.label for word in words)


def transcript(form, turns, duration):
    """An extension and a text. Annotators leave up to 0.25 s round a turn; subtitles are rough."""
    random = np.random.default_rng(1)
    if form == "Plain text with labels":
        return "txt", "".join(f"{turn.speaker}: {text_of(turn.words)}\n" for turn in turns)
    if form.startswith("SRT"):
        cues, reached = [], 0.0
        for speaker, words in turns:
            for first in range(0, len(words), CUE_WORDS):
                shown = words[first : first + CUE_WORDS]
                start, end = CUE_LAG + random.uniform(-CUE_ERROR, CUE_ERROR, 2)
                start = max(shown[0].start + start, reached)
                reached = max(shown[-1].end + end, start + 0.3)
                name = speaker if form == "SRT with names" and not first else None
                cues.append(Cue(start, reached, text_of(shown), name))
        return "srt", srt_text(cues)
    tiers = {"A": [], "B": []}
    for speaker, words in turns:
        before, after = random.uniform(0.05, 0.25, 2)
        start = max([words[0].start - before, *(each.end for each in tiers[speaker][-1:])])
        tiers[speaker].append(Interval(start, words[-1].end + after, text_of(words)))
    if form == "TextGrid":
        return "TextGrid", textgrid_text(tiers, duration)
    labelled = [Tier(n, Labels.of("", ((None, i) for i in tier))) for n, tier in tiers.items()]
    return "eaf", elan_text(labelled, "talk.wav")


def edge_errors(model, form, sound, turns, folder):
    """Seconds, for the start and the end of every word but the laughs."""
    (folder / "in").mkdir(parents=True)
    soundfile.write(folder / "in" / "talk.wav", sound, RATE)
    extension, text = transcript(form, turns, len(sound) / RATE)
    (folder / "in" / f"talk.{extension}").write_text(text, encoding="utf-8")
    result = dhmm.align(model, folder / "in", folder / "out", format="json", workers=1)
    assert not result.skipped, result.skipped
    aligned = json.loads((folder / "out" / "talk.json").read_text(encoding="utf-8"))["utterances"]
    found = [word for each in sorted(aligned, key=lambda u: u["id"]) for word in each["words"]]
    ordered = turns if form == "SRT" else sorted(turns, key=lambda turn: turn.speaker)
    true = [word for turn in ordered for word in turn.words]
    assert [word["word"] for word in found] == [word.label for word in true]
    return np.array(
        [
            (abs(word["start"] - start), abs(word["end"] - end))
            for word, (start, end, label, _) in zip(found, true, strict=True)
            if label != "(laughs)"
        ]
    )


def measure(model, pairs, folder, forms=FORMS):
    """A row for each form."""
    made = [interview(pair, seed) for seed, pair in enumerate(pairs)]
    for form in forms:
        each = [
            edge_errors(model, form, *one, folder / f"{form}-{n}") for n, one in enumerate(made)
        ]
        errors, worst = 1000 * np.concatenate(each), 1000 * max(map(np.mean, each))
        yield form, errors.mean(), worst, np.median(errors), 100 * np.mean(errors > 100)


def run():
    with scratch() as folder:
        dhmm.train(DATA / "librispeech", folder / "model", lexicon=CMUDICT)
        header = ["Transcript", "Mean error, ms", "Worst interview", "Median", "Over 100 ms, %"]
        print_table(header, measure(folder / "model", TESTING, folder))
