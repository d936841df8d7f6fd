"""What a recogniser listens for: a language model or a grammar, over the words that it needs."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dhmm import locations, progress
from dhmm.arrays import Array, offsets_of
from dhmm.engine import Engine
from dhmm.errors import DhmmWarning, InputError
from dhmm.formats.arpa import Arpa
from dhmm.formats.lexicon import Entry
from dhmm.formats.slf import Slf
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.network import Network, from_slf, one_word, word_loop
from dhmm.graphs.topology import SPOKEN_NOISE
from dhmm.graphs.tying import POSITION, POSITIONS, SINGLE
from dhmm.kernels.search.ngrams import NO_NGRAMS, NgramTables
from dhmm.models.model import Model
from dhmm.models.phone_bigram import PhoneNgrams
from dhmm.ngrams.compiled import CompiledModel, HeldModel, NgramModel
from dhmm.persistence import digest
from dhmm.text.conventions import is_noise
from dhmm.text.letters import letters_among

GRAMMARS = ("loop", "isolated", "phones")

_LARGEST_LOOP = 10_000
_FLAT_NATS = 0.5
_PHONE_SHARE = 0.35  # of the beam for words: a loop of triphones is crowded, and its weights small
_CROWD = 500  # words
# With acoustic look-ahead, fewer paths find as much. Those needed grow about as the square root of
# the vocabulary, up to all that the model allows at this many words.
_WORDS_FOR_ALL_PATHS, _LEAST_SHARE = 50_000, 0.2
_SENTENCE_MARKS = ("!enter", "!exit", "sent-start", "sent-end", "!sent_start", "!sent_end")


@dataclass(frozen=True, eq=False)
class Language:
    """What may be said. The network's weights are log-probabilities."""

    lexicon: Lexicon
    network: Network
    lm: NgramModel | None = None
    #: int32 [word of the lexicon]: the language model's word
    of_word: Array = field(default_factory=lambda: NO_NGRAMS.of_word)

    @property
    def ngrams(self) -> NgramTables:
        """They may be mapped from a file, and are never to be copied or sent."""
        return NO_NGRAMS if self.lm is None else self.lm.tables._replace(of_word=self.of_word)

    @cached_property
    def digest(self) -> str:
        return digest([self.lexicon, vars(self.network), self.lm and self.lm.digest, self.of_word])


@dataclass(frozen=True)
class Task:
    """A language, and how to search it. Its log-probabilities are multiplied by ``lm_weight``."""

    grammar: str  #: One of GRAMMARS, "lm" or "slf".
    language: Language
    lm_weight: float
    word_penalty: float
    beam: float
    max_active: int
    n_best: int = 1
    reject: float = 0.0  #: An isolated word of less confidence is not accepted.
    crowded: bool = False  #: Whether it has so many words that acoustic look-ahead pays.
    search: str | None = None  #: The search of a segmental model, if not its own.

    @property
    def lexicon(self) -> Lexicon:
        return self.language.lexicon

    @property
    def isolated(self) -> bool:
        """Whether every utterance is one word."""
        return self.grammar == "isolated"

    @property
    def digest(self) -> str:
        return digest(vars(self) | {"language": self.language.digest})


def grammar_task(model: Model, grammar: str, *, added: Array | None = None) -> Task:
    """One of ``GRAMMARS``. Of a very large lexicon, only trained and ``added`` words are used."""
    if grammar == "phones":
        return _phone_task(model)
    words = np.flatnonzero(model.lexicon.spoken)
    if len(words) > _LARGEST_LOOP and (n_trained := model.decoding.n_trained_words):
        words = words[(words < n_trained) | np.isin(words, () if added is None else added)]
    lexicon, numbers = model.lexicon.take(words), np.arange(len(words))
    if grammar == "isolated":
        return _task(model, grammar, lexicon, one_word(numbers, lexicon))
    weights = np.full(len(words), -np.log(len(words) + 1))
    return _task(model, grammar, lexicon, word_loop(numbers, weights, lexicon))


def with_entries(model: Model, entries: Sequence[Entry]) -> tuple[Model, Array]:
    """With more pronunciations, and the numbers of their words.

    An entry joins a word that differs from it in letter case alone, unless that word has entries
    of its own.
    """
    lexicon, given = model.lexicon, {entry.word for entry in entries}
    known = {word: lexicon.words[n] for word in given if (n := lexicon.find(word)) is not None}
    spelling = {word: own for word, own in known.items() if own not in given}
    entries = [entry._replace(word=spelling.get(entry.word, entry.word)) for entry in entries]
    lexicon = lexicon.extended(entries)
    return replace(model, lexicon=lexicon), np.array([lexicon.index[e.word] for e in entries])


def lm_task(model: Model, lm: NgramModel | Arpa, *, file: object = None) -> Task:
    """The words that both the language model and the lexicon have, whatever their letter case."""
    lm = HeldModel.of(lm) if isinstance(lm, Arpa) else lm
    order = np.argsort(-lm.unigrams, kind="stable").tolist()
    wanted = {i: lm.words[i] for i in order if _is_spoken(lm.words[i])}
    lexicon = spelling_out(model.lexicon, wanted.values())
    numbers = {i: lexicon.find(word) for i, word in wanted.items()}
    found = {i: n for i, n in numbers.items() if n is not None and lexicon.spoken[n]}
    missing = [wanted[i] for i, number in numbers.items() if number is None]
    listed = " ".join(missing[:8]) + " …" * (len(missing) > 8)
    remedy = "Add pronunciations with --lexicon, or use another language model."
    if not found:
        cause = f"it shares none of its {len(wanted):,} words with the model's lexicon: {listed}"
        raise InputError(cause, file=file, remedy=remedy)
    if missing:
        share = f"{'only ' * (len(found) < len(missing))}{len(found):,} of its {len(wanted):,}"
        cause = f"it shares {share} words with the model's lexicon; these cannot be recognised"
        warnings.warn(f"{file}: {cause}: {listed}\n{remedy}", DhmmWarning, stacklevel=2)
    return _ngram_task(model, "lm", lexicon.take(np.array([*found.values()])), lm, [*found])


def within_reach(task: Task, engine: Engine, folder: str) -> Task:
    """A compiled language model that the workers cannot see is copied to a folder that they can."""
    lm = task.language.lm
    if not isinstance(lm, CompiledModel):
        return task
    try:
        engine.require_visible(lm.location)
    except InputError:
        progress.notice(f"Not every worker sees {lm.location}, so it is copied to {folder}.")
        copy = lm.copied_to(locations.join(folder, f"{lm.digest}.ngrams"))
        return replace(task, language=replace(task.language, lm=copy))
    return task


def slf_task(model: Model, grammar: Slf, *, file: object = None) -> Task:
    """A network of words, all of which the lexicon must have."""
    labels = dict.fromkeys(arc.word for arc in grammar.arcs if arc.word is not None)
    wanted = [word for word in labels if _is_spoken(word) and word.lower() not in ("sil", "sp")]
    lexicon = spelling_out(model.lexicon, wanted)
    numbers = {word: lexicon.find(word) for word in labels}
    if absent := [word for word in wanted if numbers[word] is None]:
        cause = f"{len(absent):,} words are not in the model's lexicon: {' '.join(absent[:8])}"
        raise InputError(cause, file=file, remedy="Add their pronunciations with --lexicon.")
    used = sorted({n for n in numbers.values() if n is not None and not lexicon.silent[n]})
    place: dict[int | None, int] = {number: i for i, number in enumerate(used)}
    words = [place.get(numbers.get(arc.word or "")) for arc in grammar.arcs]
    lexicon = lexicon.take(np.array(used, np.int64))
    try:
        return _task(model, "slf", lexicon, from_slf(grammar, words, lexicon))
    except InputError as error:
        raise InputError(error.cause, file=file, remedy=error.remedy) from None


def _is_spoken(word: str) -> bool:
    return not (word[0] in "<[{+" and is_noise(word)) and word.lower() not in _SENTENCE_MARKS


def spelling_out(lexicon: Lexicon, words: Iterable[str]) -> Lexicon:
    """A lexicon of letters can say any word that is written in them."""
    if lexicon.kind != "letters":
        return lexicon
    units, lacking = set(lexicon.units), (word for word in words if lexicon.find(word) is None)
    new = (Entry(word, letters_among(word, units, lexicon.language)) for word in lacking)
    return lexicon.extended(entry for entry in new if entry.phones)


def _phone_task(model: Model) -> Task:
    """A loop of units, under the part ``phone_bigram`` if there is one.

    If that part counts symbols, each that it has seen is a word, which is spelled as its unit.
    """
    names, ngrams = model.topology.units, model.part(PhoneNgrams)
    units = np.flatnonzero([unit > 0 and name != SPOKEN_NOISE for unit, name in enumerate(names)])
    positions = np.arange(POSITIONS) if POSITION in model.tying.key else np.array([SINGLE])
    symbols, tokens, n_tokens = units[:, None] * POSITIONS + positions, units, len(names)
    if ngrams is not None and ngrams.of_symbols:
        seen = ngrams.pairs[np.isin(ngrams.pairs[:, -1] // POSITIONS, units), -1]
        tokens = np.union1d(seen, np.setdiff1d(units, seen // POSITIONS) * POSITIONS + SINGLE)
        symbols, n_tokens = tokens[:, None], len(names) * POSITIONS
    pause = model.lexicon.pause * (1.0 if model.lexicon.kind in ("labels", "words") else 0.25)
    lexicon = replace(
        model.lexicon,
        words=tuple(names[unit] for unit in symbols[:, 0] // POSITIONS),
        first_pronunciation=offsets_of([symbols.shape[1]] * len(symbols)),
        first_symbol=np.arange(symbols.size + 1),
        symbols=symbols.ravel(),
        probability=np.ones(symbols.size),
        pause_after=np.full(len(symbols), pause),
        pause=pause,
    )
    if ngrams is None:
        weights = np.full(len(units), -np.log(len(units) + 1))
        return _task(model, "phones", lexicon, word_loop(np.arange(len(units)), weights, lexicon))
    return _ngram_task(model, "phones", lexicon, HeldModel.of(ngrams.arpa(n_tokens)), tokens)


def _ngram_task(model: Model, grammar: str, lexicon: Lexicon, lm: NgramModel, of_word: Any) -> Task:
    of_word = np.array(of_word, np.int32)
    unigrams = lm.tables.score[of_word].astype(np.float64)
    network = word_loop(np.arange(len(unigrams)), unigrams, lexicon)
    return _task(model, grammar, lexicon, network, lm, of_word)


def _task(
    model: Model,
    grammar: str,
    lexicon: Lexicon,
    network: Network,
    lm: NgramModel | None = None,
    of_word: Array = NO_NGRAMS.of_word,
) -> Task:
    given, language = model.decoding, Language(lexicon, network, lm, of_word)
    n_ngrams = len(language.ngrams.word)
    flat = np.ptp(network.weight) < _FLAT_NATS and n_ngrams < 2 * len(network.word) + 8
    weights = (given.lm_weight, given.loop_penalty if flat else given.word_penalty)
    beam, max_active = given.beam, given.max_active
    if grammar == "phones":
        weights = (given.phone_weight, given.phone_penalty)
    if grammar == "phones" and model.tying.contextual.any():
        beam, max_active = _PHONE_SHARE * beam, math.ceil(_PHONE_SHARE * max_active)
    crowded = grammar in ("lm", "loop") and len(lexicon.words) >= _CROWD
    if crowded:
        share = min(max(math.sqrt(len(lexicon.words) / _WORDS_FOR_ALL_PATHS), _LEAST_SHARE), 1.0)
        max_active = math.ceil(share * max_active)
    return Task(grammar, language, *weights, beam, max_active, crowded=crowded)
