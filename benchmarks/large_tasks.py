"""The two tasks with real vocabularies, as their protocols define them."""

from pathlib import Path
from typing import NamedTuple

import dhmm
from benchmarks import harness

NAMES = ("speechocean", "librispeech-4h")
_COMMONEST_WORDS = 20_000


class LargeTask(NamedTuple):
    """Two manifests, the lexicon to train with, and the trigram to decode with."""

    name: str
    train: Path
    test: Path
    lexicon: Path
    lm: Path


def large_task(name: str, folder: Path) -> LargeTask:
    """One of ``NAMES``. Its trigram is estimated into ``folder``, unless it is there already."""
    corpus, lm = harness.corpus_folder(name), folder / f"{name}.arpa"
    train = corpus / "train.csv"
    if name == "speechocean":
        lexicon, texts, limits = corpus / "lexicon.txt", [train], {}
    else:
        lexicon, texts = harness.CMUDICT, [corpus / "english-text.txt.gz", train]
        limits = {"max_words": _COMMONEST_WORDS, "vocabulary": train}
    if not lm.exists():
        dhmm.lm(texts, lm, lexicon=lexicon, **limits)
    return LargeTask(name, train, corpus / "test.csv", lexicon, lm)
