"""Back-off n-gram language models in the ARPA format."""

import math
import re
import warnings
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from gzip import compress

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import DhmmWarning, InputError
from dhmm.formats import limits
from dhmm.formats.text import read_lines
from dhmm.locations import Location, write_bytes

_COUNT = re.compile(r"ngram\s+(\d+)\s*=\s*(\d+)", re.IGNORECASE)
_SECTION = re.compile(r"\\(\d+)-grams:", re.IGNORECASE)
_SEPARATOR = re.compile(r"[ \t]+")
_REMEDY = "Copy or estimate the language model again."
_NEVER = -99.0  # the format's logarithm of zero


@dataclass(frozen=True)
class Ngrams:
    """The n-grams of one order, in the file's order."""

    ids: Array  # int32 [n, order], into Arpa.words
    log10_probability: Array  # float32 [n]
    log10_backoff: Array  # float32 [n], 0 where the file gives none


@dataclass(frozen=True)
class Arpa:
    """A language model. ``orders[0]`` holds the unigrams, and its row ``i`` is ``words[i]``."""

    words: tuple[str, ...]
    orders: tuple[Ngrams, ...]


def read_arpa(location: Location) -> Arpa:
    """Read a plain or gzipped model of any order."""
    lines = read_lines(location)
    counts, number, line = _header(lines, location)
    index: dict[str, int] = {}
    orders = []
    for order, (count, declared_at) in enumerate(counts, 1):
        section = _SECTION.fullmatch(line)
        present = section is not None and int(section[1]) == order
        if count and not present:
            cause = f"expected \\{order}-grams:, which line {declared_at} announces"
            raise InputError(cause, file=location, line=number, remedy=_REMEDY)
        ngrams, found, following = _section(lines if present else iter(()), order, index, location)
        if found != count:
            cause = f"the header announces {count:,} {order}-grams, but the file has {found:,}"
            raise InputError(cause, file=location, line=declared_at, remedy=_REMEDY)
        if present:
            number, line = following or (number, "\\end\\")
        orders.append(ngrams)
    if line.lower() != "\\end\\":
        cause = f"expected \\end\\ after the {len(counts)}-grams, found {line[:40]!r}"
        raise InputError(cause, file=location, line=number, remedy=_REMEDY)
    while len(orders) > 1 and not len(orders[-1].ids):
        orders.pop()
    return Arpa(tuple(index), tuple(orders))


def write_arpa(location: Location, model: Arpa) -> None:
    """Write a model, gzipped if the name ends in ``.gz``."""
    content = bytearray(b"\\data\\\n")
    for order, ngrams in enumerate(model.orders, 1):
        content += f"ngram {order}={len(ngrams.ids)}\n".encode()
    for order, ngrams in enumerate(model.orders, 1):
        content += f"\n\\{order}-grams:\n".encode()
        for start in range(0, len(ngrams.ids), 65536):
            block = slice(start, start + 65536)
            rows = zip(
                ngrams.ids[block].tolist(),
                np.maximum(ngrams.log10_probability[block], _NEVER).tolist(),
                np.maximum(ngrams.log10_backoff[block], _NEVER).tolist(),
                strict=True,
            )
            for ids, probability, backoff in rows:
                words = " ".join([model.words[i] for i in ids])
                weight = f"\t{backoff:.7g}" if backoff and order < len(model.orders) else ""
                content += f"{probability:.7g}\t{words}{weight}\n".encode()
    content += b"\n\\end\\\n"
    gzipped = str(location).endswith(".gz")
    write_bytes(location, compress(content, 6, mtime=0) if gzipped else bytes(content))


def _header(
    lines: Iterator[tuple[int, str]], location: Location
) -> tuple[list[tuple[int, int]], int, str]:
    """The count and line of each order, and the line that follows them."""
    start = next((number for number, line in lines if line.lower() == "\\data\\"), None)
    if start is None:
        cause = "there is no \\data\\ line, so this is not an ARPA language model"
        raise InputError(cause, file=location, remedy="Make one with: dhmm lm TEXT OUT.arpa")
    counts: list[tuple[int, int]] = []
    number, line = start, ""
    for number, line in lines:
        match = _COUNT.fullmatch(line)
        if not match or int(match[1]) != len(counts) + 1:
            break
        counts.append((int(match[2]), number))
    if not counts or not counts[0][0]:
        cause = "the header announces no words: it needs a line such as 'ngram 1=100'"
        raise InputError(cause, file=location, line=start, remedy=_REMEDY)
    if counts[0][0] > limits.VOCABULARY_WORDS:
        cause = f"the model has more than the limit of {limits.VOCABULARY_WORDS:,} words"
        raise InputError(cause, file=location, line=counts[0][1], remedy="Prune it.")
    return counts, number, line


def _section(
    lines: Iterator[tuple[int, str]], order: int, index: dict[str, int], location: Location
) -> tuple[Ngrams, int, tuple[int, str] | None]:
    """One order's n-grams, how many lines they took, and the next line. Unigrams fill ``index``."""
    ids, probabilities, backoffs = array("i"), array("f"), array("f")
    unusable = []
    following = None
    for number, line in lines:
        if line[0] == "\\":
            following = number, line
            break
        fields = line.split() if line.isascii() else _SEPARATOR.split(line)
        try:
            probability = float(fields[0])
            backoff = float(fields[-1]) if len(fields) == order + 2 else 0.0
        except ValueError:
            probability = backoff = math.nan
        if not (order < len(fields) <= order + 2 and probability < 1e-3 and backoff < math.inf):
            cause = f"{line[:60]!r} is not a {order}-gram"
            remedy = f"It needs a log10 probability, {order} word(s) and perhaps a back-off weight."
            raise InputError(cause, file=location, line=number, remedy=remedy)
        if order == 1:
            if fields[1] in index:
                unusable.append(number)
                continue
            index[fields[1]] = len(index)
        try:
            ids.extend([index[word] for word in fields[1 : order + 1]])
        except KeyError:
            unusable.append(number)
            continue
        probabilities.append(probability)
        backoffs.append(backoff)
    if unusable:
        fault = "repeats a word" if order == 1 else "has a word that is not among the 1-grams"
        message = f"{location}, line {unusable[0]}: {fault} (lines left out: {len(unusable)})"
        warnings.warn(message, DhmmWarning, stacklevel=3)
    ngrams = Ngrams(
        np.asarray(ids, np.int32).reshape(-1, order),
        np.clip(np.asarray(probabilities, np.float32), _NEVER, 0),
        np.maximum(np.asarray(backoffs, np.float32), _NEVER),
    )
    return ngrams, len(probabilities) + len(unusable), following
