"""What ``train`` gives its first stage: a blank model, or another model in the corpus's words."""

import warnings
from dataclasses import replace
from typing import NamedTuple

from dhmm import locations
from dhmm.commands.too_little import too_little_speech
from dhmm.commands.training_words import training_lexicon
from dhmm.corpus.reading import Corpus
from dhmm.engine import Engine
from dhmm.errors import DhmmWarning
from dhmm.extraction import store_for
from dhmm.formats.lexicon import Entry
from dhmm.frontend.external import External
from dhmm.graphs.lexicon import Kind, Lexicon
from dhmm.graphs.pronouncing import Pronouncing
from dhmm.graphs.vocabulary import first_lexicon
from dhmm.models import built_in
from dhmm.models.borrowing import Borrowing, borrowing, can_hear
from dhmm.models.model import Model
from dhmm.models.storage import load_model
from dhmm.store.store import Store
from dhmm.training import starting
from dhmm.training.corrected import Plan
from dhmm.training.recipe import Recipe
from dhmm.training.trainer import blank_model

_BUILT_IN = "english"


class Wording(NamedTuple):
    """How the corpus's words become units."""

    kind: Kind
    pronouncing: Pronouncing
    language: str | None
    letters: str


class Start(NamedTuple):
    """``entries`` are all that were given, and ``missing`` counts the words that they lack."""

    plan: Plan
    entries: list[Entry]
    missing: dict[str, int]
    source: Model | None = None  #: What was started from, in the corpus's words.


def flat(recipe: Recipe, store: Store, wording: Wording) -> Start:
    """From nothing."""
    entries = wording.pronouncing.entries_for(store.vocabulary)
    missing: dict[str, int] = {}
    if wording.kind == "words" and not recipe.needs_transcripts:
        words = first_lexicon("words", {})[0]  # No stage would use their HMMs.
    else:
        words, missing = _words(store, entries, wording)
    return Start(Plan(recipe.stages, blank_model(recipe, store, words), store), entries, missing)


def from_model(
    source: Model, name: str, recipe: Recipe, store: Store, wording: Wording, engine: Engine
) -> Start:
    """With no pronunciations given, they are those of the TextGrids, or else the model's."""
    pronouncing = wording.pronouncing
    if wording.kind == "letters":
        words, missing = _words(store, [], wording)
        borrowed = _borrowed(source, replace(pronouncing, listed=list(words.entries())), store)
        return _started(borrowed, name, recipe, store, words, missing)
    if not pronouncing.gives_phones:
        listed = starting.marked_pronunciations(store, engine) or list(source.lexicon.entries())
        pronouncing = replace(pronouncing, listed=listed)
    borrowed = _borrowed(source, pronouncing, store)
    return _started(borrowed, name, recipe, store, *_words(store, borrowed.entries, wording))


def for_small_corpus(
    start: Start,
    corpus: Corpus | Store,
    recipe: Recipe,
    wording: Wording,
    engine: Engine,
    work: str,
) -> Start:
    """From the built-in model instead, if the corpus needs it and is speech in known phones."""
    _, blank, store = start.plan
    is_audio = not isinstance(store.front_end.analysis, External) and not (
        isinstance(corpus, Corpus) and any(each.is_features for each in corpus.utterances)
    )
    if not (starting.is_too_small(store) and is_audio and can_hear(blank.lexicon)):
        return start
    source = load_model(built_in.FILES[_BUILT_IN])
    if not store.front_end.stores_like(source.front_end):
        if isinstance(corpus, Store):
            return start
        store = store_for(corpus, source.front_end, engine, locations.join(work, _BUILT_IN))
    given = replace(wording.pronouncing, listed=start.entries, rules=None, are_phones=False)
    name = f"{_BUILT_IN}, since {starting.seconds_of(store):.0f} s are too few for a flat start"
    borrowed = _borrowed(source, given, store)
    started = _started(borrowed, name, recipe, store, blank.lexicon, start.missing)
    assert started.source is not None
    return started if starting.fits(started.source, store, engine) else start


def warn_if_too_little(start: Start) -> None:
    """Of a flat start that cannot succeed."""
    _, model, store = start.plan
    advice = too_little_speech(starting.seconds_of(store))
    if advice and start.source is None and model.lexicon.kind in ("phones", "letters"):
        warnings.warn(advice, DhmmWarning, stacklevel=3)


def _words(store: Store, entries: list[Entry], wording: Wording) -> tuple[Lexicon, dict[str, int]]:
    kind, pronouncing, language, letters = wording
    return training_lexicon(
        kind, store, entries, file=pronouncing.file, language=language, letters=letters
    )


def _borrowed(source: Model, pronouncing: Pronouncing, store: Store) -> Borrowing:
    return borrowing(source, pronouncing, store.vocabulary, own_symbols=True)


def _started(
    borrowed: Borrowing,
    name: str,
    recipe: Recipe,
    store: Store,
    words: Lexicon,
    missing: dict[str, int],
) -> Start:
    source = starting.in_words_of(borrowed.model, words)
    plan = starting.started_from(source, name, recipe, blank_model(recipe, store, words), store)
    if borrowed.heard_as:
        plan = plan._replace(model=plan.model.noted("from", borrowed.map_in_brief()))
    return Start(plan, borrowed.entries, missing, source)
