"""Errors on AN4 after each step of the recipe auto, and on LibriSpeech from mono to auto."""

import warnings
from pathlib import Path

import dhmm
from benchmarks.harness import (
    AN4_LEXICON,
    AN4_LM,
    CMUDICT,
    Split,
    an4,
    librispeech_held_out,
    print_table,
    scratch,
)
from benchmarks.recognisers import cmudict_recogniser, trained
from dhmm.corpus.reading import read_corpus
from dhmm.formats.lexicon import read_lexicon
from dhmm.graphs.lexicon import unstressed
from dhmm.training.recipe import recipe_text

#: Each system, the stage of auto before which it stands, and Kaldi's word errors.
SYSTEMS = [("Triphones", "lda", 9.1), ("LDA and MLLT", "sat", 10.0)]


def auto_until(stage: str, file: Path) -> Path:
    """The recipe auto, cut short, with its tuning and its last passes."""
    lines = recipe_text("auto").splitlines()
    first, last = (next(i for i, x in enumerate(lines) if f'"{s}"' in x) for s in (stage, "tune"))
    ending = [line for line in lines[last:] if '"sat"' not in line]
    file.write_text("\n".join(lines[:first] + ending))
    return file


def an4_errors(recipe: str | Path, folder: Path) -> list[object]:
    split, name = an4(), Path(recipe).stem
    dhmm.features(split.train, folder / "store")
    info = dhmm.train(folder / "store", folder / name, lexicon=AN4_LEXICON, recipe=recipe)
    dhmm.decode(folder / name, split.test, folder / f"{name}-out", lm=AN4_LM)
    found = dhmm.score(split.test, folder / f"{name}-out" / "text")
    return [info.states, info.components, f"{found.error_rate:.1f}"]


def phone_errors(model: Path, split: Split, out: Path) -> float:
    """Against each word's first pronunciation, less stress, where CMUdict has every word."""
    spoken: dict[str, tuple[str, ...]] = {}
    for entry in read_lexicon(CMUDICT):
        spoken.setdefault(entry.word.lower(), entry.phones)
    said = {
        each.id: [unstressed(phone) for word in each.words for phone in spoken[word.lower()]]
        for each in read_corpus(split.test).utterances
        if all(word.lower() in spoken for word in each.words)
    }
    dhmm.decode(model, split.test, out, grammar="phones")
    rows = map(str.split, (out / "text").read_text().splitlines())
    heard = {id: list(map(unstressed, phones)) for id, *phones in rows if id in said}
    return dhmm.score(said, heard, exact=True).error_rate


def librispeech(folder: Path) -> list[list[object]]:
    split, rows = librispeech_held_out(folder), []
    auto = cmudict_recogniser(folder, every=6)
    mono = trained(split.train, folder / "librispeech-mono", CMUDICT, "mono")
    for recipe, model in (("mono", mono), ("auto", auto.model)):
        dhmm.decode(model, auto.test, folder / f"{recipe}-words", lm=auto.lm)
        words = dhmm.score(auto.test, folder / f"{recipe}-words" / "text").error_rate
        rows.append([recipe, phone_errors(model, split, folder / f"{recipe}-phones"), words])
    return rows


def run() -> None:
    warnings.simplefilter("ignore", dhmm.DhmmWarning)
    with scratch() as folder:
        recipes = [(n, auto_until(stage, folder / f"{stage}.toml"), k) for n, stage, k in SYSTEMS]
        recipes = [("Recipe `mono`", "mono", 12.6), *recipes, ("Recipe `auto`", "auto", 5.7)]
        print_table(
            ["AN4", "Tied states", "Gaussians", "Word errors, %", "Kaldi, %"],
            [[name, *an4_errors(recipe, folder), kaldi] for name, recipe, kaldi in recipes],
        )
        print_table(["LibriSpeech", "Phone errors, %", "Word errors, %"], librispeech(folder))
