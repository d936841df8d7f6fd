"""From a transcript as people write it to the keys that a lexicon is searched by.

A *token* is what stands between white space. A *key* is a folded word.
"""

import re
import unicodedata
from collections.abc import Container, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from dhmm.formats.annotations import NOISE, is_noise, is_punctuation, join_noises, noise_in

_PLAIN = str.maketrans(
    dict.fromkeys("’‘‛ʼ′´＇", "'")
    | dict.fromkeys("\u2010\u2011", "-")
    | dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060\ufeff", "")
)
_JOINT = re.compile(
    r"(?:[;!?…‒–—―、。，；：！？،؛؟।॥]|--+|\.\.+|(?<!\d)[,:/]|[,:/](?!\d))+[\"”’»)]*"
)
_HYPHEN = re.compile("[-\u2010\u2011_.]+")
_UNSPACED_SCRIPTS = ("CJK", "HIRAGANA", "KATAKANA", "THAI", "LAO", "KHMER", "MYANMAR")
_LONGEST_UNSPACED_WORD = 16  # characters
_MOST_KEPT_MARKS = 2  # at either end of a word, as in "'em" or "etc."


class Word(NamedTuple):
    """A word as the user spelled it, and its keys: one, or several for a compound."""

    spelling: str
    keys: tuple[str, ...]


def fold(word: str) -> str:
    """The key of a word: composed, case-folded, with straight apostrophes and plain hyphens."""
    if word.isascii():
        return word.lower()
    return unicodedata.normalize(
        "NFC", unicodedata.normalize("NFD", word.translate(_PLAIN)).casefold()
    )


def pieces(token: str, known: Container[str]) -> tuple[str, ...]:
    """The keys that a token stands for; none for pure punctuation.

    The whole token wins if it is ``known``. Otherwise it is split at commas and dashes, and
    punctuation is stripped. A hyphen splits only if some part is known, so that with nothing
    known the label ``turn-left`` stays one word. Keys that are not known are returned too.

    >>> pieces("“Well-known,welcome!”", {"well", "known"})
    ('well', 'known', 'welcome')
    """
    return tuple(key for word in _words_of(token, known) for key in word.keys)


def words_of(tokens: Sequence[str], known: Container[str]) -> list[Word]:
    """The words of a transcript, spelled as given. A noise of several tokens is one word."""
    return [word for token in join_noises(tokens) for word in _words_of(token, known)]


def _words_of(token: str, known: Container[str]) -> list[Word]:
    if (key := fold(token)) in known:
        return [Word(token, (key,))]
    if (noise := noise_in(token)) is not None:
        return [Word(token, (fold(noise),))]
    if (key := _stripped(token, known)) in known:
        return [Word(token, (key,))]
    cuts = {0, len(token), *(joint.end() for joint in _JOINT.finditer(token))}
    for noise_match in NOISE.finditer(token):
        cuts -= set(range(*noise_match.span()))
        cuts |= {0, *noise_match.span()}
    words: list[Word] = []
    opening = ""
    for start, end in pairwise(sorted(cuts)):
        part = token[start:end]
        key = fold(part) if is_noise(part) else _stripped(part, known)
        if key:
            words += _divided(opening + part, key, known)
            opening = ""
        elif words:
            words[-1] = words[-1]._replace(spelling=words[-1].spelling + part)
        else:
            opening += part
    return words


def _divided(spelling: str, key: str, known: Container[str]) -> list[Word]:
    """An unknown key as a compound, an elided article and its noun, or unspaced words."""
    if key in known or is_noise(key):
        return [Word(spelling, (key,))]
    parts = [part for raw in _HYPHEN.split(key) if (part := _stripped(raw, known))]
    if len(parts) > 1 and any(part in known for part in parts):
        return [Word(spelling, tuple(parts))]
    article, apostrophe, noun = key.partition("'")
    if len(noun) > 1 and article + apostrophe in known and noun in known:
        return [Word(spelling, (article + apostrophe, noun))]
    if key in spelling and unicodedata.name(key[0], "").startswith(_UNSPACED_SCRIPTS):
        parts = list(_longest_matches(key, known))
        before, _, after = spelling.partition(key)
        spellings = [before + parts[0], *parts[1:]]
        spellings[-1] += after
        return [Word(text, (part,)) for text, part in zip(spellings, parts, strict=True)]
    return [Word(spelling, (key,))]


def _longest_matches(text: str, known: Container[str]) -> Iterator[str]:
    """Known words, longest first from the left, and the stretches between them."""
    position = unknown_from = 0
    while position < len(text):
        ends = range(min(len(text), position + _LONGEST_UNSPACED_WORD), position, -1)
        end = next((end for end in ends if text[position:end] in known), None)
        if end is None:
            position += 1
            continue
        yield from filter(None, (text[unknown_from:position], text[position:end]))
        position = unknown_from = end
    if unknown_from < len(text):
        yield text[unknown_from:]


def _stripped(text: str, known: Container[str]) -> str:
    """The key of ``text`` without the marks at its ends, but for those of a known word."""
    start, end = 0, len(text)
    while start < end and is_punctuation(text[start]):
        start += 1
    while start < end and is_punctuation(text[end - 1]):
        end -= 1
    if start == end:
        return ""
    if start and text[start - 1] == "-" and text[start].isdigit():  # A minus sign.
        start -= 1
    for first in range(max(0, start - _MOST_KEPT_MARKS), start + 1):
        for last in range(min(len(text), end + _MOST_KEPT_MARKS), end - 1, -1):
            if (key := fold(text[first:last])) in known:
                return key
    return fold(text[start:end])
