"""The plain lines of an ARPA file, from its bytes. Any other line is left to the caller."""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.kernels.compiler import kernel, leaf

_TAB, _NEWLINE, _SPACE, _MINUS, _POINT, _ZERO = b"\t\n -.0"
_MOST_DIGITS = 18  # that an int64 holds
_FNV_PRIME = np.uint64(0x100000001B3)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2 ** 64 over the golden ratio, which mixes the bits


class WordIndex(NamedTuple):
    """A hash table of words, with linear probing."""

    letters: Array  #: uint8: the words, end to end
    first: Array  #: int64 [word + 1]
    slots: Array  #: int32 [a power of two]: a word, or -1


def word_index(words: list[bytes]) -> WordIndex:
    """Of distinct words."""
    letters = np.frombuffer(bytearray().join(words), np.uint8)
    slots = np.full(4 << len(words).bit_length(), -1, np.int32)
    index = WordIndex(letters, offsets_of([len(word) for word in words]), slots)
    _fill(index)
    return index


@kernel
def _fill(index: WordIndex) -> None:
    for word in range(len(index.first) - 1):
        index.slots[_slot(index, index.letters, index.first[word], index.first[word + 1])] = word


@leaf
def _slot(index: WordIndex, text: Array, begin: int, stop: int) -> np.uintp:
    """Where the word ``text[begin:stop]`` is, or the empty slot where it would go."""
    code, mask = np.uint64(0), np.uintp(len(index.slots) - 1)
    for at in range(begin, stop):
        code = (code ^ np.uint64(text[np.uintp(at)])) * _FNV_PRIME
    slot = np.uintp(code * _GOLDEN >> np.uint64(32)) & mask
    while index.slots[slot] >= 0:
        word = np.uintp(index.slots[slot])
        own, at = index.first[word], begin
        if index.first[word + np.uintp(1)] - own == stop - begin:
            while at < stop and text[np.uintp(at)] == index.letters[np.uintp(own + at - begin)]:
                at += 1
            if at == stop:
                break
        slot = (slot + np.uintp(1)) & mask
    return slot


@leaf
def _field(text: Array, at: int) -> tuple[int, int]:
    """The start and the stop of the line's next field, which is empty at the line's end."""
    while text[np.uintp(at)] == _SPACE or text[np.uintp(at)] == _TAB:
        at += 1
    stop = at
    while text[np.uintp(stop)] > _SPACE:
        stop += 1
    return at, stop


@leaf
def _decimal(text: Array, begin: int, stop: int) -> float:
    """A number such as -1.25, or NaN if it is written in any other way."""
    is_negative = text[np.uintp(begin)] == _MINUS
    digits, n_digits, divisor, after_point = 0, 0, 1, False
    for at in range(begin + is_negative, stop):
        digit = text[np.uintp(at)] - _ZERO
        if 0 <= digit <= 9:
            digits = 10 * digits + digit
            n_digits += 1
            divisor *= 10 if after_point else 1
        elif text[np.uintp(at)] == _POINT and not after_point:
            after_point = True
        else:
            return np.nan
    if not 0 < n_digits <= _MOST_DIGITS:
        return np.nan
    return -(digits / divisor) if is_negative else digits / divisor


@kernel
def parse_lines(
    text: Array, at: int, index: WordIndex, ids: Array, probability: Array, backoff: Array
) -> tuple[int, int]:
    """Fill rows from ``text[at:]``, which ends with a line break, until a line is not plain.

    Gives the number of rows, and the place where it stopped.
    """
    for row in range(len(ids)):
        if at == len(text):
            return row, at
        begin, stop = _field(text, at)
        probability[row] = number = _decimal(text, begin, stop)
        if not number <= 0:
            return row, at
        for column in range(ids.shape[1]):
            begin, stop = _field(text, stop)
            ids[row, column] = word = index.slots[_slot(index, text, begin, stop)]
            if word < 0:
                return row, at
        begin, stop = _field(text, stop)
        backoff[row] = number = _decimal(text, begin, stop) if stop > begin else 0.0
        begin = _field(text, stop)[0]
        if np.isnan(number) or text[np.uintp(begin)] != _NEWLINE:
            return row, at
        at = begin + 1
    return len(ids), at
