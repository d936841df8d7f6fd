"""From a transcript's tokens to the words of a lexicon. The lexicon decides what a token is.

A *token* is what stands between white space. A *key* is what a lexicon is searched by: a word as
it is listed, or folded. A token is, in this order of preference,

1. the longest listed word in it that leaves only punctuation over;
2. a pause, a noise or a fragment, by the conventions of transcribers;
3. divided so that listed words cover as many of its letters as they can, and are few.

A corpus is read twice: with the whole lexicon, to learn which words it needs, and then with only
those and the guesses for the rest. Leaving out words that lost changes no winner, so both agree.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import Literal, NamedTuple, Self

from dhmm.text import conventions
from dhmm.text.characters import fold, is_combining, is_punctuation, is_unspaced
from dhmm.text.covering import Part, Span, cover
from dhmm.text.numbers import readings

# These may stand inside a word. Any other punctuation parts two words.
_INNER_MARKS = frozenset(
    "'’‘‛′´＇`\"-\u2010\u2011_.·*^~|\\()[]{}<>׳״־՛՜՞՚\u00ad\u200c\u200d\u200e\u200f\u2060\ufeff"
)
_BETWEEN_DIGITS = frozenset(",:/٫٬")
_HYPHENS = frozenset("-\u2010\u2011_.־")
_DECORATION = re.compile(r"(?<=[^\W\d])[:()՛՜՞·]+(?=[^\W\d])")  # as in "ye:s" and "be(cau)se"
_JOINING_HYPHEN = re.compile(r"[-.](?=[^\W\d])")  # as in "co-operate" and "U.S.A"
_MINUS = re.compile(r"(?<![\w-])[-−]\d")
_ATOM = re.compile(r"(?:^[-−])?\d+(?:[.,:/٫٬]\d+)*|x+|.", re.DOTALL)
_MOST_KEPT_MARKS = 6  # at either end of a word
_USUAL_ENDING = 50  # entries


class Word(NamedTuple):
    """A stretch of a transcript as the user spelled it, and its keys: several for a compound.

    A ``mark`` is punctuation, a pause or a time stamp. It takes no time, and has no keys.
    """

    spelling: str
    keys: tuple[str, ...]
    kind: Literal["word", "noise", "fragment", "mark"] = "word"


@dataclass(frozen=True)
class Tokeniser:
    """Reads transcripts against the keys that are ``known``.

    ``language`` gives the pairs of letter case, and ``letters`` the marks that count as letters.
    With ``reads_numbers``, a number that the language can say counts as listed.
    """

    known: Collection[str] = ()
    language: str = ""
    letters: str = ""
    reads_numbers: bool = False

    @classmethod
    def of(cls, words: Iterable[str], language: str = "", letters: str = "") -> Self:
        """For the first reading of a corpus, with all the words of a lexicon."""
        known = set(words)
        known |= {fold(word, language) for word in known}
        return cls(known, language, letters, reads_numbers=bool(language))

    def words(self, tokens: Sequence[str]) -> list[Word]:
        """What takes time in a transcript."""
        return [word for word in self.read(tokens) if word.keys]

    def keys(self, token: str) -> tuple[str, ...]:
        """The keys of the words of one token, listed or not, without noises and fragments.

        A hyphen divides only if some part is listed, so the label ``turn-left`` stays one word.

        >>> Tokeniser({"well", "known"}).keys("“Well-known,welcome!”")
        ('well', 'known', 'welcome')
        """
        return tuple(key for word in self.read([token]) if word.kind == "word" for key in word.keys)

    def read(self, tokens: Sequence[str]) -> list[Word]:
        """All of a transcript: the spellings have every character but white space, in order."""
        words: list[Word] = []
        for phrase in conventions.phrases(" ".join(tokens).split()):
            if phrase in self.known:
                words.append(Word(phrase, (phrase,)))
            else:
                words += self._phrase(phrase, words[-1].spelling if words else "")
        return words

    def find(self, text: str) -> str | None:
        """The key under which exactly this text is listed. Its own letter case is tried first."""
        if text in self.known:
            return text
        key = fold(text, self.language)
        if not text.isascii():  # Folding makes "Maße" and "Masse" one.
            lower = text.lower()
            if "I" not in text and lower in self.known:
                return lower
        if key in self.known:
            return key
        if "I" in text:  # A foreign word in Turkish, or a Turkish one elsewhere.
            for other in (fold(text), fold(text, "tr")):
                if other in self.known:
                    return other
        if text.isupper() and "α" <= key[:1] <= "ω" and key in self._unaccented:
            return self._unaccented[key]
        return key if self.reads_numbers and readings(key, self.language) else None

    def _phrase(self, phrase: str, before: str) -> list[Word]:
        first, *others = tokens = phrase.split()
        if not others:
            return self._token(phrase, before)
        if conventions.is_suspended(first, others[0]):
            return [*self._divided(first), *self.read(others)]
        are_listed_alone = all(token in self.known for token in tokens)
        if not are_listed_alone and (key := self._listed("_".join(tokens))):
            return [Word(phrase, (key,))]
        brackets_are_letters = self._keeps_marks(first) or self._keeps_marks(others[-1])
        if not brackets_are_letters and (annotation := self._annotation(phrase, before)):
            return [annotation]
        return [*self._token(first), *self.read(others)]

    def _token(self, token: str, before: str = "") -> list[Word]:
        if key := self.find(token):
            return [Word(token, (key,))]
        key = self._listed(token)
        if not self._keeps_marks(token) and (annotation := self._annotation(token, before)):
            return [annotation]
        is_broken_off = conventions.fragment_end(self._masked(token)) is not None
        if key and not (is_broken_off and not key.endswith("-")):
            return [Word(token, (key,))]
        words = self._divided(token)
        if is_broken_off and words[-1].kind == "word":
            last = words[-1].spelling
            start = self._core(last)[0]
            key = self._fold(last[start : conventions.fragment_end(self._masked(last))])
            words[-1] = Word(last, (key,), "fragment")
        return words

    def _annotation(self, text: str, before: str) -> Word | None:
        masked = self._masked(text)
        if conventions.is_pause_mark(masked):
            return Word(text, (), "mark")
        if noise := conventions.noise_in(masked, before):
            start = masked.index(noise)
            return Word(text, (self._fold(text[start : start + len(noise)]),), "noise")
        return None

    def _keeps_marks(self, token: str) -> bool:
        """Whether a token is listed together with a bracket that it holds."""
        return any(mark in "[]<>{}()*+【】（）" for mark in self._listed(token) or "")

    def _listed(self, token: str) -> str | None:
        """The key of the longest listed word that leaves only punctuation over."""
        start, end = self._core(token)
        if start == end:
            return None
        start -= bool(start and _MINUS.match(token, start - 1))
        for first in range(max(0, start - _MOST_KEPT_MARKS), start + 1):
            for last in range(min(len(token), end + _MOST_KEPT_MARKS), end - 1, -1):
                if key := self.find(token[first:last]):
                    return key
        return None

    def _divided(self, token: str) -> list[Word]:
        """The words of a token. Punctuation is spelled with the word before it, if there is one."""
        plain = _DECORATION.sub(lambda found: self._only_letters(found[0]), token)
        if key := self._listed(token) or self._listed(plain):
            return [Word(token, (key,))]
        noises = list(conventions.noises_within(self._masked(token)))
        found: list[tuple[int, Word]] = []
        for start, end, key in cover(token, self._chunks(token, noises), self.find, self._size):
            text = token[start:end]
            if key:
                found.append((start, Word(text, (key,))))
            elif (start, end) in noises:
                found.append((start, Word(text, (self._fold(text),), "noise")))
            elif self._size(text) and found and self._goes_on(token, start, *found[-1]):
                start = found.pop()[0]
                found.append((start, Word(token[start:end], (self._fold(token[start:end]),))))
            elif self._size(text):
                found.append((start, Word(text, self._parts(text))))
        if not found:
            return [Word(token, (), "mark")]
        cuts = [0, *(_with_opening_marks(token, start) for start, _ in found[1:]), len(token)]
        return [
            word._replace(spelling=token[start:end])
            for (_, word), (start, end) in zip(found, pairwise(cuts), strict=True)
        ]

    def _goes_on(self, token: str, place: int, start: int, last: Word) -> bool:
        """Whether a letter of an unspaced script belongs to the unlisted word before it."""
        touches = start + len(last.spelling) == place and last.keys[0] not in self.known
        return touches and is_unspaced(token[place]) and is_unspaced(token[start])

    def _chunks(self, token: str, noises: Sequence[Span]) -> list[Span]:
        """The stretches that hold no edge of a word that takes an interval of its own."""
        ends, spans, start = dict(noises), [], 0
        while start < len(token):
            end = start + 1
            if start in ends:
                end = ends[start]
            elif is_unspaced(token[start]):
                while end < len(token) and is_combining(token[end]):
                    end += 1
            elif not self._is_mark(token[start]) or _MINUS.match(token, start):
                while end < len(token) and end not in ends and self._is_inner(token, end):
                    end += 1
                while end > start + 1 and self._is_mark(token[end - 1]):
                    end -= 1
            spans.append((start, end))
            start = end
        return spans

    def _is_inner(self, token: str, place: int) -> bool:
        character = token[place]
        if not self._is_mark(character):
            return not is_unspaced(character)
        if character in _BETWEEN_DIGITS:
            return token[place - 1].isdigit() and token[place + 1 : place + 2].isdigit()
        return character in _INNER_MARKS and token[place : place + 2] not in ("--", "..")

    def _parts(self, text: str) -> tuple[str, ...]:
        """The keys that say an unlisted word: a compound, an elision, or letters with digits."""
        shape = "".join(c if c.isdecimal() or self._is_mark(c) else "x" for c in text)

        def find(part: str) -> str | None:
            is_hyphen_not_minus = part[0] == "-" and part[1:2].isdigit() and part != text
            is_usual = part[0] in "'’" and self._fold(part) in self._usual_endings
            return None if is_hyphen_not_minus or is_usual else self.find(part)

        parts = cover(text, [atom.span() for atom in _ATOM.finditer(shape)], find, self._size)
        keys: list[str] = []
        n_listed = 0
        for is_hyphen, run in groupby(parts, lambda p: text[p.start : p.end] in _HYPHENS):
            section = list(run)
            whole = text[section[0].start : section[-1].end]
            if not is_hyphen and self._size(whole):
                listed = self._section(text, section)
                n_listed += bool(listed)
                keys += listed or [self._fold(whole[slice(*self._core(whole))])]
        if not all(map(self.find, keys)) and (closed := self.find(_JOINING_HYPHEN.sub("", text))):
            return (closed,)
        return tuple(keys) if n_listed else (self._fold(text),)

    def _section(self, text: str, parts: Sequence[Part]) -> list[str]:
        """The keys of what lies between two hyphens, if listed words say it; else none."""
        origin = parts[0].start
        start, end = self._core(text[origin : parts[-1].end])
        inside = [p for p in parts if p.end > origin + start and p.start < origin + end]
        has_number = any(p.key and any(map(str.isdigit, p.key)) for p in inside)
        spoken = [p for p in inside if p.key or self._size(text[p.start : p.end])]
        if has_number and self.language:  # "B52" and "10km": the letters may have to be guessed.
            return [p.key or self._fold(text[p.start : p.end]) for p in spoken]
        is_said = all(p.key for p in inside) and not (has_number and len(inside) > 1)
        return [p.key or "" for p in inside] if is_said else []

    def _core(self, text: str) -> Span:
        """All but the punctuation at its ends."""
        start, end = 0, len(text)
        while start < end and self._is_mark(text[start]):
            start += 1
        while start < end and self._is_mark(text[end - 1]):
            end -= 1
        return start, end

    def _is_mark(self, character: str) -> bool:
        return is_punctuation(character) and not self._is_named(character)

    def _is_named(self, character: str) -> bool:
        return bool(self.letters) and (fold(character) or character) in self.letters

    def _size(self, text: str) -> int:
        return sum(not self._is_mark(character) for character in text)

    def _only_letters(self, marks: str) -> str:
        return "".join(filter(self._is_named, marks))

    def _masked(self, text: str) -> str:
        """With a plain letter for each mark that is one, so that no convention sees it."""
        return "".join("x" if self._is_named(c) else c for c in text) if self.letters else text

    def _fold(self, text: str) -> str:
        return fold(text, self.language)

    @cached_property
    def _usual_endings(self) -> set[str]:
        """Like the English ``'s``. A lexicon that lists many words with one shows how it sounds."""
        counts = Counter(key[key.rfind("'") :] for key in self.known if "'" in key[1:-1])
        return {ending for ending, count in counts.items() if count >= _USUAL_ENDING}

    @cached_property
    def _unaccented(self) -> dict[str, str]:
        """Greek drops its accents in capitals."""
        greek = sorted(key for key in self.known if "ά" <= key[:1] <= "ώ")
        bare = (unicodedata.normalize("NFD", key).replace("\u0301", "") for key in greek)
        return {fold(plain): key for plain, key in zip(bare, greek, strict=True)}


def _with_opening_marks(token: str, start: int) -> int:
    """Where the spelling of the word at ``start`` begins: at a bracket or quote that opens it."""
    while unicodedata.category(token[start - 1]) == "Ps" or token[start - 1] in "“«¿¡":
        start -= 1
    return start
