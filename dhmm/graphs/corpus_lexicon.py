"""The lexicon that a trained model aligns a corpus with."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dhmm.formats.lexicon import Entry
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.missing_words import Speller, UnknownWord, pronounced, speller_taught_by
from dhmm.graphs.vocabulary import used_and_lacking
from dhmm.text.characters import fold
from dhmm.text.language import language_of
from dhmm.text.letters import letters_among
from dhmm.text.tokeniser import Tokeniser


def lexicon_for(
    tokens: Mapping[str, int],
    trained: Lexicon,
    given: Sequence[Entry] = (),
    *,
    language: str | None = None,
) -> tuple[Lexicon, list[UnknownWord]]:
    """A model's lexicon cut down to these tokens, with guesses for the words that it lacks.

    A word that is ``given`` has those pronunciations alone, which must be in the model's units.
    """
    if trained.of_labels and not given:
        return trained, []
    own = [] if trained.of_labels else list(trained.entries())
    listed = [entry.word for entry in given], [entry.word for entry in own]
    language = language_of(tokens, *listed, named=language, usual=trained.language)
    entries = _merged(own, given, language)
    tokeniser = Tokeniser.of((entry.word for entry in entries), language, trained.letters)
    used, lacking = used_and_lacking(tokens, entries, tokeniser)
    unknown = pronounced(lacking, tokeniser, entries, _speller(trained, entries, language))
    guesses = [guess for each in unknown for guess in each.guesses]
    kind = "phones" if trained.of_labels else trained.kind
    lexicon = Lexicon.of([*used, *guesses], trained.units, kind, language)
    pause_after = np.append(trained.pause_after, trained.pause)
    rows = [-1 if (row := trained.find(word)) is None else row for word in lexicon.words]
    lexicon = replace(lexicon, pause=trained.pause, edge_pause=trained.edge_pause)
    return replace(lexicon, pause_after=pause_after[rows]), unknown


def _merged(own: list[Entry], given: Sequence[Entry], language: str) -> list[Entry]:
    """A pronunciation that both have keeps the odds that training gave it."""
    if not given:
        return own
    odds = {(fold(entry.word, language), entry.phones): entry.probability for entry in own}
    replaced = {fold(entry.word, language) for entry in given}
    return [
        *(entry for entry in own if fold(entry.word, language) not in replaced),
        *(Entry(w, said, odds.get((fold(w, language), said), chance)) for w, said, chance in given),
    ]


def _speller(trained: Lexicon, entries: Sequence[Entry], language: str) -> Speller:
    """Where the units are letters, a new word is its letters. A whole word cannot be guessed."""
    if trained.kind != "letters":
        return speller_taught_by(() if trained.kind == "words" else entries, language)
    units = set(trained.units)
    return lambda word: [(said, 1.0)] if (said := letters_among(word, units, language)) else []
