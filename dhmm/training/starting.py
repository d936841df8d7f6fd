"""Training that starts from another model: by request, or because the corpus is too small."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from dhmm.aligner.align import Timed, time_utterances
from dhmm.arrays import Array
from dhmm.corpus.corrections import is_corrected, spoken_labels
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.engine import Engine
from dhmm.formats.lexicon import Entry
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.topology import SILENCE, SPOKEN_NOISE
from dhmm.graphs.tying import POSITIONS
from dhmm.models.corrections import Corrections
from dhmm.models.fit import Origin
from dhmm.models.model import Model
from dhmm.models.other_units import with_units
from dhmm.search.scores import first_pass_model
from dhmm.store.partition import Partition
from dhmm.store.store import Store
from dhmm.training.corrected import Plan
from dhmm.training.recipe import Recipe
from dhmm.training.speakers import adapting
from dhmm.training.stage import Stage
from dhmm.training.stages.adapt import Adapt
from dhmm.training.stages.flat_start import FlatStart
from dhmm.training.stages.pronunciations import Pronunciations
from dhmm.training.stages.start_from import StartFrom, Teacher

_NAME = "from"
#: With less speech, ``auto`` starts from the built-in model by itself.
_TOO_SMALL = 10 * 60.0
#: Where words recur this often on average, a flat start finds them in far less speech. A handful
#: of words need only recur half as many times as there are words.
_FEW_REPEATS = 8.0
#: With less, ``auto`` keeps the trees and transforms of the model that it starts from.
_TOO_SMALL_FOR_TREES = 30 * 60.0
_LEAST_LEAD = 0.15  # of the mean score of words, over that of nonsense
_SHUFFLES = 3  # One may fit badly by chance.
_HEARD_SECONDS = 60.0  # The fit is judged on so much.


def seconds_of(store: Store) -> float:
    """Its length."""
    return store.n_frames * store.front_end.frame_shift


def is_too_small(store: Store) -> bool:
    """Whether a flat start would learn its few words by heart, wrongly cut."""
    words = store.vocabulary
    enough = min(_FEW_REPEATS, len(words) / 2) * len(words)
    return seconds_of(store) < _TOO_SMALL and sum(words.values()) < enough


def in_words_of(source: Model, words: Lexicon) -> Model:
    """A model that has a unit for each phone of a lexicon, with just those units and words."""
    own = source.topology.units
    noise = SPOKEN_NOISE if SPOKEN_NOISE in own else own[0]
    copies = {unit: unit if unit in own else noise for unit in words.units} | {SILENCE: own[0]}
    model = with_units(source, copies).without(Origin, Corrections)
    return replace(model, lexicon=words, history=())


def fits(model: Model, store: Store, engine: Engine) -> bool:
    """Whether a model hears the transcripts' phones in the audio, as it does only in speech.

    A steady noise fits any phone fairly well, so the words are compared with nonsense.
    """
    (lead,) = engine.map(_lead_over_nonsense, store.partitions[:1], model, name="listening")
    return lead >= _LEAST_LEAD


def _lead_over_nonsense(partition: Partition, model: Model) -> float:
    batch, lexicon = partition.read(), model.lexicon
    heard = batch.take(batch.offsets[:-1] * model.front_end.frame_shift < _HEARD_SECONDS)

    def mean_score(symbols: Array) -> float:
        judge = replace(first_pass_model(model), unadapted=None, parts={})
        found = time_utterances(replace(judge, lexicon=replace(lexicon, symbols=symbols)), heard)
        scores = [w.score or 0.0 for each in found if isinstance(each, Timed) for w in each.words]
        return float(np.mean(scores or 0.0))

    # The same phones, each as often, in other places.
    units, positions = np.divmod(lexicon.symbols, POSITIONS)
    is_phone = units > lexicon.units.index(SPOKEN_NOISE)
    nonsense = []
    for seed in range(_SHUFFLES):
        units[is_phone] = np.random.default_rng(seed).permutation(units[is_phone])
        nonsense.append(mean_score(units * POSITIONS + positions))
    return mean_score(lexicon.symbols) - max(nonsense)


def started_from(source: Model, name: str, recipe: Recipe, blank: Model, store: Store) -> Plan:
    """``source`` is in the words of ``blank``, and ``name`` says what it is and why."""
    stages: Sequence[Stage] = recipe.stages
    can_adapt = isinstance(source.emissions, DiagonalMixtures)
    flat = next((n for n, stage in enumerate(stages) if isinstance(stage, FlatStart)), None)
    if recipe.name == "auto" and can_adapt and seconds_of(store) < _TOO_SMALL_FOR_TREES:
        stages, how = [Adapt(), Pronunciations()], "it is adapted to the corpus"
    elif flat is None:
        source = adapting(source) if source.unadapted and can_adapt else source
        how = "the recipe goes on from it"
    else:
        stages = [*stages[: flat + 1], StartFrom(), *stages[flat + 1 :]]
        model = blank.with_parts(Teacher(source)).noted(
            _NAME, f"{name}; it gives the first alignment"
        )
        return Plan(stages, model, store)
    own = {field: getattr(blank.decoding, field) for field in ("grammar", "n_trained_words")}
    model = replace(source, decoding=structs.replace(source.decoding, **own))
    return Plan(stages, model.noted(_NAME, f"{name}; {how}"), store)


def marked_pronunciations(store: Store, engine: Engine) -> list[Entry]:
    """Those that TextGrids with tiers of words and phones show."""
    if not store.phone_labels:
        return []
    found = engine.map_reduce(_marked, store.partitions, None, name="pronunciations")
    return list(dict.fromkeys(found))


def _marked(partition: Partition, _: None) -> tuple[Entry, ...]:
    entries: dict[Entry, None] = {}
    for utterance in filter(is_corrected, partition.utterances()):
        phones = spoken_labels(utterance.phones)
        middles = [(each.start + each.end) / 2 for each in phones]
        for word in utterance.word_times or ():
            if own := phones[slice(*np.searchsorted(middles, word[:2]))]:
                entries[Entry(word.label, tuple(each.label for each in own))] = None
    return tuple(entries)
