"""Hold corrected utterances to their times, in every pass of every stage.

Graphs and searches stay as they are. A table of scores charges each frame for any emission that
does not belong to the phone that was marked there, so states within a phone are still free.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain, islice, product
from typing import NamedTuple

import numpy as np
from msgspec import structs

from dhmm.arrays import Array
from dhmm.corpus.corrections import is_corrected, spoken_labels
from dhmm.corpus.utterance import Utterance
from dhmm.formats.intervals import Interval
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.lexicon import Lexicon, unstressed
from dhmm.graphs.transcripts import transcript_of
from dhmm.graphs.tying import POSITIONS
from dhmm.kernels.search.decodable import Decodable
from dhmm.models.corrections import HeldTimes
from dhmm.models.model import Model
from dhmm.search.scores import scores_of
from dhmm.store.batch import Batch

# Nats a frame: more than a right sound gains on a wrong one. It is finite so that a phone marked
# shorter than its HMM still has a path.
_CHARGE = 250.0
_MOST_PRONUNCIATIONS = 64  # of a compound

_Units = tuple[int, ...]
_PAUSE = (0,)


class HeldWord(NamedTuple):
    """``phones`` go with the first of its ``pronunciations``; there are none if they fit none."""

    time: Interval
    pronunciations: list[_Units]
    phones: list[Interval]


def training_scores(model: Model, batch: Batch) -> Decodable:
    """As ``scores_of``, with the charges if the model is to hold times."""
    scores = scores_of(model, batch)
    if not model.has(HeldTimes) or not any(map(is_corrected, batch.utterances)):
        return scores
    others = scores.table

    @cache
    def emissions_of(state: int) -> Array:
        return model.tying.emissions_under(np.array([state]))

    def table(begin: int, stop: int) -> Array:
        row = int(batch.offsets.searchsorted(begin, side="right")) - 1
        origin, end = batch.offsets[row : row + 2].tolist()
        windows = list(_windows(batch.utterances[row], end - origin, model))
        shape = stop - begin, scores.form.n_emissions
        charges = np.full(shape, -_CHARGE if windows else 0.0, np.float32)
        for first, last, state in windows:
            rows = slice(max(origin + first - begin, 0), max(origin + last - begin, 0))
            charges[rows, emissions_of(state)] = 0.0
        return charges + others(begin, stop) if others else charges

    return replace(scores, table=table)


def label_frames(labels: Sequence[Interval], n_frames: int, front_end: FrontEnd) -> Array:
    """The first frames of labels, and those after their last: [2, label]. Each gets a frame."""
    times = np.array([each[:2] for each in labels], np.float64).reshape(-1, 2).T
    frames = (times - front_end.frame_origin) / front_end.frame_shift
    start, stop = np.floor(frames + 0.5).clip(0, n_frames).astype(np.int64)
    middle = np.floor(frames.mean(axis=0)).clip(0, n_frames - 1).astype(np.int64)
    return np.where(stop > start, [start, stop], [middle, middle + 1])


def _windows(utterance: Utterance, n_frames: int, model: Model) -> Iterator[tuple[int, int, int]]:
    """Frames from one to another, and a state that is free of charge in them.

    A state's window leaves time for the states before and after it. Otherwise the beam could lose
    every path that is through a phone when its time is up.
    """
    first_state = model.topology.first_state
    for first, stop, units in _stretches(utterance, n_frames, model):
        states = [state for unit in units for state in range(*first_state[unit : unit + 2])]
        last = len(states) - 1
        pace = min((stop - first - 1) / max(last, 1), 1.0)
        for place, state in enumerate(states):
            yield first + int(pace * place), stop - int(pace * (last - place)), state


def _stretches(
    utterance: Utterance, n_frames: int, model: Model
) -> Iterator[tuple[int, int, _Units]]:
    """Frames from one to another, and the units that they may be: a phone, a word or a pause."""
    reached = 0
    for time, pronunciations, phones in (words := held_words(utterance, model.lexicon)):
        edges = label_frames(phones or [time], n_frames, model.front_end)
        # A gap between a word's phones goes to the phone before: no pause can lie there.
        starts, end = edges[0].tolist(), int(edges[1, -1])
        if starts[0] > reached:
            yield reached, starts[0], _PAUSE
        if phones:
            stops = np.maximum([*starts[1:], end], edges[1]).tolist()
            yield from zip(starts, stops, ((unit,) for unit in pronunciations[0]), strict=True)
        else:
            yield from ((starts[0], end, units) for units in pronunciations)
        reached = end
    if words and reached < n_frames:
        yield reached, n_frames, _PAUSE


def held_words(utterance: Utterance, lexicon: Lexicon) -> list[HeldWord]:
    """None, unless the utterance is corrected and its labels can be matched with its words."""
    if not is_corrected(utterance):
        return []
    phones = spoken_labels(utterance.phones)
    if not utterance.word_times:
        return _by_phones_alone(utterance, phones, lexicon)
    middles, words = [(each.start + each.end) / 2 for each in phones], []
    for time in utterance.word_times:
        if ways := _pronunciations(utterance, time.label, lexicon):
            own = phones[slice(*np.searchsorted(middles, time[:2]))]
            ways.sort(key=lambda units: _misfit(units, own, lexicon))
            words.append(HeldWord(time, ways, own if len(ways[0]) == len(own) else []))
    return words


def _by_phones_alone(
    utterance: Utterance, phones: list[Interval], lexicon: Lexicon
) -> list[HeldWord]:
    """With no tier of words, each word takes as many phones as its best pronunciation has."""
    words, taken = [], 0
    for token in utterance.words or ():
        if ways := _pronunciations(utterance, token, lexicon):
            best = min(ways, key=lambda u: _misfit(u, phones[taken : taken + len(u)], lexicon))
            own, taken = phones[taken : taken + len(best)], taken + len(best)
            if _misfit(best, own, lexicon) > 0.5:
                return []
            words.append(HeldWord(Interval(own[0].start, own[-1].end, token), [best], own))
    return words if taken == len(phones) else []


def _pronunciations(utterance: Utterance, token: str, lexicon: Lexicon) -> list[_Units]:
    def ways(word: int) -> list[list[int]]:
        rows = range(*lexicon.first_pronunciation[word : word + 2])
        spans = (slice(*lexicon.first_symbol[row : row + 2]) for row in rows)
        return [(lexicon.symbols[span] // POSITIONS).tolist() for span in spans]

    numbers = transcript_of(structs.replace(utterance, words=(token,)), lexicon).numbers
    whole = islice(product(*map(ways, numbers)), _MOST_PRONUNCIATIONS)
    return [tuple(chain.from_iterable(parts)) for parts in whole if parts]


def _misfit(units: _Units, phones: Sequence[Interval], lexicon: Lexicon) -> float:
    """The share of labels that name another unit; infinite unless there is one for each."""
    if len(units) != len(phones):
        return np.inf
    pairs = zip((lexicon.units[unit] for unit in units), (p.label for p in phones), strict=True)
    return float(np.mean([unstressed(a).lower() != unstressed(b).lower() for a, b in pairs]))
