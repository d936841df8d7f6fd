"""The lexicon that a trained model aligns a corpus with."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dhmm.formats.lexicon import Entry
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.spelling import fold
from dhmm.graphs.vocabulary import UnknownWord, count_keys, guessed, letters_of


def lexicon_for(
    tokens: Mapping[str, int], trained: Lexicon, given: Sequence[Entry] = ()
) -> tuple[Lexicon, list[UnknownWord]]:
    """A model's lexicon cut down to these tokens, with guesses for the words that it lacks.

    A word that is ``given`` has those pronunciations alone, which must be in the model's units.
    """
    if trained.kind == "labels" and not given:
        return trained, []
    own = [] if trained.kind == "labels" else list(trained.entries())
    odds = {(fold(entry.word), entry.phones): entry.probability for entry in own if given}
    replaced = {fold(entry.word) for entry in given}
    entries = [
        *(entry for entry in own if not given or fold(entry.word) not in replaced),
        *(Entry(w, phones, odds.get((fold(w), phones), chance)) for w, phones, chance in given),
    ]
    folded = [fold(entry.word) for entry in entries]
    known = set(folded)
    keys = count_keys(tokens, known)
    used = [entry for entry, key in zip(entries, folded, strict=True) if key in keys]
    lacking = {key: spellings for key, spellings in keys.items() if key not in known}
    kind = "phones" if trained.kind == "labels" else trained.kind
    unknown = guessed(lacking, entries) if kind == "phones" else _spelled_out(lacking, trained)
    guesses = [guess for each in unknown for guess in each.guesses]
    lexicon = Lexicon.of([*used, *guesses], trained.units, kind)
    pause_after = np.append(trained.pause_after, trained.pause)
    rows = [-1 if (row := trained.find(word)) is None else row for word in lexicon.words]
    lexicon = replace(lexicon, pause=trained.pause, edge_pause=trained.edge_pause)
    return replace(lexicon, pause_after=pause_after[rows]), unknown


def _spelled_out(lacking: Mapping[str, Counter[str]], trained: Lexicon) -> list[UnknownWord]:
    """Where the units are letters, a new word is its letters. A whole word cannot be guessed."""
    words = []
    for key, spellings in lacking.items():
        word, letters = spellings.most_common(1)[0][0], letters_of(key)
        usable = trained.kind == "letters" and letters and set(letters) <= set(trained.units)
        words.append(UnknownWord(word, spellings.total(), [Entry(word, letters)] if usable else []))
    return sorted(words, key=lambda each: (-each.occurrences, each.word))
