"""The lexicon that ``train`` starts with, and what it says of the words that it lacks."""

import warnings

from dhmm.errors import DhmmWarning, InputError
from dhmm.formats.lexicon import Entry
from dhmm.graphs.lexicon import Kind, Lexicon
from dhmm.graphs.vocabulary import count_keys, first_lexicon
from dhmm.locations import Location
from dhmm.store.store import Store
from dhmm.text.letters import dropped_marks
from dhmm.text.numbers import has_number
from dhmm.text.tokeniser import Tokeniser

_SENTENCE_MARKS = set(".,;…“”«»。，、।")  # No language uses them as letters.


def training_lexicon(
    kind: Kind,
    store: Store,
    entries: list[Entry],
    *,
    file: Location | None = None,
    language: str | None = None,
    letters: str = "",
) -> tuple[Lexicon, dict[str, int]]:
    """The words to train on, and the counts of those that the lexicon lacks, which are reported."""
    tokens = store.phone_labels if kind == "labels" else store.vocabulary
    lexicon, missing = first_lexicon(kind, tokens, entries, language=language, letters=letters)
    missing = [each for each in missing if not each.readings]
    if kind == "letters":
        _warn_of_dropped_marks(tokens, lexicon)
    if kind == "words":
        _warn_of_single_examples(tokens)
    if missing:
        listed = " ".join(each.word for each in missing[:8])
        cause = f"it lacks {len(missing):,} words of the transcripts: {listed}"
        cause += " …" * (len(missing) > 8)
        remedy = "List them with: dhmm check CORPUS --lexicon FILE"
        if not lexicon.spoken.any():
            raise InputError(
                cause, file=file, remedy=f"It has no word of the transcripts. {remedy}"
            )
        n_noises = sum(not each.guesses for each in missing)
        fate = "They are modelled as spoken noise"
        if n_noises < len(missing):
            fate = "They are pronounced from their spelling"
            fate += f", but for {n_noises:,} that are modelled as spoken noise" * bool(n_noises)
        warnings.warn(f"{file}: {cause}. {fate}. {remedy}", DhmmWarning, stacklevel=2)
    return lexicon, {each.word: each.occurrences for each in missing}


def _warn_of_dropped_marks(tokens: dict[str, int], lexicon: Lexicon) -> None:
    examples: dict[str, str] = {}
    for word in (word for token in tokens for word in lexicon.tokeniser.read([token])):
        if word.kind == "word" and not has_number(word.spelling):
            marks = dropped_marks(word.spelling, lexicon.letters) - _SENTENCE_MARKS
            examples = dict.fromkeys(marks, word.spelling) | examples
    if examples:
        listed = ", ".join(f"{mark} (in {examples[mark]})" for mark in sorted(examples))
        message = (
            f"these marks are dropped as punctuation: {listed}. If some are letters of the "
            'language, name them, as in --letters "\':"'
        )
        warnings.warn(message, DhmmWarning, stacklevel=3)
    if any(map(str.isdecimal, lexicon.units)):
        message = "digits are taken for letters. If they are numbers, name the --language."
        warnings.warn(message, DhmmWarning, stacklevel=3)


def _warn_of_single_examples(tokens: dict[str, int]) -> None:
    if once := [next(iter(n)) for n in count_keys(tokens, Tokeniser()).values() if n.total() == 1]:
        listed = " ".join(once[:8]) + " …" * (len(once) > 8)
        message = (
            f"words with a single example ({len(once):,}): {listed}. Their models will fit only "
            "that recording. Record more, or give a --lexicon."
        )
        warnings.warn(message, DhmmWarning, stacklevel=3)
