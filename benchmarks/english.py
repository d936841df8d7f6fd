"""The built-in model's word boundaries on TIMIT: clean, in echo and noise, and at 8 kHz."""

import numpy as np

import dhmm
from benchmarks.harness import print_table, scratch
from benchmarks.word_boundaries import (
    COLUMNS,
    CONDITIONS,
    HARD,
    precision,
    timit_sentences,
    tuning_speakers,
    words_in_textgrids,
    write_sentences,
)


def measured(model, sentences, condition, folder):
    """``COLUMNS`` on the speakers that no setting was chosen on; then the mean error on all."""
    corpus = write_sentences(sentences, folder / "in", condition)
    dhmm.align(model, corpus, folder / "out", workers=1)
    found, tuned = words_in_textgrids(sentences, folder / "out"), tuning_speakers(sentences)
    fresh = [each for each in sentences if each.speaker not in tuned]
    return *precision(fresh, found), precision(sentences, found)[0]


def run(model="english"):
    sentences = timit_sentences()
    with scratch() as folder:
        rows = {
            condition: measured(model, sentences, condition, folder / str(number))
            for number, condition in enumerate(CONDITIONS)
        }
    rows["Mean of echo, white noise and babble"] = np.mean([rows[each] for each in HARD], axis=0)
    print_table(
        ["Audio", *COLUMNS, "Mean error of all 12 speakers, ms"],
        ((name, *map(float, row)) for name, row in rows.items()),
    )
