"""With the built-in model: words without phones, uncertainty against error, and one clip's time."""

import csv
import random
import time
from collections import defaultdict
from functools import partial
from itertools import pairwise

import numpy as np
from msgspec.structs import replace
from sklearn.metrics import roc_auc_score

import dhmm
from benchmarks import voxangeles
from benchmarks.harness import print_table, scratch
from benchmarks.word_boundaries import (
    CONDITIONS,
    RATE,
    edges,
    name_of,
    timit_sentences,
    tuning_speakers,
    write_sentences,
)
from dhmm.corpus.audio import load_audio

MODEL = "english"
FAR = 0.05  # seconds
DIGITS = {"one": "1", "to": "2", "too": "2", "two": "2", "for": "4", "four": "4", "ten": "10"}
BINS = (0, 0.01, 0.015, 0.02, 0.03, 0.05, np.inf)


def rows_by_file(table):
    found = defaultdict(list)
    with table.open(encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(file):
            found[row["recording"].rpartition("/")[2]].append(row)
    return found


def aligned_words(sentences, folder, condition="Clean", **options):
    """The rows of ``words.csv``, in the order of the sentences."""
    corpus = write_sentences(sentences, folder / "in", condition)
    dhmm.align(MODEL, corpus, folder / "out", workers=1, **options)
    found = rows_by_file(folder / "out" / "words.csv")
    rows = [row for each in sentences for row in found[name_of(each)]]
    assert len(rows) == sum(len(each.words) for each in sentences)
    return rows


def numbers(rows, *names):
    return np.array([[float(row[name]) for name in names] for row in rows])


def errors_and_uncertainties(sentences, rows):
    true = np.concatenate([edges(each.word_times) for each in sentences])
    errors = np.abs(numbers(rows, "start", "end") - true)
    return errors.ravel(), numbers(rows, "start_uncertainty", "end_uncertainty").ravel()


def in_other_languages(folder):
    """The same for each phone's start and each word's end, in VoxAngeles."""
    grids = voxangeles.grids_of(voxangeles.REPORTED)
    lexicon = voxangeles.write_corpus(folder / "in", grids)
    dhmm.align(MODEL, folder / "in", folder / "out", lexicon=lexicon, workers=1)
    found, errors, uncertainties = rows_by_file(folder / "out" / "phones.csv"), [], []
    for grid, own in zip(grids, voxangeles.errors_in(folder / "out", grids), strict=True):
        if own is not None:
            rows = [row for row in found[grid.stem] if row["phone"] != "spn"]
            errors += list(own / 1000)
            uncertainties += [row["start_uncertainty"] for row in rows]
            uncertainties.append(rows[-1]["end_uncertainty"])
    return np.array(errors), np.array(uncertainties, float)


def with_digits(sentence):
    return replace(sentence, words=tuple(DIGITS.get(word, word) for word in sentence.words))


def with_one_word(chance, word, sentence):
    """In place of any of its own."""
    at = chance.randrange(len(sentence.words))
    return replace(sentence, words=(*sentence.words[:at], word(), *sentence.words[at + 1 :]))


def fate_of(rows):
    """How many words there are, how many have no phones, and the per cent that are marked."""
    lacking = sum(not set(row["phones"].split()) - {"spn"} for row in rows)
    marks = np.array([row["mark"] for row in rows])
    doubted = np.isin(marks, ("doubtful", "interpolated"))
    return len(rows), lacking, 100 * doubted.mean(), 100 * np.mean(marks == "uncertain")


def ranking(errors, uncertainties):
    far = errors > FAR
    means = 1000 * errors.mean(), 1000 * uncertainties.mean()
    return len(far), int(far.sum()), f"{roc_auc_score(far, uncertainties):.2f}", *map(float, means)


def calibration(errors, uncertainties):
    for low, high in pairwise(BINS):
        own = errors[(uncertainties >= low) & (uncertainties < high)]
        name = f"{1000 * low:g} to {1000 * high:g}" if high < np.inf else f"{1000 * low:g} or more"
        yield name, len(own), 1000 * float(own.mean()), 100 * float(np.mean(own > FAR))


def clip_times(sentences):
    """Milliseconds of processor time: to load, for the first clip, and for the later ones."""
    clips = [(load_audio(each, RATE), each.words, RATE) for each in sentences]
    clips = [clip for clip in clips if abs(len(clip[0]) / RATE - 3) <= 0.25]
    moments = [time.process_time()]
    aligner = dhmm.Aligner(MODEL)
    moments.append(time.process_time())
    for clip in clips * 3:
        aligner.align(*clip)
        moments.append(time.process_time())
    loading, first, *later = 1000 * np.diff(moments)
    return len(clips), *map(float, (loading, first, np.median(later)))


def run(*, tuning=False):
    """On the eight speakers that no setting was chosen on, unless ``tuning``."""
    sentences, chance = timit_sentences(), random.Random(0)
    chosen = tuning_speakers(sentences)
    sentences = [each for each in sentences if (each.speaker in chosen) == tuning]
    said = [word for each in sentences for word in each.words]
    with scratch() as folder:
        found = {name: aligned_words(sentences, folder / name, name) for name in CONDITIONS}
        fates = {name: fate_of(rows) for name, rows in found.items()}
        fates["Babble, `--strict`"] = fate_of(
            aligned_words(sentences, folder / "strict", "Babble", strict=True)
        )
        changed = [with_digits(each) for each in sentences if DIGITS.keys() & set(each.words)]
        fates["Clean, with digits for words that sound so"] = fate_of(
            aligned_words(changed, folder / "digits")
        )
        changed = list(map(partial(with_one_word, chance, lambda: "<unk>"), sentences))
        rows = aligned_words(changed, folder / "unknown")
        fates["Clean, beside one `<unk>` a sentence"] = fate_of(
            [row for row in rows if row["word"] != "<unk>"]
        )
        changed = list(map(partial(with_one_word, chance, lambda: chance.choice(said)), sentences))
        rows = zip(aligned_words(changed, folder / "wrong"), said, strict=True)
        fates["Wrong words, one a sentence"] = fate_of([r for r, word in rows if r["word"] != word])
        print_table(
            ["Words", "Number", "Without phones", "Doubtful or interpolated, %", "Uncertain, %"],
            ((name, *fate) for name, fate in fates.items()),
        )
        measured = {name: errors_and_uncertainties(sentences, rows) for name, rows in found.items()}
        measured["All five"] = together = np.hstack(list(measured.values()))
        if not tuning:
            measured["Phones of ten other languages"] = in_other_languages(folder / "languages")
    header = ["Boundaries", "Number", "Over 50 ms off", "ROC area", "Mean error, ms"]
    print_table(
        [*header, "Mean uncertainty, ms"],
        ((name, *ranking(*both)) for name, both in measured.items()),
    )
    header = ["Uncertainty, ms", "Boundaries", "Mean error, ms", "Over 50 ms off, %"]
    print_table(header, calibration(*together))
    header = ["Clips", "Loading, ms", "The first, ms", "The others, median ms"]
    print_table(header, [clip_times(sentences)])
