"""Language models that are ready for a search: held in memory, or compiled into a file.

A compiled model travels to the workers as its location and its digest, and each maps it.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import IO, Any, Self, TypeAlias

import numpy as np

from dhmm import locations
from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.formats import array_files
from dhmm.formats.arpa import Arpa
from dhmm.formats.array_files import ArrayFile, Header
from dhmm.formats.text_blocks import read_through
from dhmm.kernels.search.ngrams import NgramTables
from dhmm.ngrams import keeping
from dhmm.ngrams.places import ByPlace, blocks_by_place, by_place
from dhmm.ngrams.space import Space
from dhmm.ngrams.tables import ngram_tables
from dhmm.persistence import digest

KIND = "ngrams"
_TABLES = ("first", "word", "score", "next_history", "backoff", "shorter")
_LOOK_AHEAD_FORMAT = 1  # Raise it with any change to what ``blocks_by_place`` gives.
_COPIED_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class HeldModel:
    """A small model. ``counts`` has the number of n-grams of each order."""

    words: tuple[str, ...]
    unigrams: Array  #: float32 [word]: log10 probabilities, as the ARPA file has them
    counts: tuple[int, ...]
    tables: NgramTables

    @classmethod
    def of(cls, arpa: Arpa, space: Space | None = None) -> Self:
        counts = tuple(len(ngrams.ids) for ngrams in arpa.orders)
        unigrams = arpa.orders[0].log10_probability.astype(np.float32)
        return cls(arpa.words, unigrams, counts, ngram_tables(arpa, space))

    @cached_property
    def digest(self) -> str:
        return digest(self.tables)

    def by_place(self, word_at: Array) -> ByPlace:
        """The tables of look-ahead, for a lexicon with these words at its places."""
        return by_place(self.tables, word_at)

    def write(self, path: str, source: dict[str, Any] | None = None) -> None:
        """Write the compiled form, with a record of the ARPA file that it was read from."""
        tables = self.tables
        about = {"kind": KIND, "counts": self.counts, "begin": tables.begin, "end": tables.end}
        words = np.frombuffer("\n".join(self.words).encode(), np.uint8)
        arrays = {"words": words, "unigrams": self.unigrams}
        arrays |= {name: getattr(tables, name) for name in _TABLES}
        array_files.write_arrays(path, about | {"source": source}, arrays)


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """A model in a file. One at a URL is fetched once on each machine."""

    location: str
    header: Header

    def __getstate__(self) -> dict[str, Any]:
        return {"location": self.location, "header": self.header}

    @cached_property
    def digest(self) -> str:
        """It follows from the arrays' checksums, and not from where the model came from."""
        return _digest(self.header)

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(self.header.about["counts"])

    @cached_property
    def words(self) -> tuple[str, ...]:
        return tuple(self._file.arrays["words"].tobytes().decode().split("\n"))

    @property
    def unigrams(self) -> Array:
        return self._file.arrays["unigrams"]

    @cached_property
    def tables(self) -> NgramTables:
        arrays, about = self._file.arrays, self.header.about
        named = {name: arrays[name] for name in _TABLES} | {"of_word": np.zeros(0, np.int32)}
        return NgramTables(**named, begin=about["begin"], end=about["end"])

    def by_place(self, word_at: Array) -> ByPlace:
        """The tables of look-ahead, which a machine makes once for each lexicon."""

        def write(path: str) -> None:
            first, pairs = blocks_by_place(self.tables, word_at, Space(os.path.dirname(path)))
            shapes: dict[str, Any] = {"first": (np.int32, len(first))}
            shapes |= {"place": (np.int32, int(first[-1])), "score": (np.float32, int(first[-1]))}

            def blocks() -> Iterator[tuple[str, Array]]:
                yield "first", first
                for pair in pairs:
                    yield from zip(("place", "score"), pair, strict=True)

            array_files.write_blocks(path, {"kind": "look-ahead"}, shapes, blocks())

        name = keeping.name_for(_LOOK_AHEAD_FORMAT, self.digest, word_at)
        return ByPlace(**keeping.kept(f"{name}.ahead", write).arrays)

    def copied_to(self, location: str) -> Self:
        """The same model, in a new file."""
        copy_file(self._file.path, location)
        return replace(self, location=location)

    @cached_property
    def _file(self) -> ArrayFile:
        if locations.is_remote(self.location):
            file = keeping.kept(f"{self.digest}.ngrams", self._fetch)
        else:
            file = keeping.map_checked(self.location)
        self._require_same(file.header)
        return file

    def _fetch(self, path: str) -> None:
        def save(file: IO[bytes]) -> None:
            locations.write_bytes(path, iter(lambda: file.read(_COPIED_AT_ONCE), b""), durable=True)

        read_through(self.location, save)
        try:
            self._require_same(array_files.map_arrays(path, verify=True, name=self.location).header)
        except InputError:
            os.unlink(path)
            raise

    def _require_same(self, header: Header) -> None:
        if _digest(header) != self.digest:
            cause = "this language model has changed since the job began"
            raise InputError(cause, file=self.location, remedy="Run the command again.")


NgramModel: TypeAlias = HeldModel | CompiledModel


def copy_file(path: str, location: str) -> None:
    """Copy a local file anywhere, so that a reader sees all of it or none."""
    if locations.is_remote(location):
        locations.request(location, lambda system, target: system.put_file(path, target))
        return
    with open(path, "rb") as file:
        locations.write_bytes(location, iter(lambda: file.read(_COPIED_AT_ONCE), b""), durable=True)
    keeping.vouch_for(location)


def _digest(header: Header) -> str:
    columns = [[name, column.length, column.crc32] for name, column in header.columns.items()]
    return digest([columns, header.about.get("begin"), header.about.get("end")])
