"""From a corpus to a store, doing only what is not yet done.

A partition is named by a digest of its inputs, so one that is on disk is right whoever wrote it.
The layout depends on the corpus alone: a store that was resumed or extended equals a fresh one.
"""

import hashlib
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import msgspec
import numpy as np

from dhmm import locations, progress
from dhmm.arrays import Array
from dhmm.corpus.audio import load_audio, probe
from dhmm.corpus.reading import Corpus, read_corpus
from dhmm.corpus.utterance import Utterance
from dhmm.engine import Engine, forecast, ledger
from dhmm.errors import DhmmError, InputError, Skipped
from dhmm.extraction.external import (
    base_frames_of_features,
    front_end_for_features,
    store_of_features,
)
from dhmm.extraction.survey import Sighting, choose_rate, survey, warn_of_partial_files
from dhmm.extraction.trimming import trimmed
from dhmm.frontend.external import External
from dhmm.frontend.settings import FrontEnd
from dhmm.store import chunks, manifest
from dhmm.store.batch import Batch
from dhmm.store.encoding import digest, encode
from dhmm.store.packing import pack
from dhmm.store.store import Store
from dhmm.version import VERSION

_BYTES_A_VALUE = 4
_SECONDS_LOST = 0.3  # to rounding, resampling, and the frames that an MP3 decoder may drop


class _Order(NamedTuple):
    """A partition to make. ``donors`` are old partitions that hold some of its frames."""

    name: str
    utterances: list[Utterance]
    origins: list[int]
    sightings: list[Sighting]
    donors: list[chunks.Group]


def store_for(
    corpus: locations.Location | Corpus | Store,
    front_end: FrontEnd | None,
    engine: Engine,
    location: locations.Location,
    *,
    needs: Callable[[float], forecast.Needs] | None = None,
    **reading: Any,
) -> Store:
    """``corpus`` itself if it is a store, or one built, resumed or refreshed at ``location``.

    The result has ``front_end`` with its sample rate fixed; None stands for the store's own, or
    the default. ``reading`` goes to ``read_corpus``. With the ``needs`` of the job for so many
    hours, its estimates are announced as soon as the corpus's length is known.
    """
    ledger.heading("corpus")

    def announce(n_frames: float, of: FrontEnd, *, is_stored: bool) -> None:
        if needs is not None:
            hours = n_frames * of.frame_shift / 3600
            to_extract = 0 if is_stored else round(n_frames * of.base_width * _BYTES_A_VALUE)
            forecast.announce(needs(hours), hours, to_extract, engine)

    if not isinstance(corpus, Corpus | Store):
        is_store = manifest.is_store(corpus)
        corpus = Store.open(corpus) if is_store else read_corpus(corpus, **reading)
    if isinstance(corpus, Store):
        own = corpus.manifest.front_end
        announce(corpus.n_frames, own or FrontEnd(), is_stored=True)
        if front_end and own and isinstance(own.analysis, External):
            return store_of_features(corpus, front_end, engine, location)
        return corpus if front_end is None else corpus.with_front_end(front_end)
    front_end, location = front_end or FrontEnd(), locations.resolve(location)
    old = None
    with suppress(InputError):
        old = Store.open(location)
    if old is None or not _is_current(old, corpus, front_end, engine):
        _build(corpus, front_end, engine, location, old, partial(announce, is_stored=False))
    else:
        announce(old.n_frames, front_end, is_stored=True)
    return Store.open(location)


def _inputs(corpus: Corpus, sightings: Sequence[Sighting], front_end: FrontEnd) -> str:
    running = hashlib.sha256(encode((VERSION, front_end, corpus.location, corpus.skipped)))
    for utterance, sighting in zip(corpus.utterances, sightings, strict=True):
        running.update(encode((utterance, sighting.stamp, sighting.fault)))
    return running.hexdigest()


def _is_current(store: Store, corpus: Corpus, front_end: FrontEnd, engine: Engine) -> bool:
    if not {group.name for group in store.manifest.groups} <= manifest.group_names(store.location):
        return False
    sightings = survey(corpus.utterances, engine, only={each.utterance for each in store.skipped})
    return _inputs(corpus, sightings, front_end) == store.manifest.inputs


def _build(
    corpus: Corpus,
    front_end: FrontEnd,
    engine: Engine,
    location: str,
    old: Store | None,
    announce: Callable[[float, FrontEnd], None],
) -> None:
    sightings = survey(corpus.utterances, engine)
    inputs = _inputs(corpus, sightings, front_end)
    skipped = [*corpus.skipped, *(each.fault for each in sightings if each.fault)]
    usable = [pair for pair in zip(corpus.utterances, sightings, strict=True) if not pair[1].fault]
    if not usable:
        raise manifest.nothing_usable(corpus.location, skipped)
    warn_of_partial_files(usable)
    front_end = _settled(front_end, usable)
    announce(sum(seen.duration for _, seen in usable) / front_end.frame_shift, front_end)
    manifest.begin(location)
    engine.require_visible(location)
    orders = _orders(usable, front_end, location, old)

    def summaries() -> Iterator[chunks.Summary]:
        with progress.bar("Extracting features", len(orders)) as bar:
            for summary in engine.map(_make, orders, (location, front_end), name="features"):
                bar.advance()
                yield summary

    manifest.publish(
        location,
        summaries(),
        front_end=front_end,
        corpus=corpus.location,
        inputs=inputs,
        skipped=skipped,
    )


def _settled(front_end: FrontEnd, usable: Sequence[tuple[Utterance, Sighting]]) -> FrontEnd:
    """The front end with what it leaves to the corpus filled in."""
    if audio := [sighting for utterance, sighting in usable if not utterance.is_features]:
        return front_end.at_rate(choose_rate(audio, front_end.sample_rate))
    return front_end_for_features(front_end, max(usable, key=lambda pair: pair[1].duration > 0)[0])


def _orders(
    usable: Sequence[tuple[Utterance, Sighting]],
    front_end: FrontEnd,
    location: str,
    old: Store | None,
) -> list[_Order]:
    settings = _settings(front_end)
    utterances = [utterance for utterance, _ in usable]
    lengths = [max(1, round(seen.duration / front_end.frame_shift)) for _, seen in usable]
    orders = []
    for rows in pack(utterances, lengths):
        members = [utterances[row] for row in rows]
        seen = [usable[row][1] for row in rows]
        origins = [_origin(utterances[row], usable[row][1].stamp, settings) for row in rows]
        orders.append(_Order(digest(members, origins), members, origins, seen, []))
    holders: dict[int, chunks.Group] = {}
    names = {order.name for order in orders}
    for group in old.manifest.groups if old else ():
        if group.name not in names:
            with suppress(InputError):
                holders.update(dict.fromkeys(chunks.read_origins(location, group), group))
    for order in orders:
        donors = {holders[key].name: holders[key] for key in order.origins if key in holders}
        order.donors.extend(donors.values())
    return orders


def _settings(front_end: FrontEnd) -> str:
    return digest(VERSION, front_end.analysis, front_end.sample_rate, front_end.endpoints)


def _origin(utterance: Utterance, stamp: str, settings: str) -> int:
    """A digest of all that an utterance's frames depend on, which its labels are not."""
    unlabelled = msgspec.structs.replace(
        utterance, speaker=None, words=None, sex=None, phones=None, word_times=None, source=""
    )
    # As a tuple, since a record leaves out a default of 0.0 only until it has been pickled.
    return int(digest(msgspec.structs.astuple(unlabelled), stamp, settings)[:16], 16)


def _make(order: _Order, shared: tuple[str, FrontEnd]) -> chunks.Summary:
    location, front_end = shared
    if summary := chunks.read_summary(location, order.name):
        return summary
    known = {} if front_end.endpoints else _donated(order, location)  # Frames come without times.
    kept, skipped = [], []
    stamps = {}
    for utterance, origin, seen in zip(
        order.utterances, order.origins, order.sightings, strict=True
    ):
        if origin in known:
            kept.append((known[origin], utterance, origin))
            continue
        stamps[utterance.audio] = seen.stamp
        made = _frames_or_fault(utterance, seen, front_end)
        if isinstance(made, Skipped):
            skipped.append(made)
        else:
            kept.append((*made, origin))
    for file, stamp in stamps.items():  # What is stored under a stamp is never read again.
        if locations.stamp(file) != stamp:
            raise _changed(file)
    if not kept:
        return chunks.write_group(location, order.name, None, skipped=skipped)
    sequences, utterances, origins = zip(*kept, strict=True)
    batch = Batch.of(sequences, utterances)
    return chunks.write_group(location, order.name, batch, origins=origins, skipped=skipped)


def _frames_or_fault(
    utterance: Utterance, seen: Sighting, front_end: FrontEnd
) -> tuple[Array, Utterance] | Skipped:
    """An utterance is skipped only for a lasting fault of its own, never for one of the worker's.

    So the file must still open as it did for the survey, and then fail a second time.
    """
    with suppress(InputError):
        return _analyse(utterance, seen, front_end)
    try:
        duration = probe(utterance).duration
    except InputError as error:
        raise _changed(utterance.audio, f" ({error.cause})") from None
    if duration != seen.duration:
        raise _changed(utterance.audio)
    try:
        return _analyse(utterance, seen, front_end)
    except InputError as error:
        return Skipped.because(utterance.id, error)


def _changed(file: str, detail: str = "") -> DhmmError:
    return DhmmError(
        f"this has changed since the job began, or {socket.gethostname()} cannot see it{detail}",
        file=file,
        remedy="Run the same command again: it goes on from the last finished step.",
    )


def _donated(order: _Order, location: str) -> dict[int, Array]:
    known, wanted = {}, set(order.origins)
    for group in order.donors:
        with suppress(InputError):  # What is damaged is extracted again.
            frames = chunks.read_frames(location, group)
            offsets = chunks.read_offsets(location, group)
            for row, origin in enumerate(chunks.read_origins(location, group)):
                if origin in wanted:
                    known[origin] = frames[offsets[row] : offsets[row + 1]].copy()
    return known


def _analyse(utterance: Utterance, seen: Sighting, front_end: FrontEnd) -> tuple[Array, Utterance]:
    if utterance.is_features:
        frames = locations.again_if_remote(
            utterance.audio, lambda: base_frames_of_features(front_end, utterance)
        )
        return _some(frames, utterance), utterance
    assert front_end.sample_rate is not None
    waveform = load_audio(utterance, front_end.sample_rate)
    # A file that was cut short and then restored may have its old stamp again.
    if abs(len(waveform) / front_end.sample_rate - seen.duration) > _SECONDS_LOST:
        raise _changed(utterance.audio)
    return frames_of_waveform(utterance, waveform, front_end)


def frames_of_waveform(
    utterance: Utterance, waveform: Array, front_end: FrontEnd
) -> tuple[Array, Utterance]:
    """Base frames, and the utterance as the front end's endpoints leave it."""
    assert front_end.sample_rate is not None
    if len(waveform) >= front_end.frame_shift * front_end.sample_rate and not np.ptp(waveform):
        remedy = "Record it again, or choose another --channel."
        raise InputError("it is digital silence", file=utterance.audio, remedy=remedy)
    if len(waveform) and (endpoints := front_end.endpoints):
        utterance, waveform = trimmed(utterance, waveform, front_end.sample_rate, endpoints)
    return _some(front_end.analyse(waveform), utterance), utterance


def _some(frames: Array, utterance: Utterance) -> Array:
    if not len(frames):
        raise InputError("it is shorter than one frame", file=utterance.audio)
    return frames
