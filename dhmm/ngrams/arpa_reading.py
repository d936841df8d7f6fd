"""Reading an ARPA file as a stream. A kernel takes the plain lines of a long section."""

import math
import re
import warnings
from collections.abc import Iterator

import numpy as np

from dhmm import progress
from dhmm.arrays import Array
from dhmm.errors import DhmmWarning, InputError
from dhmm.formats import limits
from dhmm.formats.arpa import Arpa, Ngrams
from dhmm.formats.text_blocks import read_in_blocks
from dhmm.kernels.ngrams.parsing import WordIndex, parse_lines, word_index
from dhmm.kernels.ngrams.trie import NEVER
from dhmm.locations import Location
from dhmm.ngrams.space import Space, array_in

_COUNT = re.compile(r"ngram\s+(\d+)\s*=\s*(\d+)", re.IGNORECASE)
_SECTION = re.compile(r"\\(\d+)-grams:", re.IGNORECASE)
_SEPARATOR = re.compile(r"[ \t]+")
_REMEDY = "Copy or estimate the language model again."
_ROWS = 1 << 16  # parsed at a time; a shorter section is not worth the kernel's compiling


def read_arpa(location: Location, space: Space | None = None) -> Arpa:
    """Read a plain or gzipped model of any order."""
    return read_in_blocks(
        location, lambda blocks: _model(_Lines(blocks, location), space or Space())
    )


class _Lines:
    """A place in the file. ``line`` is the last that was taken, and is empty past the end."""

    def __init__(self, blocks: Iterator[bytes], location: Location) -> None:
        self.location, self.number, self.line = location, 0, ""
        self._blocks, self._block, self._at = blocks, b"", 0

    def take(self) -> str:
        """The next line that is not blank, stripped."""
        self.line = ""
        while not self.line and self._has_more():
            stop = self._block.index(b"\n", self._at) + 1
            self.line, self._at = self._block[self._at : stop].decode().strip(), stop
            self.number += 1
        return self.line

    def take_plain(self, index: WordIndex, *rows: Array) -> int:
        """Parse as many lines as the kernel can, and give their number."""
        if not self._has_more():
            return 0
        count, self._at = parse_lines(np.frombuffer(self._block, np.uint8), self._at, index, *rows)
        self.number += count
        return count

    def error(self, cause: str, line: int | None = None, remedy: str = _REMEDY) -> InputError:
        return InputError(cause, file=self.location, line=line or self.number, remedy=remedy)

    def _has_more(self) -> bool:
        if self._at == len(self._block):
            self._block, self._at = next(self._blocks, b""), 0
        return bool(self._block)


def _model(lines: _Lines, space: Space) -> Arpa:
    counts = _header(lines)
    index: dict[str, int] = {}
    orders = []
    total = sum(count for count, _ in counts)
    with progress.bar(f"Reading {lines.location}", total, patience=2.0) as bar:
        for order, (count, declared_at) in enumerate(counts, 1):
            section, heading = _Section(order, index, space), _SECTION.fullmatch(lines.line)
            if heading and int(heading[1]) == order:
                section.read(lines, count, bar)
            elif count:
                cause = f"expected \\{order}-grams:, which line {declared_at} announces"
                raise lines.error(_perhaps_cut_off(cause, lines))
            if section.found != count:
                cause = f"announces {count:,} {order}-grams, but the file has {section.found:,}"
                raise lines.error(_perhaps_cut_off(f"the header {cause}", lines), declared_at)
            orders.append(section.ngrams())
    if not lines.line:
        message = f"{lines.location}: there is no \\end\\, so its last line may be cut off"
        warnings.warn(message, DhmmWarning, stacklevel=2)
    elif lines.line.lower() != "\\end\\":
        cause = f"expected \\end\\ after the {len(counts)}-grams, found {lines.line[:40]!r}"
        raise lines.error(cause)
    lines.take()  # Only at the end of a gzip file is its checksum compared.
    while len(orders) > 1 and not len(orders[-1].ids):
        orders.pop()
    return Arpa(tuple(index), tuple(orders))


def _perhaps_cut_off(cause: str, lines: _Lines) -> str:
    return cause if lines.line else f"{cause}: it is cut off"


def _header(lines: _Lines) -> list[tuple[int, int]]:
    """The count and the line of each order."""
    while lines.take().lower() != "\\data\\":
        if not lines.line:
            cause = "there is no \\data\\ line, so this is not an ARPA language model"
            remedy = "Make one with: dhmm lm TEXT OUT.arpa"
            raise InputError(cause, file=lines.location, remedy=remedy)
    start = lines.number
    counts: list[tuple[int, int]] = []
    while (match := _COUNT.fullmatch(lines.take())) and int(match[1]) == len(counts) + 1:
        counts.append((int(match[2]), lines.number))
    if not counts or not counts[0][0]:
        cause = "the header announces no words: it needs a line such as 'ngram 1=100'"
        raise lines.error(cause, start)
    if counts[0][0] > limits.VOCABULARY_WORDS:
        cause = f"the model has more than the limit of {limits.VOCABULARY_WORDS:,} words"
        raise lines.error(cause, counts[0][1], "Prune it.")
    if sum(count for count, _ in counts) > limits.NGRAMS:
        cause = f"the model has more than the limit of {limits.NGRAMS:,} n-grams"
        raise lines.error(cause, max(counts)[1], "Prune it.")
    return counts


class _Section:
    """One order's n-grams. Unigrams fill ``index``. ``found`` counts lines, usable or not."""

    def __init__(self, order: int, index: dict[str, int], space: Space) -> None:
        self.found = 0
        self._order, self._index = order, index
        self._files = [space.new_file() for _ in range(3)]
        self._ids = np.empty((_ROWS, order), np.int32)
        self._probability, self._backoff = np.empty((2, _ROWS), np.float32)
        self._size = 0

    def read(self, lines: _Lines, count: int, bar: progress.Bar) -> None:
        """Up to the next heading, or the end of the file."""
        is_long = self._order > 1 and count > _ROWS
        words = word_index([word.encode() for word in self._index]) if is_long else None
        first_unusable = n_unusable = 0
        while True:
            if words is not None:
                rest = (column[self._size :] for column in self._columns())
                self._size += lines.take_plain(words, *rest)
            if self._size == _ROWS:
                self._flush(bar)
            if not lines.take() or lines.line[0] == "\\":
                break
            if not self._add(lines):
                first_unusable = first_unusable or lines.number
                n_unusable += 1
        self._flush(bar)
        self.found += n_unusable
        if n_unusable and self.found == count:
            fault = "has a word that is not among the 1-grams"
            fault = "repeats a word" if self._order == 1 else fault
            message = f"line {first_unusable}: {fault} (lines left out: {n_unusable})"
            warnings.warn(f"{lines.location}, {message}", DhmmWarning, stacklevel=2)

    def ngrams(self) -> Ngrams:
        ids, probability, backoff = map(array_in, self._files, (np.int32, np.float32, np.float32))
        return Ngrams(ids.reshape(-1, self._order), probability, backoff)

    def _columns(self) -> tuple[Array, Array, Array]:
        return self._ids, self._probability, self._backoff

    def _add(self, lines: _Lines) -> bool:
        """Parse the line that was taken last. Gives whether it is usable."""
        line, order, index = lines.line, self._order, self._index
        fields = line.split() if line.isascii() else _SEPARATOR.split(line)
        try:
            probability = float(fields[0])
            backoff = float(fields[-1]) if len(fields) == order + 2 else 0.0
        except ValueError:
            probability = backoff = math.nan
        if not (order < len(fields) <= order + 2 and probability < 1e-3 and backoff < math.inf):
            cause, number = f"{line[:60]!r} is not a {order}-gram", lines.number
            if not lines.take():
                raise lines.error(_perhaps_cut_off(cause, lines), number)
            remedy = f"It needs a log10 probability, {order} word(s) and perhaps a back-off weight."
            raise lines.error(cause, number, remedy)
        if order == 1:
            if fields[1] in index:
                return False
            index[fields[1]] = len(index)
        try:
            self._ids[self._size] = [index[word] for word in fields[1 : order + 1]]
        except KeyError:
            return False
        self._probability[self._size] = max(probability, NEVER)
        self._backoff[self._size] = max(backoff, NEVER)
        self._size += 1
        return True

    def _flush(self, bar: progress.Bar) -> None:
        ids, probability, backoff = (column[: self._size] for column in self._columns())
        columns = ids, np.clip(probability, NEVER, 0), np.maximum(backoff, NEVER)
        for file, column in zip(self._files, columns, strict=True):
            file.write(column.tobytes())
        bar.advance(self._size)
        self.found, self._size = self.found + self._size, 0
