"""A look at every file before any is analysed: has it changed, how long is it, and at what rate."""

import hashlib
import warnings
from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from dhmm import locations, progress
from dhmm.arrays import Array
from dhmm.corpus.audio import probe
from dhmm.corpus.utterance import Utterance
from dhmm.engine import Engine
from dhmm.errors import DhmmWarning, InputError, Skipped
from dhmm.spooling.keys import KEY, count_distinct, joined, keys_of
from dhmm.spooling.shards import shard_rows
from dhmm.spooling.spool import Packed, Spool
from dhmm.store.batch import speaker_of
from dhmm.store.encoding import encode

_FEWEST_A_TASK = 250  # utterances
_TRIED_FOR_A_FILE = 20  # utterances
_HIGHEST_RATE = 16000  # Higher frequencies cost time, and tell little about the words.
_SHARE_UPSAMPLED = 0.1

#: All that the job holds of an utterance.
_MEASURES = np.dtype(
    [
        ("speaker", KEY),
        ("recording", KEY),
        ("duration", np.float64),
        ("sample_rate", np.int32),
        ("is_features", bool),
        ("is_usable", bool),
    ]
)


class Sighting(NamedTuple):
    """An utterance's file. One that was only stamped, or is faulty, has no duration or rate."""

    stamp: str
    duration: float = 0.0
    sample_rate: int = 0
    fault: Skipped | None = None
    is_partial: bool = False  # the file holds less than it states, or more


class Survey(NamedTuple):
    """``sightings`` and ``measures`` have a row for each utterance."""

    sightings: Spool[Sighting]
    measures: Array
    faults: list[Skipped]
    digest: str  #: Of the utterances, their stamps and their faults.
    first_partial_file: str | None
    n_partial_files: int


class _Shard(NamedTuple):
    sightings: Packed[Sighting]
    measures: Array
    faults: list[Skipped]
    digest: bytes
    partial_files: list[str]
    unseen_files: list[str]


def survey(
    utterances: Spool[Utterance], engine: Engine, *, only: Container[str] | None = None
) -> Survey:
    """Stamp every utterance's file, and read the headers of all, or ``only`` of these ids."""
    require_some_audio_visible(utterances, engine)
    sightings, measures = Spool[Sighting](), np.empty(len(utterances), _MEASURES)
    faults, running, first_partial, partial = [], hashlib.sha256(), None, []
    for rows, shard in _shards(utterances, engine, only):
        sightings.append_packed(shard.sightings)
        measures[rows.start : rows.stop] = shard.measures
        faults += shard.faults
        running.update(shard.digest)
        first_partial = first_partial or next(iter(shard.partial_files), None)
        partial.append(keys_of(shard.partial_files))
    n_partial = count_distinct(joined(partial))
    return Survey(sightings, measures, faults, running.hexdigest(), first_partial, n_partial)


def require_some_audio_visible(utterances: Spool[Utterance], engine: Engine) -> None:
    """Refuse workers that cannot see the first file that the job can."""
    files = (each.audio for each in utterances[:_TRIED_FOR_A_FILE])
    if present := next(filter(locations.exists, files), None):
        engine.require_visible(present)


def _shards(
    utterances: Spool[Utterance], engine: Engine, only: Container[str] | None
) -> Iterator[tuple[range, _Shard]]:
    shards = shard_rows(len(utterances), least=_FEWEST_A_TASK)
    found = engine.map(_look, utterances.shards(least=_FEWEST_A_TASK), only, name="survey")
    with progress.bar("Reading audio headers", len(utterances), patience=2.0) as bar:
        for rows, shard in zip(shards, found, strict=True):
            # A worker that joined a moment ago may be the only one that cannot see a file.
            if file := next(filter(locations.stamp, shard.unseen_files), None):
                engine.require_visible(file)
                shard = _look(utterances.packed(rows), only)
            bar.advance(len(rows))
            yield rows, shard


def _look(packed: Packed[Utterance], only: Container[str] | None) -> _Shard:
    utterances = list(packed)
    stamps = {file: locations.stamp(file) for file in dict.fromkeys(u.audio for u in utterances)}
    sightings = [
        _opened(each, stamps[each.audio])
        if only is None or each.id in only
        else Sighting(stamps[each.audio])
        for each in utterances
    ]
    pairs = list(zip(utterances, sightings, strict=True))
    measures = np.empty(len(utterances), _MEASURES)
    measures["speaker"] = keys_of(map(speaker_of, utterances))
    measures["recording"] = keys_of(each.recording for each in utterances)
    measures["duration"] = [seen.duration for seen in sightings]
    measures["sample_rate"] = [seen.sample_rate for seen in sightings]
    measures["is_features"] = [each.is_features for each in utterances]
    measures["is_usable"] = [not seen.fault for seen in sightings]
    return _Shard(
        Packed.of(sightings),
        measures,
        faults=[seen.fault for seen in sightings if seen.fault],
        digest=hashlib.sha256(encode([(u, seen.stamp, seen.fault) for u, seen in pairs])).digest(),
        partial_files=list(dict.fromkeys(each.audio for each, seen in pairs if seen.is_partial)),
        unseen_files=[file for file, stamp in stamps.items() if not stamp],
    )


def _opened(utterance: Utterance, stamp: str) -> Sighting:
    try:
        header = probe(utterance)
    except InputError as error:
        return Sighting(stamp, fault=Skipped.because(utterance.id, error))
    is_partial = header.is_cut_off or header.has_unread_end
    return Sighting(stamp, header.duration, header.sample_rate, is_partial=is_partial)


def warn_of_partial_files(seen: Survey) -> None:
    """A transcript may have words that such audio lacks."""
    if count := seen.n_partial_files:
        more = f" (and {count - 1:,} more)" * (count > 1)
        warnings.warn(
            f"{seen.first_partial_file}{more}: the audio is not as long as its header says, so "
            "some of it may be missing. List such files with: dhmm check CORPUS",
            DhmmWarning,
            stacklevel=2,
        )


def choose_rate(
    rates: Array, durations: Array, wanted: int | None, lowest: int | None = None
) -> int:
    """``wanted``, or else the highest rate, up to 16 kHz, that nine tenths of the audio reach.

    A warning tells of audio that reaches neither that rate nor the ``lowest``.
    """
    by_rate = np.bincount(rates, durations)
    seconds = {own: float(by_rate[own]) for own in np.unique(rates).tolist()}

    def share_below(rate: int) -> float:
        return sum(time for own, time in seconds.items() if own < rate) / sum(seconds.values())

    rate = wanted or min(
        _HIGHEST_RATE, max(own for own in seconds if share_below(own) <= _SHARE_UPSAMPLED)
    )
    if n_low := np.count_nonzero(rates < min(rate, lowest or rate)):
        warnings.warn(
            f"{n_low:,} of {len(rates):,} utterances have a sample rate as low as "
            f"{min(seconds)} Hz; the front end works at {rate} Hz, so they lack its upper bands "
            "and will fit badly. Find their originals, or train with a recipe that has "
            f"sample_rate = {min(seconds)} under [front_end]",
            DhmmWarning,
            stacklevel=2,
        )
    return rate
