"""Phone boundaries in languages that the model has never heard: ten of VoxAngeles."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import dhmm
from benchmarks import voxangeles
from benchmarks.harness import print_table, scratch
from benchmarks.voxangeles import REPORTED, errors_in, grids_of, write_corpus

_FOLDS = 2  # Each pooled model leaves out five of the ten, and has the other 24 languages.


def run(names: Sequence[str] = REPORTED) -> None:
    with scratch() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*too little to train")
        routes = {
            "Trained on the language alone, `--from none`": _alone(folder, names, "none"),
            "`english`": _aligned("english", folder / "english", names),
            "Trained on the language alone, from `english`": _alone(folder, names, None),
            "Pooled over other languages": _pooled(folder, names),
        }
        rows = ([name, *voxangeles.figures(list(errors))] for name, errors in routes.items())
        print_table(["Model", *voxangeles.COLUMNS], rows)


def _aligned(model: Path | str, folder: Path, names: Sequence[str]) -> Iterator:
    lexicon = write_corpus(folder / "corpus", grids := grids_of(names))
    dhmm.align(model, folder / "corpus", folder / "out", lexicon=lexicon, workers=1)
    yield from errors_in(folder / "out", grids)


def _alone(folder: Path, names: Sequence[str], start: str | None) -> Iterator:
    """With no times."""
    for name in names:
        own = folder / f"{name}-{start}"
        lexicon = write_corpus(own / "corpus", grids_of([name]))
        dhmm.train(own / "corpus", own / "model", lexicon=lexicon, start_from=start, workers=1)
        yield from _aligned(own / "model", own, [name])


def _pooled(folder: Path, names: Sequence[str]) -> Iterator:
    for fold in range(_FOLDS):
        own, unseen = folder / f"pooled-{fold}", names[fold::_FOLDS]
        grids = grids_of(name for name in voxangeles.languages() if name not in unseen)
        write_corpus(own / "others", grids, corrected=set(grids))
        dhmm.train(own / "others", own / "model", start_from="english", workers=1)
        yield from _aligned(own / "model", own, unseen)
