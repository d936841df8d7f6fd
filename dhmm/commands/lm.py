"""Estimate, compile or test an n-gram language model."""

import math
import os
from collections.abc import Iterator, Sequence

import msgspec

from dhmm import locations
from dhmm.commands.lm_texts import Texts
from dhmm.errors import InputError
from dhmm.formats.arpa import Arpa, write_arpa
from dhmm.formats.lexicon import read_lexicon
from dhmm.locations import Location
from dhmm.ngrams.compiled import HeldModel, NgramModel
from dhmm.ngrams.estimation import UNKNOWN, estimate_levels
from dhmm.ngrams.opening import compile_ngrams, is_language_model, open_ngrams
from dhmm.ngrams.perplexity import Perplexity, perplexity_of
from dhmm.ngrams.pruning import pruned


class LanguageModelResult(msgspec.Struct, frozen=True):
    """What ``lm`` read and wrote.

    Attributes
    ----------
    location : str
        Where the language model is.
    read_as : str
        What the input was taken for.
    sentences, words : int
        The size of the text.
    ngrams : tuple of int
        The number of n-grams of each order, from the first.
    test : Perplexity or None
        The result on the ``test`` text.
    written : bool
        Whether a file was written.
    """

    location: str
    read_as: str
    sentences: int
    words: int
    ngrams: tuple[int, ...]
    test: Perplexity | None = None
    written: bool = True

    def __str__(self) -> str:
        counts = ", ".join(f"{n:,} {order}-grams" for order, n in enumerate(self.ngrams, 1))
        lines = []
        if self.sentences:
            lines.append(f"Read {self.words:,} words in {self.sentences:,} {self.read_as}.")
        lines.append(f"{'Wrote' if self.written else 'Read'} {self.location}: {counts}.")
        return "\n".join(lines if self.test is None else [*lines, str(self.test)])


def lm(
    text: Location | Sequence[Location],
    out: Location | None = None,
    *,
    order: int = 3,
    lexicon: Location | None = None,
    max_words: int | None = None,
    vocabulary: Location | None = None,
    min_count: int = 1,
    prune: float = 0.0,
    test: Location | None = None,
    compiled: bool = False,
    overwrite: bool = False,
) -> LanguageModelResult:
    """Estimate a Kneser-Ney model from text, or compile or test a model.

    Parameters
    ----------
    text : path or list of paths
        Files with a sentence a line, corpora or stores. Punctuation and bracketed noises are left
        out, and words that differ only in letter case are one. Or else one language model.
    out : path, optional
        The file to write. An ARPA file is gzipped if its name ends in ``.gz``.
    order : int
        The length of the longest n-grams.
    lexicon : path, optional
        Spells the words. Each of its words gets a probability, even if the text lacks it; but a
        limited vocabulary is only chosen among them.
    max_words : int, optional
        Keep so many of the commonest words. Those that are not kept become ``<unk>``.
    vocabulary : path, optional
        Keep these words: the first of each line, or those of a corpus.
    min_count : int
        Drop the n-grams, other than unigrams, that were seen fewer times.
    prune : float
        Drop each n-gram whose loss would raise the perplexity by less than this share.
    test : path, optional
        A text on which to measure the perplexity.
    compiled : bool
        Write the form that workers map from storage, and not an ARPA file.
    overwrite : bool
        Replace ``out`` if it exists.

    Returns
    -------
    LanguageModelResult
        The counts of ``sentences``, ``words`` and ``ngrams``. Its ``test`` has the ``perplexity``,
        and the counts of ``sentences``, ``words`` and ``unknown_words``.

    Examples
    --------
    >>> _ = Path("turns.txt").write_text("turn left\\nturn right\\n")
    >>> dhmm.lm("turns.txt", "turns.arpa", order=2).ngrams
    (5, 5)
    """
    files = [text] if isinstance(text, str | os.PathLike) else list(text)
    _check_settings(files, max_words, min_count, prune)
    if out is not None:
        _require_free(out, [*files, lexicon, vocabulary, test], overwrite=overwrite)
    if test is not None and not locations.exists(test):
        raise InputError("no such file", file=test, remedy="Check the path.")
    if given := next(filter(is_language_model, files), None):
        settings = order, lexicon, max_words, vocabulary, min_count, prune
        if len(files) > 1 or settings != (3, None, None, None, 1, 0.0):
            cause = "this is a language model, which can be compiled or tested but not changed"
            raise InputError(cause, file=given, remedy="Estimate a new one from its text.")
        return _of_model(given, out, test, compiled=compiled)
    if out is None:
        raise InputError("there is no file to write", remedy="Name one: dhmm lm TEXT OUT.arpa")
    entries = () if lexicon is None else read_lexicon(lexicon)
    texts = Texts(files, (entry.word for entry in entries))
    is_limited = max_words is not None or vocabulary is not None
    kept = texts.chosen_words(max_words, vocabulary) if is_limited else texts.listed
    n_sentences = 0

    def sentences() -> Iterator[list[str]]:
        nonlocal n_sentences
        for sentence in texts.sentences():
            n_sentences += 1
            yield [w if w in kept else UNKNOWN for w in sentence] if is_limited else sentence

    words, levels = estimate_levels(sentences(), order, kept)
    model = Arpa(words, tuple(level.ngrams for level in levels))
    if prune or min_count > 1:
        model = Arpa(words, pruned(levels, threshold=prune, min_count=min_count))
    if compiled:
        compile_ngrams(model, out)
    else:
        write_arpa(out, model)
    tested = None if test is None else _tested(HeldModel.of(model), test)
    counts = tuple(len(ngrams.ids) for ngrams in model.orders)
    return LanguageModelResult(
        locations.resolve(out), texts.read_as, n_sentences, texts.counts.total(), counts, tested
    )


def _of_model(
    file: Location, out: Location | None, test: Location | None, *, compiled: bool
) -> LanguageModelResult:
    if compiled != (out is not None):
        remedy = f"To compile it: dhmm lm {file} OUT --compiled"
        raise InputError("this is a language model, and not a text", file=file, remedy=remedy)
    model = open_ngrams(file) if out is None else compile_ngrams(file, out)
    tested = None if test is None else _tested(model, test)
    location = locations.resolve(out or file)
    return LanguageModelResult(location, "a language model", 0, 0, model.counts, tested, compiled)


def _tested(model: NgramModel, test: Location) -> Perplexity:
    return perplexity_of(model.words, model.tables, Texts([test], model.words).sentences())


def _check_settings(
    files: list[Location], max_words: int | None, min_count: int, prune: float
) -> None:
    if not files:
        raise InputError("no text was given", remedy="Name one or more, and then the output.")
    for flag, count in (("--max-words", max_words), ("--min-count", min_count)):
        if count is not None and count < 1:
            raise InputError(f"{flag} must be 1 or more, not {count}")
    if not 0 <= prune < math.inf:
        raise InputError(f"--prune must be 0 or a small share, such as 1e-7, not {prune}")


def _require_free(out: Location, inputs: list[Location | None], *, overwrite: bool) -> None:
    is_folder = locations.is_folder(out)
    if is_folder or locations.resolve(out) in [locations.resolve(file) for file in inputs if file]:
        cause = "this is a folder" if is_folder else "this is the text itself, or another input"
        raise InputError(cause, file=out, remedy="Name a new file, such as words.arpa.")
    if locations.exists(out) and not overwrite:
        raise InputError("this file exists", file=out, remedy="Name another, or pass --overwrite.")
