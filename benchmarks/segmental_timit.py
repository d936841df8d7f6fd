"""Phone recognition, classification and alignment on the TIMIT sample, over its four folds."""

from collections.abc import Sequence
from pathlib import Path

import dhmm
from benchmarks.harness import Split, print_table, scratch, timit_folds
from dhmm.corpus.reading import read_corpus
from dhmm.formats.ctm import ctm_lines
from dhmm.scoring.summary import Score

#: For each recipe, the searches that are compared. ``align`` is the command of that name.
SEARCHES = {
    "segmental": ("exact", "viterbi", "beam", "known", "classify", "align"),
    "segmental-thesis": ("thesis", "exact", "classify", "align"),
}


def measure(folder: Path, folds: Sequence[Split], recipe: str) -> dict[str, Score]:
    """The score of each search, over the test sets of all folds together."""
    said, found = "", dict.fromkeys(SEARCHES[recipe], "")
    for name, train, test in folds:
        model = folder / f"{recipe}-{name}"
        dhmm.train(train, model, recipe=recipe, workers=1)
        said += "".join(ctm_lines(u.recording, u.phones) for u in read_corpus(test).utterances)
        for search in found:
            out = folder / f"{recipe}-{name}-{search}"
            if search == "align":
                dhmm.align(model, test, out, workers=1)
            else:
                dhmm.decode(model, test, out, grammar="phones", search=search, workers=1)
            found[search] += (out / "phones.ctm").read_text(encoding="utf-8")
    for name, lines in {"said": said, **found}.items():
        (folder / f"{name}-phones.ctm").write_text(lines, encoding="utf-8")
    files = {search: folder / f"{search}-phones.ctm" for search in found}
    return {search: dhmm.score(folder / "said-phones.ctm", file) for search, file in files.items()}


def run() -> None:
    with scratch() as folder:
        folds = timit_folds(folder)
        scores = {recipe: measure(folder, folds, recipe) for recipe in SEARCHES}
    print_table(
        ["Recipe", "Search", "Phone errors, %", "Frames right, %", "Segments right, %"],
        [
            [recipe, search, score.error_rate, score.frame_accuracy, score.segment_accuracy]
            for recipe, by_search in scores.items()
            for search, score in by_search.items()
            if search != "align"
        ],
    )
    print_table(
        ["Recipe", "Mean error, ms", "Within 10 ms, %", "Within 20 ms, %", "Within 50 ms, %"],
        [
            [recipe, errors.mean_ms, errors.within_10_ms, errors.within_20_ms, errors.within_50_ms]
            for recipe, by_search in scores.items()
            for errors in [by_search["align"].boundaries]
        ],
    )
