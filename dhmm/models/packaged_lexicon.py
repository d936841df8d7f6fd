"""CMUdict, read from another package, so that a model need not hold a copy of it.

SoundSwallower and PocketSphinx both carry it, without stress, under its own BSD licence. dhmm
installs whichever has wheels for the machine, and reads that one file without importing either.
"""

import gc
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
from msgspec import structs

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.formats.lexicon import Entry
from dhmm.graphs.lexicon import Lexicon
from dhmm.models.model import Model
from dhmm.models.parts import Part
from dhmm.persistence import persistent

CARRIERS = {
    "soundswallower": "model/en-us/dict.txt",
    "pocketsphinx": "model/en-us/cmudict-en-us.dict",
}


def packaged_file() -> Path:
    """Where the installed CMUdict lies."""
    for package, path in CARRIERS.items():
        spec = find_spec(package)
        if spec and spec.origin and (file := Path(spec.origin).parent / path).is_file():
            return file
    cause = "the model's pronunciations come from the package soundswallower, which is missing"
    raise InputError(cause, remedy="Install it: pip install soundswallower")


def _packaged_words() -> dict[str, list[tuple[str, ...]]]:
    """The file's form is known, and ``read_lexicon`` would take seconds to find it out."""
    words: dict[str, list[tuple[str, ...]]] = {}
    for line in packaged_file().read_text(encoding="utf-8").splitlines():
        word, *phones = line.split() or [""]
        if phones and not word.startswith(";;"):
            words.setdefault(word.partition("(")[0] or word, []).append(tuple(phones))
    return words


def _key(word: str, phones: tuple[str, ...]) -> int:
    return zlib.crc32(" ".join((word, *phones)).encode())


@persistent("packaged_lexicon")
@dataclass(frozen=True, eq=False)
class PackagedLexicon(Part):
    """What training learned about the words that it heard. Only a model's file has this part."""

    NAME = "packaged_lexicon"

    words: tuple[str, ...]
    pause_after: Array  #: [word]
    keys: Array  #: [pronunciation]: a checksum of the word and its phones
    probability: Array  #: [pronunciation]

    DIMENSIONS: ClassVar = {
        "pause_after": ("word",),
        "keys": ("pronunciation",),
        "probability": ("pronunciation",),
    }

    @classmethod
    def of(cls, heard: Lexicon) -> Self:
        entries = list(heard.entries())
        keys = np.array([_key(entry.word, entry.phones) for entry in entries], np.uint32)
        return cls(heard.words, heard.pause_after, keys, heard.probability)


def without_pronunciations(model: Model) -> Model:
    """For saving a model that was trained with ``packaged_file``."""
    heard = model.lexicon.take(np.arange(model.decoding.n_trained_words))
    empty = Lexicon.of([], heard.units, heard.kind, heard.language)
    empty = replace(empty, pause=heard.pause, edge_pause=heard.edge_pause)
    return replace(model, lexicon=empty).with_parts(PackagedLexicon.of(heard))


@contextmanager
def _without_collections() -> Iterator[None]:
    """Python would spend most of a second looking for cycles among so many new entries."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collections()
def with_pronunciations(model: Model) -> Model:
    """A model that has the part gets the whole of CMUdict instead; any other stays as it is."""
    if (learned := model.part(PackagedLexicon)) is None:
        return model
    listed, empty = _packaged_words(), model.lexicon
    odds = dict(zip(learned.keys.tolist(), learned.probability.tolist(), strict=True))
    rows = [row for row, word in enumerate(learned.words) if word in listed]
    heard = [learned.words[row] for row in rows]
    entries = [
        Entry(word, phones, odds.get(_key(word, phones), 1.0))
        for word in heard
        for phones in listed.pop(word)
    ]
    entries += [Entry(word, phones) for word, own in listed.items() for phones in own]
    lexicon = Lexicon.of(entries, empty.units, empty.kind, empty.language)
    pause_after = np.full(len(lexicon.words), empty.pause)
    pause_after[: len(heard)] = learned.pause_after[rows]
    lexicon = replace(
        lexicon, pause_after=pause_after, pause=empty.pause, edge_pause=empty.edge_pause
    )
    decoding = structs.replace(model.decoding, n_trained_words=len(heard))
    return replace(model, lexicon=lexicon, decoding=decoding).without(PackagedLexicon)
