"""The texts of ``dhmm lm``: their sentences, the words of their tokens, and the words to keep."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache

from dhmm.corpus.reading import read_corpus
from dhmm.corpus.source import Source, extension
from dhmm.corpus.transcripts import is_marker
from dhmm.errors import InputError
from dhmm.formats.text import read_lines
from dhmm.locations import Location
from dhmm.store.manifest import is_store
from dhmm.store.store import Store
from dhmm.text.characters import fold
from dhmm.text.conventions import is_noise, phrases
from dhmm.text.language import language_of
from dhmm.text.numbers import readings
from dhmm.text.tokeniser import Tokeniser

_CORPUS_FILES = (".fileids", ".csv", ".tsv", ".mlf", ".ctm")
_ID_FIRST = re.compile(r"(\S*[\d_]\S*)(?:\s+(?P<text>.*))?")
_ID_LAST = re.compile(r"(?:(?P<text>.*)\s)?\((\S*[\d_]\S*)(?: -?\d+)?\)")


class Texts:
    """Several texts as one. Words are spelled as in ``listed``, or else as the texts mostly do."""

    def __init__(self, files: Sequence[Location], listed: Iterable[str]) -> None:
        kinds, self._readers = zip(*map(_sentences, files), strict=True)
        self.read_as = " and ".join(dict.fromkeys(kinds))
        listed = list(filter(_is_word, listed))
        by_file = [Counter(t for line in read() for t in phrases(line)) for read in self._readers]
        tokens: Counter[str] = sum(by_file, Counter())
        self._language = language = language_of(tokens if listed else (), listed or tokens)
        self._known = {fold(word, language): word for word in listed}
        self._tokeniser = Tokeniser(self._known, language, reads_numbers=bool(language and listed))
        self._keys_of = cache(self._keys)
        for file, own in zip(files, by_file, strict=True):
            if not any(map(self._keys_of, own)):
                remedy = "Write one sentence on each line."
                raise InputError("there are no words here", file=file, remedy=remedy)
        self._spelling = _usual_spellings(tokens, self._keys_of, language) | self._known
        self.listed = set(self._known.values())
        self.counts: Counter[str] = Counter()  #: Of each word, in the order of first sight.
        for token, count in tokens.items():
            for word in self._words_of(token):
                self.counts[word] += count

    def sentences(self) -> Iterator[list[str]]:
        """Those that have a word."""
        words_of = cache(self._words_of)
        for read in self._readers:
            for sentence in read():
                if words := [word for token in phrases(sentence) for word in words_of(token)]:
                    yield words

    def chosen_words(self, max_words: int | None, vocabulary: Location | None) -> set[str]:
        """The commonest words and those of a vocabulary; if any are listed, only among them."""
        ranked = [word for word, _ in self.counts.most_common() if self._may_be_chosen(word)]
        chosen = set(ranked[: max_words or 0])
        if vocabulary is not None:
            words = (word for token in _vocabulary(vocabulary) for word in self._words_of(token))
            chosen.update(filter(self._may_be_chosen, words))
        if chosen.isdisjoint(self.counts):
            cause = "the vocabulary has none of the words of the text"
            raise InputError(cause, file=vocabulary, remedy="Check --vocabulary and --lexicon.")
        return chosen

    def _may_be_chosen(self, word: str) -> bool:
        return not self.listed or word in self.listed

    def _words_of(self, token: str) -> list[str]:
        return [self._spelling.get(key, key) for key in self._keys_of(token)]

    def _keys(self, token: str) -> list[str]:
        return [] if is_marker(token) else list(filter(_is_word, _said(token, self._tokeniser)))


def _vocabulary(file: Location) -> set[str]:
    """A corpus's tokens, or the first of each line: so a lexicon or a symbol table will do."""
    if is_store(file) or _is_corpus(file):
        return {token for sentence in _sentences(file)[1]() for token in phrases(sentence)}
    firsts = (line.split()[0] for _, line in read_lines(file))
    return {re.sub(r"\(\d+\)$", "", word) for word in firsts if word[0] not in "#;"}


def _is_corpus(text: Location) -> bool:
    source = Source(text)
    return source.is_folder or extension(source.location) in _CORPUS_FILES


def _said(token: str, tokeniser: Tokeniser) -> Iterator[str]:
    """A number that the lexicon lacks counts as the words of its likeliest reading."""
    for key in tokeniser.keys(token):
        is_new = tokeniser.reads_numbers and key not in tokeniser.known
        aloud = readings(key, tokeniser.language) if is_new else ()
        yield from tokeniser.keys(aloud[0]) if aloud else [key]


def _usual_spellings(
    tokens: Counter[str], keys_of: Callable[[str], list[str]], language: str
) -> dict[str, str]:
    counts: Counter[tuple[str, str]] = Counter()
    for token, count in tokens.items():
        for key in keys_of(token):
            written = token[max(fold(token, language).find(key), 0) :][: len(key)]
            counts[key, written if fold(written, language) == key else key] += count
    return dict(pair for pair, _ in reversed(counts.most_common()))


def _is_word(token: str) -> bool:
    return not (is_marker(token) or is_noise(token))


def _sentences(text: Location) -> tuple[str, Callable[[], Iterator[Sequence[str]]]]:
    """What the text is taken for, and a function that goes through it."""
    if is_store(text):
        store = Store.open(text)
        return "transcripts", lambda: (each.words or () for each in store.utterances())
    if _is_corpus(text):
        corpus = read_corpus(text)
        return "transcripts", lambda: (each.words or () for each in corpus.utterances)
    for form in (_ID_LAST, _ID_FIRST):
        if lines := _without_ids(text, form):
            return "lines, without their utterance ids", lambda: map(str.split, lines)
    return "lines", lambda: (line.split() for _, line in read_lines(text))


def _without_ids(file: Location, form: re.Pattern[str]) -> list[str]:
    """The lines' texts, if each has an id of this form that no other has; or else nothing."""
    texts: dict[str, str] = {}
    for _, line in read_lines(file):
        match = form.fullmatch(line)
        if not match or (id := match[1 if form is _ID_FIRST else 2]) in texts:
            return []
        texts[id] = match["text"] or ""
    all_digits = all(text.replace(" ", "").isdigit() for text in texts.values())
    return [] if all_digits and all(map(str.isdigit, texts)) else list(texts.values())
