"""From a corpus to a store, doing only what is not yet done.

A partition is named by a digest of its inputs, so one that is on disk is right whoever wrote it.
The layout depends on the corpus alone: a store that was resumed or extended equals a fresh one.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from dhmm import locations, progress
from dhmm.arrays import Array
from dhmm.corpus.reading import Corpus, read_corpus
from dhmm.corpus.utterance import Utterance
from dhmm.engine import Engine, forecast, ledger
from dhmm.errors import InputError
from dhmm.extraction.components import with_components
from dhmm.extraction.external import (
    front_end_for_features,
    store_of_features,
)
from dhmm.extraction.making import make_partition
from dhmm.extraction.orders import orders_for
from dhmm.extraction.survey import Survey, choose_rate, survey, warn_of_partial_files
from dhmm.frontend.encoder import HALF, REPEATS, Encoder
from dhmm.frontend.external import External
from dhmm.frontend.settings import FrontEnd
from dhmm.spooling.spool import Spool, spooled
from dhmm.store import chunks, manifest
from dhmm.store.encoding import encode
from dhmm.store.store import Store
from dhmm.version import VERSION

_BYTES_A_VALUE = 4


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
            to_extract = 0 if is_stored else round(n_frames * _bytes_a_frame(of))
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
    if isinstance(
        front_end.analysis, Encoder
    ):  # Whatever is amiss with it is said before any work.
        front_end = replace(front_end, analysis=front_end.analysis.found())
    old = None
    with suppress(InputError):
        old = Store.open(location)
    if old is None or not _is_current(old, corpus, front_end, engine):
        _build(corpus, front_end, engine, location, old, partial(announce, is_stored=False))
    else:
        announce(old.n_frames, front_end, is_stored=True)
    return Store.open(location)


def _bytes_a_frame(front_end: FrontEnd) -> float:
    plain = front_end.spectral.base_width
    return _BYTES_A_VALUE * plain + (front_end.base_width - plain) * HALF.itemsize / REPEATS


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
    learned = None
    if isinstance(front_end.analysis, Encoder) and not front_end.analysis.bases:
        learned = _learned(front_end, corpus.location, utterances, seen.measures, engine, location)
        front_end = learned.front_end
    manifest.begin(location, learned)
    engine.require_visible(location)
    orders = orders_for(utterances, seen, front_end, engine, old)

    def summaries() -> Iterator[chunks.Summary]:
        with progress.bar("Extracting features", len(orders)) as bar:
            for summary in engine.map(
                make_partition, orders, (location, front_end), name="features"
            ):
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
        rates = front_end.sample_rate, front_end.lowest_rate or None
        rate = choose_rate(measures["sample_rate"][audio], durations[audio], *rates)
        return front_end.at_rate(rate)
    if isinstance(front_end.analysis, Encoder):
        cause = "an encoder needs audio, and these are features"
        raise InputError(cause, file=utterances[0].audio, remedy="Give the audio.")
    example = np.argmax(durations > 0 if durations.any() else usable)
    return front_end_for_features(front_end, utterances[int(example)])


def _learned(
    front_end: FrontEnd,
    corpus: str,
    utterances: Spool[Utterance],
    measures: Array,
    engine: Engine,
    location: str,
) -> manifest.Learned:
    """The encoder's components: those that the store was begun with, or else new ones."""
    encoder, known = front_end.analysis, manifest.learned_at(location)
    assert isinstance(encoder, Encoder) and front_end.sample_rate is not None
    if known and known.corpus == corpus and known.front_end.stores_like(front_end):
        stored = known.front_end.analysis
        assert isinstance(stored, Encoder)
        encoder = replace(encoder, bases=stored.narrowed(encoder.layers).bases)
    else:
        durations = measures["duration"] * (measures["is_usable"] & ~measures["is_features"])
        encoder = with_components(encoder, front_end.sample_rate, utterances, durations, engine)
    return manifest.Learned(corpus, replace(front_end, analysis=encoder))
