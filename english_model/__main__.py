"""Train teachers on clean speech, simulate copies, and train the built-in model on those."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import dhmm
from dhmm.corpus.reading import read_corpus
from dhmm.corpus.utterance import Utterance
from dhmm.models.model import Model
from dhmm.models.packaged_lexicon import packaged_file, without_pronunciations
from dhmm.models.sharing import credited
from dhmm.models.storage import load_model, save_shared_model, unpack_model
from dhmm.persistence import pack
from dhmm.store.store import Store
from english_model.copies import write_copies, write_manifest
from english_model.network import trained_network

CREDIT = "trained on LibriSpeech (Panayotov, Chen, Povey and Khudanpur), CC BY 4.0"

_HERE = Path(__file__).parent
_WINDOWS = 0.025, 0.015  # Teachers with two lengths of frame err differently.
_TEACHERS_SHARE = 4  # One utterance in so many is enough for monophones.
_PASSES = 2.0  # of the network over the copies
_LARGE_ARRAY, _BITS = 10_000, 8


def make_model(corpus: Path, out: Path, work: Path, *, workers: int | None = None) -> None:
    """A run that was stopped goes on from what is in ``work``."""
    copies, targets = simulated(corpus, work, workers)
    recipe, store, mixtures = _HERE / "english.toml", work / "store", work / "english"
    dhmm.features(copies, store, recipe=recipe, workers=workers)
    dhmm.train(store, mixtures, lexicon=packaged_file(), recipe=recipe, workers=workers)
    model = load_model(mixtures)
    with np.load(targets) as states:
        model = model.with_parts(trained_network(model, Store.open(store), states, passes=_PASSES))
    save_shared_model(_rounded(credited(without_pronunciations(model), CREDIT)), out)


def simulated(corpus: Path, work: Path, workers: int | None) -> tuple[Path, Path]:
    """The manifest of the copies, and the file of their states."""
    (work := work.resolve()).mkdir(parents=True, exist_ok=True)
    copies, targets = work / "copies.csv", work / "states.npz"
    if not copies.exists():
        utterances = list(read_corpus(corpus).utterances)
        teachers = _teachers(utterances[::_TEACHERS_SHARE], work, workers)
        write_copies(teachers, utterances, copies, targets)
    return copies, targets


def _teachers(utterances: Sequence[Utterance], work: Path, workers: int | None) -> list[Model]:
    rows = ((each.id, each.audio, each.speaker, " ".join(each.words or ())) for each in utterances)
    write_manifest(clean := work / "clean.csv", rows)
    teachers, text = [], (_HERE / "teacher.toml").read_text(encoding="utf-8")
    for window in _WINDOWS:
        model, recipe = work / f"teacher-{window}", work / f"teacher-{window}.toml"
        recipe.write_text(f"{text}frame_length = {window}\n", encoding="utf-8")
        dhmm.train(clean, model, lexicon=packaged_file(), recipe=recipe, workers=workers)
        teachers.append(load_model(model))
    return teachers


def _rounded(model: Model) -> Model:
    """Means, variances and a network's weights need few bits, and then compress to a quarter."""
    tree, arrays, _ = pack(model)
    for name, array in arrays.items():
        if array.dtype.kind == "f" and array.ndim > 1 and array.size >= _LARGE_ARRAY:
            fraction, exponent = np.frexp(array)
            arrays[name] = np.ldexp(np.rint(np.ldexp(fraction, _BITS)), exponent - _BITS)
    return unpack_model(tree, arrays)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m english_model", description=__doc__)
    parser.add_argument("corpus", type=Path, help="part of LibriSpeech, in any layout")
    parser.add_argument("out", type=Path, help="the model's .zip")
    parser.add_argument("--work", type=Path, default="build/english", help="for the copies")
    parser.add_argument("--workers", type=int)
    make_model(**vars(parser.parse_args()))


if __name__ == "__main__":
    main()
