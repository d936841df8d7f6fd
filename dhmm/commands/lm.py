"""Estimate an n-gram language model."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import msgspec

from dhmm import locations
from dhmm.corpus.reading import read_corpus
from dhmm.corpus.source import Source, extension
from dhmm.corpus.transcripts import is_marker
from dhmm.errors import InputError
from dhmm.formats.arpa import write_arpa
from dhmm.formats.lexicon import read_lexicon
from dhmm.formats.text import read_lines
from dhmm.graphs.ngram_estimation import estimate_ngrams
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


class LanguageModelResult(msgspec.Struct, frozen=True):
    """What was read and written. ``ngrams`` has the count of each order, from the first."""

    location: str
    read_as: str
    sentences: int
    words: int
    ngrams: tuple[int, ...]

    def __str__(self) -> str:
        counts = ", ".join(f"{n:,} {order}-grams" for order, n in enumerate(self.ngrams, 1))
        return (
            f"Read {self.words:,} words in {self.sentences:,} {self.read_as}.\n"
            f"Wrote {self.location}: {counts}."
        )


def lm(
    text: Location,
    out: Location,
    *,
    order: int = 3,
    lexicon: Location | None = None,
    overwrite: bool = False,
) -> LanguageModelResult:
    """Write a Kneser-Ney model in the ARPA format, gzipped if ``out`` ends in ``.gz``.

    ``text`` is a file with a sentence a line, a corpus or a store. Punctuation and bracketed
    noises are left out, and words that differ only in letter case are one. Every word of
    ``lexicon`` gets a probability, even if the text lacks it.
    """
    _require_free(text, out, overwrite=overwrite)
    entries = () if lexicon is None else read_lexicon(lexicon)
    listed = [entry.word for entry in entries if _is_word(entry.word)]
    read_as, sentences = _sentences(text)
    tokens = Counter(token for sentence in sentences() for token in phrases(sentence))
    language = language_of(tokens if listed else (), listed or tokens)
    known = {fold(word, language): word for word in listed}
    tokeniser = Tokeniser(known, language, reads_numbers=bool(language and listed))

    @cache
    def keys_of(token: str) -> list[str]:
        return [] if is_marker(token) else list(filter(_is_word, _said(token, tokeniser)))

    n_words = sum(count * len(keys_of(token)) for token, count in tokens.items())
    if not n_words:
        raise InputError("there are no words here", file=text, remedy="Give a sentence a line.")
    spelling = _usual_spellings(tokens, keys_of, language) | known
    n_sentences = 0

    def spelled() -> Iterator[list[str]]:
        nonlocal n_sentences
        for sentence in sentences():
            if keys := [key for token in phrases(sentence) for key in keys_of(token)]:
                n_sentences += 1
                yield [spelling.get(key, key) for key in keys]

    model = estimate_ngrams(spelled(), order=order, vocabulary=known.values())
    write_arpa(out, model)
    counts = tuple(len(ngrams.ids) for ngrams in model.orders)
    return LanguageModelResult(locations.resolve(out), read_as, n_sentences, n_words, counts)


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


def _require_free(text: Location, out: Location, *, overwrite: bool) -> None:
    is_folder = locations.is_folder(out)
    if is_folder or locations.resolve(out) == locations.resolve(text):
        cause = "this is a folder" if is_folder else "this is the text itself"
        raise InputError(cause, file=out, remedy="Name a new file, such as words.arpa.")
    if locations.exists(out) and not overwrite:
        raise InputError("this file exists", file=out, remedy="Name another, or pass --overwrite.")


def _is_word(token: str) -> bool:
    return not (is_marker(token) or is_noise(token))


def _sentences(text: Location) -> tuple[str, Callable[[], Iterator[Sequence[str]]]]:
    """What the text is taken for, and a function that goes through it."""
    if is_store(text):
        store = Store.open(text)
        return "transcripts", lambda: (each.words or () for each in store.utterances())
    source = Source(text)
    if source.is_folder or extension(source.location) in _CORPUS_FILES:
        corpus = read_corpus(text)
        return "transcripts", lambda: (each.words or () for each in corpus.utterances)
    for form in (_ID_LAST, _ID_FIRST):
        if lines := _without_ids(text, form):
            return "lines, less the utterance id of each", lambda: map(str.split, lines)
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
