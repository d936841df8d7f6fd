"""What correcting half of a language's files does for the other half: ten of VoxAngeles."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import dhmm
from benchmarks import voxangeles
from benchmarks.harness import print_table, scratch
from benchmarks.voxangeles import REPORTED, errors_in, grids_of, write_corpus


def run(names: Sequence[str] = REPORTED) -> None:
    """Every second file is corrected, and then every other, so each is measured once."""
    errors = defaultdict(list)
    with scratch() as folder:
        lexicon = write_corpus(folder / "all", grids := grids_of(names))
        dhmm.align("english", folder / "all", folder / "out", lexicon=lexicon, workers=1)
        errors["`english`"] = errors_in(folder / "out", grids)
        for name in names:
            grids = grids_of([name])
            out = _adapted(folder / name, grids, [])
            errors["Adapted, with no corrections"] += errors_in(out, grids)
            for half in (0, 1):
                corrected, others = grids[half::2], grids[1 - half :: 2]
                out = _adapted(folder / f"{name}-{half}", grids, corrected)
                errors["Adapted, with the other half corrected"] += errors_in(out, others)
                errors["The corrected files themselves"] += errors_in(out, corrected)
    rows = ([name, *voxangeles.figures(found)] for name, found in errors.items())
    print_table(["Model", *voxangeles.COLUMNS], rows)


def _adapted(folder: Path, grids: Sequence[Path], corrected: Sequence[Path]) -> Path:
    """The folder of their alignment by ``english``, once it is adapted to them."""
    corpus, model, out = folder / "corpus", folder / "model", folder / "out"
    lexicon = write_corpus(corpus, grids, corrected)
    dhmm.adapt("english", corpus, model, lexicon=lexicon, workers=1)
    dhmm.align(model, corpus, out, workers=1)
    return out
