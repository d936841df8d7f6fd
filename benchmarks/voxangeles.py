"""VoxAngeles as corpora with a lexicon, and the errors of an alignment of it."""

import shutil
from collections.abc import Container, Iterable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.harness import corpus_folder
from dhmm.formats.intervals import Interval
from dhmm.formats.textgrid import read_textgrid, textgrid_text

#: No setting of the aligner or of the built-in model was chosen on these.
REPORTED = ("ben", "bhk", "cji", "deg", "fub", "gwx", "kri", "lad", "run", "tzm")
COLUMNS = ("Mean error, ms", "Median", "Within 20 ms, %", "Words that lose a phone")

_LETTERS = str.maketrans("0123456789-", "abcdefghijx")


def languages() -> list[str]:
    return sorted(path.name for path in corpus_folder("voxangeles").iterdir() if path.is_dir())


def grids_of(names: Iterable[str]) -> list[Path]:
    root = corpus_folder("voxangeles")
    return [grid for name in names for grid in sorted((root / name).glob("*.TextGrid"))]


def marked_phones(grid: Path) -> tuple[Interval, ...]:
    tiers = read_textgrid(grid)
    return tiers.get("phones") or tiers["phone"]


def write_corpus(folder: Path, grids: Sequence[Path], corrected: Container[Path] = ()) -> Path:
    """Only the ``corrected`` files have times. Returns the lexicon, in which each file has a word
    of its own, since words that are written alike are not always said alike."""
    lines = []
    for grid in grids:
        audio = folder / grid.parent.name / f"{grid.stem}.opus"
        audio.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(grid.with_suffix(".opus"), audio)
        word, phones = grid.stem.translate(_LETTERS), marked_phones(grid)
        lines.append(f"{word}\t{' '.join(each.label for each in phones)}\n")
        if grid in corrected:
            tiers = {"words": [Interval(phones[0].start, phones[-1].end, word)], "phones": phones}
            audio.with_suffix(".TextGrid").write_text(textgrid_text(tiers, 0), encoding="utf-8")
        else:
            audio.with_suffix(".txt").write_text(word, encoding="utf-8")
    lexicon = folder.with_suffix(".dict")
    lexicon.write_text("".join(lines), encoding="utf-8")
    return lexicon


def errors_in(out: Path, grids: Iterable[Path]) -> list[np.ndarray | None]:
    """For each word, the ms that its phones' starts and its end are off; None if it lacks one."""

    def edges(phones: Sequence[Interval]) -> np.ndarray:
        return np.array([*(each.start for each in phones), phones[-1].end])

    errors = []
    for grid in grids:
        file, marked = out / grid.parent.name / grid.name, marked_phones(grid)
        found = read_textgrid(file)["phones"] if file.exists() else ()
        found = [each for each in found if each.label != "spn"]
        is_whole = [each.label for each in found] == [each.label for each in marked]
        errors.append(1000 * np.abs(edges(found) - edges(marked)) if is_whole else None)
    return errors


def figures(errors: Sequence[np.ndarray | None]) -> list[object]:
    """As ``COLUMNS``."""
    pooled = np.concatenate([each for each in errors if each is not None])
    lost = f"{sum(each is None for each in errors)} of {len(errors)}"
    return [pooled.mean(), np.median(pooled), 100 * np.mean(pooled <= 20), lost]
