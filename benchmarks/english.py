"""The built-in model's word boundaries on TIMIT: clean, in echo and noise, and at 8 kHz."""

import numpy as np

import dhmm
from benchmarks.harness import print_table, scratch
from benchmarks.word_boundaries import (
    CONDITIONS,
    HARD,
    UNTUNED_COLUMNS,
    timit_sentences,
    untuned_precision,
    words_in_textgrids,
    write_sentences,
)


def measured(model, sentences, condition, folder):
    corpus = write_sentences(sentences, folder / "in", condition)
    dhmm.align(model, corpus, folder / "out", workers=1)
    return untuned_precision(sentences, words_in_textgrids(sentences, folder / "out"))


def run(model="english"):
    sentences = timit_sentences()
    with scratch() as folder:
        rows = {
            condition: measured(model, sentences, condition, folder / str(number))
            for number, condition in enumerate(CONDITIONS)
        }
    rows["Mean of echo, white noise and babble"] = np.mean([rows[each] for each in HARD], axis=0)
    print_table(
        ["Audio", *UNTUNED_COLUMNS],
        ((name, *map(float, row)) for name, row in rows.items()),
    )
