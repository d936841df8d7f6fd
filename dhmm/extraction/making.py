"""A worker's part in building a store: from the audio of a partition to its group on disk."""

import socket
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dhmm import locations
from dhmm.arrays import Array
from dhmm.corpus.audio import load_audio, probe
from dhmm.corpus.utterance import Utterance
from dhmm.errors import DhmmError, InputError, Skipped
from dhmm.extraction.external import base_frames_of_features
from dhmm.extraction.orders import Order, name_and_origins
from dhmm.extraction.survey import Sighting
from dhmm.extraction.trimming import trimmed
from dhmm.frontend.encoder import Encoder
from dhmm.frontend.settings import FrontEnd
from dhmm.spooling.shards import weighed_shards
from dhmm.store import chunks
from dhmm.store.batch import Batch
from dhmm.store.encoded import encoded_offsets

_SECONDS_LOST = 0.3  # to rounding, resampling, and the frames that an MP3 decoder may drop
_BATCH_MILLISECONDS = 60_000  # of audio, which waits to go through an encoder together


class _Made(NamedTuple):
    """An encoder's values are ``encoded``, apart from the frames, once it has had the waveform."""

    frames: Array
    utterance: Utterance
    waveform: Array | None = None
    encoded: Array | None = None


def make_partition(order: Order, shared: tuple[str, FrontEnd]) -> chunks.Summary:
    """Write a partition to the store at a location, unless it is there already."""
    location, front_end = shared
    members, sightings = list(order.utterances), list(order.sightings)
    name, wanted = name_and_origins(members, sightings, front_end)
    if summary := chunks.read_summary(location, name):
        return summary
    # Trimmed frames come without their times.
    known = {} if front_end.endpoints else _donated(order.donors, set(wanted), location)
    stamps = {}
    rows = list(zip(members, sightings, wanted, strict=True))
    missing = [(utterance, seen) for utterance, seen, origin in rows if origin not in known]
    analysed, kept, skipped = _analysed(missing, front_end), [], []
    for utterance, seen, origin in rows:
        if origin in known:
            frames, encoded = known[origin]
            kept.append((_Made(frames, utterance, encoded=encoded), origin))
            continue
        stamps[utterance.audio] = seen.stamp
        if isinstance(made := next(analysed), Skipped):
            skipped.append(made)
        else:
            kept.append((made, origin))
    for file, stamp in stamps.items():  # What is stored under a stamp is never read again.
        if locations.stamp(file) != stamp:
            raise _changed(file)
    if not kept:
        return chunks.write_group(location, name, None, skipped=skipped)
    results, origins = zip(*kept, strict=True)
    sequences, utterances, _, pieces = zip(*results, strict=True)
    batch = Batch.of(sequences, utterances)
    encoded = np.concatenate(pieces) if isinstance(front_end.analysis, Encoder) else None
    return chunks.write_group(
        location, name, batch, origins=origins, skipped=skipped, encoded=encoded
    )


def _analysed(
    members: list[tuple[Utterance, Sighting]], front_end: FrontEnd
) -> Iterator[_Made | Skipped]:
    """In order. The spectrum comes first, and shows the faults: an encoder's are no utterance's."""
    encoder, spectral = front_end.analysis, front_end.spectral
    for some in weighed_shards(
        members, lambda each: round(1000 * each[1].duration), _BATCH_MILLISECONDS
    ):
        results = [_frames_or_fault(utterance, seen, spectral) for utterance, seen in some]
        encoded: Iterator[Array] = iter(())
        if isinstance(encoder, Encoder) and front_end.sample_rate:
            usable = [each for each in results if isinstance(each, _Made)]
            waveforms = [_audio_of(each) for each in usable]
            lengths = [len(each.frames) for each in usable]
            encoded = iter(encoder.encode(waveforms, lengths, front_end.sample_rate))
        for each in results:
            if isinstance(each, _Made):
                each = each._replace(waveform=None, encoded=next(encoded, None))
            yield each


def _audio_of(made: _Made) -> Array:
    if made.waveform is None:
        cause = "an encoder needs audio, and these are features"
        raise InputError(cause, file=made.utterance.audio, remedy="Give the audio.")
    return made.waveform


def _frames_or_fault(utterance: Utterance, seen: Sighting, front_end: FrontEnd) -> _Made | Skipped:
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


def _donated(
    donors: Sequence[chunks.Group], wanted: set[int], location: str
) -> dict[int, tuple[Array, Array | None]]:
    """By their origins: frames, and any encoder's values."""
    known = {}
    for group in donors:
        with suppress(InputError):  # What is damaged is extracted again.
            frames = chunks.read_plain_frames(location, group)
            offsets = chunks.read_offsets(location, group)
            encoded = chunks.read_encoded(location, group) if group.n_encoded else None
            firsts = encoded_offsets(offsets)
            for row, origin in enumerate(chunks.read_origins(location, group)):
                if origin in wanted:
                    own = None if encoded is None else encoded[firsts[row] : firsts[row + 1]].copy()
                    known[origin] = frames[offsets[row] : offsets[row + 1]].copy(), own
    return known


def _analyse(utterance: Utterance, seen: Sighting, front_end: FrontEnd) -> _Made:
    if utterance.is_features:
        frames = locations.again_if_remote(
            utterance.audio, lambda: base_frames_of_features(front_end, utterance)
        )
        return _Made(_some(frames, utterance), utterance)
    assert front_end.sample_rate is not None
    waveform = load_audio(utterance, front_end.sample_rate)
    # A file that was cut short and then restored may have its old stamp again.
    if abs(len(waveform) / front_end.sample_rate - seen.duration) > _SECONDS_LOST:
        raise _changed(utterance.audio)
    return _of_waveform(utterance, waveform, front_end)


def frames_of_waveform(
    utterance: Utterance, waveform: Array, front_end: FrontEnd
) -> tuple[Array, Utterance]:
    """Base frames, and the utterance as the front end's endpoints leave it."""
    return _of_waveform(utterance, waveform, front_end)[:2]


def _of_waveform(utterance: Utterance, waveform: Array, front_end: FrontEnd) -> _Made:
    assert front_end.sample_rate is not None
    if len(waveform) >= front_end.frame_shift * front_end.sample_rate and not np.ptp(waveform):
        remedy = "Record it again, or choose another --channel."
        raise InputError("it is digital silence", file=utterance.audio, remedy=remedy)
    if len(waveform) and (endpoints := front_end.endpoints):
        utterance, waveform = trimmed(utterance, waveform, front_end.sample_rate, endpoints)
    return _Made(_some(front_end.analyse(waveform), utterance), utterance, waveform)


def _some(frames: Array, utterance: Utterance) -> Array:
    if not len(frames):
        raise InputError("it is shorter than one frame", file=utterance.audio)
    return frames
