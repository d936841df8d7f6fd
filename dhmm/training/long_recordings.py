"""Training on long recordings: a rough model is grown on them, and cuts them into pieces."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, compress, islice
from typing import NamedTuple

import numpy as np
from msgspec import structs

from dhmm import progress
from dhmm.aligner.align import time_utterances
from dhmm.aligner.cutting import LONG, batches_of, cut, find_anchors, pieces_at
from dhmm.aligner.timed import Timed
from dhmm.arrays import Array
from dhmm.corpus.utterance import Utterance
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.engine import Engine
from dhmm.errors import InputError, Skipped
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.transcripts import transcript_of
from dhmm.graphs.tying import Tying
from dhmm.jobs.resuming import map_resumably
from dhmm.models.model import Model
from dhmm.persistence import digest
from dhmm.store import chunks, manifest
from dhmm.store.batch import Batch
from dhmm.store.encoded import apart
from dhmm.store.partition import Partition
from dhmm.store.store import Store
from dhmm.training.rough_training import RoughTraining
from dhmm.training.seeding import Rounds, even_topology, seed, unit_counts

_SEED_SECONDS = 40.0
_PREAMBLES = (5, 10, 15, 20, 25, 30, 35, 40)  # seconds that a transcript may leave out at first
_HORIZONS = (120.0, 300.0, 600.0, 1200.0)  # seconds learned from, round by round
_LEAST_SHORT_SECONDS = 90.0
_FEWEST_WORDS = 30
_LONGEST_UNCUT = 180.0  # seconds
_MOST_RECORDINGS = 6
_LEAST_ANCHORED = 0.35  # of the words passed
_PACE_RANGE = 1.6

_Piece = tuple[Utterance, Array]


class _Recording(NamedTuple):
    utterance: Utterance
    frames: Array
    words: list[int]


def with_long_utterances_cut(
    store: Store,
    lexicon: Lexicon,
    engine: Engine,
    location: str,
    rough: RoughTraining,
    trained: Model | None = None,
) -> Store:
    """The store itself if it has no long utterance without times; else a new one at ``location``.

    Pieces whose words do not fit their audio are left out, and listed among the skipped. A
    ``trained`` model of the same words cuts them, where there is one.
    """
    if lexicon.of_labels:
        return store
    shared = (store.front_end, lexicon)
    counts = engine.map_reduce(_count_long, store.partitions, shared, name="lengths")
    if not any(long for long, _ in counts):
        return store
    inputs = rough.marked(digest([store.fingerprint, *shared, *filter(None, [trained])]))
    with suppress(InputError):
        if (old := Store.open(location)).manifest.inputs == inputs:
            return old
    sample = [
        *islice(
            (p for p, n in zip(store.partitions, counts, strict=True) if n[0]), _MOST_RECORDINGS
        ),
        *islice((p for p, n in zip(store.partitions, counts, strict=True) if n[1] and not n[0]), 3),
    ]
    if (model := trained) is None:
        with progress.bar("Finding the words of long recordings", None):
            seeding = store.front_end.spectral, lexicon, rough
            (model,) = engine.map(_rough_model, [sample], seeding, name="seeding")
    if model is None:
        return store
    manifest.begin(location)
    summaries = map_resumably(
        engine, _write_cut, store.partitions, (model, location), list[chunks.Summary],
        f"{location}-{inputs}", name="Cutting long recordings",
    )  # fmt: skip
    pieces = list(chain.from_iterable(summaries))
    if trained and 2 * sum(each.group.n_frames for each in pieces) < store.n_frames:
        return store  # Borrowed phones may fit too badly to cut at, and well enough to train.
    manifest.publish(
        location, pieces,
        front_end=store.front_end, corpus=store.corpus, inputs=inputs, skipped=store.skipped,
    )  # fmt: skip
    return Store.open(location)


def _are_long(batch: Batch, front_end: FrontEnd, lexicon: Lexicon) -> Array:
    """With few words, as where a whole file has one label, there is nothing to cut at."""
    long = np.diff(batch.offsets) * front_end.frame_shift > LONG
    for row in np.flatnonzero(long).tolist():
        long[row] = len(transcript_of(batch.utterances[row], lexicon).numbers) >= _FEWEST_WORDS
    return long


def _count_long(partition: Partition, shared: tuple[FrontEnd, Lexicon]) -> tuple[tuple[int, int]]:
    """How many utterances are long, and how many are not."""
    long = int(_are_long(partition.read(), *shared).sum())
    return ((long, partition.n_utterances - long),)


def _write_cut(partition: Partition, shared: tuple[Model, str]) -> list[chunks.Summary]:
    (model, location), batch = shared, partition.read()
    long = _are_long(batch, model.front_end, model.lexicon)
    width = model.front_end.base_width  # An encoder's values, if any, follow so many.
    groups: list[tuple[Batch, list[Skipped]]] = [] if long.all() else [(batch.take(~long), [])]
    for row in np.flatnonzero(long).tolist():
        frames = batch.frames_of(row)
        utterances, spectra = zip(
            *cut(model, batch.utterances[row], frames[:, :width]), strict=True
        )
        whole = np.split(frames, np.cumsum([len(each) for each in spectra[:-1]], dtype=np.int64))
        pieces = list(zip(utterances, whole, strict=True))
        groups += [_sifted(model, each) for each in batches_of(pieces)]
    summaries = []
    for number, (kept, skipped) in enumerate(groups):
        name, (plain, encoded) = digest([partition.key, number]), apart(kept, width)
        summaries.append(
            chunks.write_group(location, name, plain, skipped=skipped, encoded=encoded)
        )
    return summaries


def _sifted(model: Model, pieces: Batch) -> tuple[Batch, list[Skipped]]:
    """The pieces that are fit to train on, and why the others are not."""
    short = pieces.take(np.diff(pieces.offsets) * model.front_end.frame_shift <= LONG)
    problems = {
        each.utterance.id: each.doubt.problem
        for each in time_utterances(model, short.leading(model.front_end.base_width))
        if isinstance(each, Timed)
    }
    found = [problems.get(each.id, "its words were not found") for each in pieces.utterances]
    skipped = [
        Skipped(each.id, f"from {each.start:.1f} to {each.end:.1f} s, {problem}", "Correct it.")
        for each, problem in zip(pieces.utterances, found, strict=True)
        if problem
    ]
    return pieces.take(np.array([not problem for problem in found])), skipped


def _rough_model(
    partitions: Sequence[Partition], shared: tuple[FrontEnd, Lexicon, RoughTraining]
) -> Model | None:
    """Monophones that have learned from ever more of the first recordings. None if their words
    cannot be found but they are short enough to be trained on whole."""
    front_end, lexicon, rough = shared
    front_end = FrontEnd(analysis=front_end.analysis, sample_rate=front_end.sample_rate, deltas=1)
    recordings, short = _sample(partitions, front_end, lexicon)
    lengths = [(len(each.frames), unit_counts(each.words, lexicon).sum()) for each in recordings]
    topology = even_topology(lexicon.units, np.divide(*np.sum(lengths, axis=0)))
    flat = DiagonalMixtures.flat(topology.n_states, np.zeros(1), np.ones(1))
    blank = Model(front_end, lexicon, topology, Tying.untied(topology), flat)
    if sum(len(frames) for _, frames in short) * front_end.frame_shift >= _LEAST_SHORT_SECONDS:
        first = rough.trained(blank, None, short)
        return _grown(blank, first, recordings, short, rough) or first
    for first in _seeds(blank, recordings, rough.seeding):
        if model := _grown(blank, first, recordings, short, rough):
            return model
    if max(len(each.frames) for each in recordings) * front_end.frame_shift <= _LONGEST_UNCUT:
        return None
    raise InputError(
        "the words of this long recording could not be found in its audio",
        utterance=recordings[0].utterance.id,
        remedy="Check that the transcript is its own, and begins and ends where the speech does; "
        "or add two minutes of utterances that are shorter than a minute.",
    )


def _sample(
    partitions: Sequence[Partition], front_end: FrontEnd, lexicon: Lexicon
) -> tuple[list[_Recording], list[_Piece]]:
    recordings, short, room = [], [], _HORIZONS[1] / front_end.frame_shift
    for batch in (partition.read().leading(front_end.base_width) for partition in partitions):
        for row, long in enumerate(_are_long(batch, front_end, lexicon)):
            utterance, frames = batch.utterances[row], batch.frames_of(row)
            words = transcript_of(utterance, lexicon).numbers
            if long:
                recordings.append(_Recording(utterance, frames, words))
            elif words and room > 0:
                short.append((utterance, frames))
                room -= len(frames)
    return recordings[:_MOST_RECORDINGS], short


def _grown(
    blank: Model,
    model: Model,
    recordings: list[_Recording],
    short: list[_Piece],
    rough: RoughTraining,
) -> Model | None:
    """None if it does not find its way through the recordings."""
    seconds = sum(len(each.frames) for each in recordings) * blank.front_end.frame_shift
    for number, horizon in enumerate(_HORIZONS):
        pieces, anchored = _heard(model, recordings, horizon)
        if not pieces or (number and anchored < _LEAST_ANCHORED):
            return None
        model = rough.trained(blank, model, pieces + short)
        if horizon >= seconds and anchored >= 2 * _LEAST_ANCHORED:
            break
    return model


def _seeds(blank: Model, recordings: list[_Recording], rounds: Rounds) -> Iterator[Model]:
    """First models from the recordings' ends, the most promising first."""
    second = 1 / blank.front_end.frame_shift
    for each in recordings[:3]:
        yield _seeded(blank, each.frames, each.words, blank.lexicon, rounds)
        yield _seeded(blank, each.frames[::-1], each.words[::-1], _backwards(blank.lexicon), rounds)
    for preamble in _PREAMBLES:
        frames = recordings[0].frames[round(preamble * second) :]
        yield _seeded(blank, frames, recordings[0].words, blank.lexicon, rounds)


def _backwards(lexicon: Lexicon) -> Lexicon:
    entries = (entry._replace(phones=entry.phones[::-1]) for entry in lexicon.entries())
    return Lexicon.of(entries, lexicon.units, lexicon.kind, lexicon.language)


def _seeded(
    blank: Model, frames: Array, words: list[int], lexicon: Lexicon, rounds: Rounds
) -> Model:
    statics = replace(blank, front_end=structs.replace(blank.front_end, deltas=0))
    opening = statics.features(
        Batch.of([frames[: round(_SEED_SECONDS / blank.front_end.frame_shift)]])
    )
    level = opening.frames[:, blank.front_end.analysis.level_column or 0]
    by_unit = seed(opening.frames, level, words, lexicon, len(level) / len(frames), rounds)
    return replace(statics, emissions=by_unit.take(blank.topology.unit_of))


def _heard(
    model: Model, recordings: list[_Recording], seconds: float
) -> tuple[list[_Piece], float]:
    """Sound pieces from the recordings' openings, and the share of anchors among their words."""
    shift, pieces, n_anchors, n_words = model.front_end.frame_shift, [], 0, 1.0
    for utterance, frames, words in recordings:
        opening = frames[: round(max(seconds / len(recordings), _HORIZONS[0]) / shift)]
        if anchors := find_anchors(model, opening, words):
            transcript = transcript_of(utterance, model.lexicon)
            found = pieces_at(anchors[:-1], anchors[-1], utterance, frames, transcript, shift)
            pieces += _plausible(found, model)
            n_anchors += len(anchors)
            n_words += len(words) * len(opening) / len(frames)
    return pieces, n_anchors / n_words


def _plausible(pieces: list[_Piece], model: Model) -> list[_Piece]:
    """Those said at a usual pace. They need not fit well: a new voice has to be learned."""
    strings = (transcript_of(utterance, model.lexicon).numbers for utterance, _ in pieces)
    seconds = np.array([len(frames) for _, frames in pieces]) * model.front_end.frame_shift
    pace = np.array([unit_counts(string, model.lexicon).sum() for string in strings]) / seconds
    usual = np.abs(np.log(pace / np.median(pace))) < np.log(_PACE_RANGE)
    return list(compress(pieces, usual & (seconds <= 2 * LONG)))
