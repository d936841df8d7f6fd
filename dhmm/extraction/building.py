"""From a corpus to a store, doing only what is not yet done.

A partition is named by a digest of its inputs, so one that is on disk is right whoever wrote it.
The layout depends on the corpus alone: a store that was resumed or extended equals a fresh one.
"""

import hashlib
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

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
from dhmm.extraction.orders import Order, name_and_origins, orders_for
from dhmm.extraction.survey import Sighting, Survey, choose_rate, survey, warn_of_partial_files
from dhmm.extraction.trimming import trimmed
from dhmm.frontend.external import External
from dhmm.frontend.settings import FrontEnd
from dhmm.spooling.spool import spooled
from dhmm.store import chunks, manifest
from dhmm.store.batch import Batch
from dhmm.store.encoding import encode
from dhmm.store.store import Store
from dhmm.version import VERSION

_BYTES_A_VALUE = 4
_SECONDS_LOST = 0.3  # to rounding, resampling, and the frames that an MP3 decoder may drop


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
        corpus = Store.open(corpus) if is_store else read_corpus(corpus, workers=engine, **reading)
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


def _inputs(corpus: Corpus, seen: Survey, front_end: FrontEnd) -> str:
    inputs = (VERSION, front_end, corpus.location, corpus.skipped, seen.digest)
    return hashlib.sha256(encode(inputs)).hexdigest()


def _is_current(store: Store, corpus: Corpus, front_end: FrontEnd, engine: Engine) -> bool:
    if not {group.name for group in store.manifest.groups} <= manifest.group_names(store.location):
        return False
    faulty = {each.utterance for each in store.skipped}
    seen = survey(spooled(corpus.utterances), engine, only=faulty)
    return _inputs(corpus, seen, front_end) == store.manifest.inputs


def _build(
    corpus: Corpus,
    front_end: FrontEnd,
    engine: Engine,
    location: str,
    old: Store | None,
    announce: Callable[[float, FrontEnd], None],
) -> None:
    utterances = spooled(corpus.utterances)
    seen = survey(utterances, engine)
    inputs = _inputs(corpus, seen, front_end)
    skipped = [*corpus.skipped, *seen.faults]
    if len(seen.faults) == len(utterances):
        raise manifest.nothing_usable(corpus.location, skipped)
    warn_of_partial_files(seen)
    front_end = _settled(front_end, utterances, seen.measures)
    announce(float(seen.measures["duration"].sum()) / front_end.frame_shift, front_end)
    manifest.begin(location)
    engine.require_visible(location)
    orders = orders_for(utterances, seen, front_end, engine, old)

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


def _settled(front_end: FrontEnd, utterances: Sequence[Utterance], measures: Array) -> FrontEnd:
    """The front end with what it leaves to the corpus filled in."""
    usable, durations = measures["is_usable"], measures["duration"]
    if (audio := usable & ~measures["is_features"]).any():
        rate = choose_rate(measures["sample_rate"][audio], durations[audio], front_end.sample_rate)
        return front_end.at_rate(rate)
    example = np.argmax(durations > 0 if durations.any() else usable)
    return front_end_for_features(front_end, utterances[int(example)])


def _make(order: Order, shared: tuple[str, FrontEnd]) -> chunks.Summary:
    location, front_end = shared
    members, sightings = list(order.utterances), list(order.sightings)
    name, wanted = name_and_origins(members, sightings, front_end)
    if summary := chunks.read_summary(location, name):
        return summary
    # Trimmed frames come without their times.
    known = {} if front_end.endpoints else _donated(order.donors, set(wanted), location)
    kept, skipped = [], []
    stamps = {}
    for utterance, origin, seen in zip(members, wanted, sightings, strict=True):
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
        return chunks.write_group(location, name, None, skipped=skipped)
    sequences, utterances, origins = zip(*kept, strict=True)
    batch = Batch.of(sequences, utterances)
    return chunks.write_group(location, name, batch, origins=origins, skipped=skipped)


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


def _donated(donors: Sequence[chunks.Group], wanted: set[int], location: str) -> dict[int, Array]:
    known = {}
    for group in donors:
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
