import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dhmm.comparison.folds import speaker_folds
from dhmm.comparison.plots import png_files
from dhmm.comparison.results import Measures, Outcome, Results, Setting, Trial
from dhmm.comparison.tables import csv_files, dataset
from dhmm.errors import InputError

WORDS = ["$\\one$", "=two", "三"]
INGALE = [[9, 2, 1], [2, 8, 3], [0, 2, 10]]


@pytest.fixture(scope="module")
def results():
    trials = [
        Trial(f"{i}{j}{n}", WORDS[i], WORDS[j], 30.0 if i == j else -4.0)
        for (i, j), count in np.ndenumerate(INGALE)
        for n in range(count)
    ]
    return Results(
        Outcome(Setting("zki", 5, snr), fold, tuple(trials[fold::2]), 1.0, 0.1)
        for snr in (None, 10.0)
        for fold in (0, 1)
    )


@given(st.lists(st.integers(0, 1000), min_size=2, max_size=40), st.integers(2, 6))
def test_every_speaker_is_in_one_fold_and_no_fold_is_empty(sizes, count):
    speakers = {f"s{i}": size for i, size in enumerate(sizes)}
    folds = speaker_folds(speakers, min(count, len(sizes)), 0)
    assert sorted(name for fold in folds for name in fold) == sorted(speakers)
    totals = [sum(max(speakers[name], 1) for name in fold) for fold in folds]
    assert all(folds) and max(totals) - min(totals) <= max(*sizes, 1)


def test_one_speaker_cannot_be_divided():
    with pytest.raises(InputError, match="--test"):
        speaker_folds({"ann": 100}, None, 0)


def test_insertions_and_deletions_count_against_accuracy():
    pairs = [("a", "a"), ("b", "b"), ("a", "a"), (None, "b"), ("a", None)]
    assert Measures([Trial("u", *pair) for pair in pairs], ["a", "b"]).accuracy.value == 0.5


def test_the_dataset_holds_the_measures_of_all_folds(results):
    noisy = dataset(results).sel(recipe="zki", states=5, snr=10, bound="value")
    assert noisy.confusion.values.tolist() == INGALE
    assert noisy.hit_rate.values == pytest.approx([0.75, 0.62, 0.83], abs=0.005)
    assert noisy.false_alarm_rate.values == pytest.approx([2 / 25, 4 / 24, 4 / 25])
    assert (noisy.confidence_ratio == 30).all() and (noisy.error_ratio == 4).all()
    assert noisy.accuracy == pytest.approx(27 / 37)


def test_words_stay_text_in_tables_and_plots(results):
    rows = list(csv.DictReader(io.StringIO(csv_files(results)["words.csv"])))
    assert [row["word"] for row in rows[:3]] == ["$\\one$", "'=two", "三"]
    assert [row["snr"] for row in rows[::3]] == ["", "10.0"]
    pictures = png_files(results)
    assert len(pictures) == 4 and all(png.startswith(b"\x89PNG") for png in pictures.values())
