"""A partition on disk: a Zarr group whose arrays are each one uncompressed chunk.

Zarr reads a missing chunk as zeros. Here a chunk is fetched whole and checked against the checksum
in the manifest. A group's own metadata is written last, so a group that has it is complete.
"""

import hashlib
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Literal, TypeAlias

import msgspec
import numpy as np

from dhmm import locations
from dhmm.arrays import Array
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError, Skipped
from dhmm.frontend.encoder import HALF
from dhmm.store.batch import Batch, numbered, speaker_of
from dhmm.store.encoded import encoded_rows
from dhmm.store.encoding import decode, digest, encode, group_metadata
from dhmm.text.conventions import phrases

Precision: TypeAlias = Literal["<f4", "<f8"]  # Speech, and plain sequences.

_FRAMES_AT_ONCE = 1024  # They stay in the processor's cache.
_DIMENSIONS = {
    "frames": ("frame", "value"),
    "encoded": ("encoder_frame", "component"),
    "offsets": ("boundary",),
    "utterances": ("byte",),
    "origins": ("utterance",),
}


class Group(msgspec.Struct, frozen=True):
    """What is needed to read a partition. ``name`` digests its inputs, ``content`` its result."""

    name: str
    content: str
    n_frames: int
    n_utterances: int
    width: int
    checksums: dict[str, int]
    dtype: Precision = "<f4"
    n_encoded: int = 0  #: So many of the ``width`` values are an encoder's, and are kept apart.


class Summary(msgspec.Struct, frozen=True):
    """A group's attributes. ``speakers`` gives the frames and the utterances of each."""

    group: Group
    speakers: dict[str, tuple[int, int]]
    vocabulary: dict[str, int]
    phone_labels: dict[str, int]
    skipped: tuple[Skipped, ...]


def folder_of(store: str, name: str) -> str:
    """Where a partition's group lies."""
    return locations.join(store, "partitions", name)


def count_words(utterances: Iterable[Utterance]) -> Counter[str]:
    """How often each token of the transcripts occurs. A noise of several words is one token."""
    return Counter(word for each in utterances for word in phrases(each.words or ()))


def count_phones(utterances: Iterable[Utterance]) -> Counter[str]:
    """How often each phone label occurs."""
    return Counter(phone.label for each in utterances for phone in each.phones or ())


def write_group(
    store: str,
    name: str,
    batch: Batch | None,
    *,
    origins: Sequence[int] = (),
    skipped: Sequence[Skipped] = (),
    dtype: Precision = "<f4",
    encoded: Array | None = None,
) -> Summary:
    """Write a partition. Two writers of one name write the same bytes, each file at one stroke.

    ``origins`` digests what each utterance's frames were made from, so that they can be reused.
    ``encoded`` has an encoder's values at its own rate, which are read after the batch's.
    """
    folder = folder_of(store, name)
    summary = Summary(Group(name, "", 0, 0, 0, {}), {}, {}, {}, tuple(skipped))
    if batch is not None and len(batch.frames):
        arrays = {
            "frames": np.ascontiguousarray(batch.frames, dtype),
            "offsets": np.ascontiguousarray(batch.offsets, "<i8"),
            "utterances": np.frombuffer(encode(batch.utterances), np.uint8),
            "origins": np.array(origins or [0] * len(batch), "<u8"),
        }
        if encoded is not None:
            arrays["encoded"] = np.ascontiguousarray(encoded, HALF)
        for path, content in _zarr_files(arrays).items():
            locations.write_bytes(locations.join(folder, path), content)
        summary = _summarise(name, batch, arrays, tuple(skipped))
    locations.write_bytes(locations.join(folder, "zarr.json"), group_metadata(summary))
    return summary


def _zarr_files(arrays: dict[str, Array]) -> dict[str, bytes]:
    import zarr

    files: dict = {}
    for name, array in arrays.items():
        zarr.create_array(
            files,
            name=name,
            data=array,
            chunks=array.shape,
            compressors=None,
            dimension_names=_DIMENSIONS[name],
            chunk_key_encoding={"name": "default", "separator": "."},
            config={"write_empty_chunks": True},
            zarr_format=3,
        )
    return {path: content.to_bytes() for path, content in files.items() if path != "zarr.json"}


def _speakers(utterances: Sequence[Utterance], offsets: Array) -> dict[str, tuple[int, int]]:
    speakers: dict[str, tuple[int, int]] = {}
    for utterance, length in zip(utterances, np.diff(offsets).tolist(), strict=True):
        frames, count = speakers.get(speaker_of(utterance), (0, 0))
        speakers[speaker_of(utterance)] = frames + length, count + 1
    return speakers


def _summarise(
    name: str, batch: Batch, arrays: dict[str, Array], skipped: tuple[Skipped, ...]
) -> Summary:
    speakers = _speakers(batch.utterances, batch.offsets)
    # Moving a corpus changes no result, so where it lies is no part of the content.
    # Nor are its lines and turns, which only the aligner's output shows.
    placeless = [
        msgspec.structs.replace(each, audio="", source="", turns=None, line_starts=())
        for each in batch.utterances
    ]
    values, n_encoded = hashlib.sha256(arrays["frames"].data), 0
    if "encoded" in arrays:
        values.update(arrays["encoded"].data)
        n_encoded = arrays["encoded"].shape[1]
    content = digest(values.hexdigest(), batch.offsets.tolist(), placeless)
    checksums = {key: zlib.crc32(array.data) for key, array in arrays.items()}
    n_frames, width = len(batch.frames), batch.frames.shape[1] + n_encoded
    dtype = arrays["frames"].dtype.str
    group = Group(name, content, n_frames, len(batch), width, checksums, dtype, n_encoded)  # type: ignore[arg-type]
    words, phones = count_words(batch.utterances), count_phones(batch.utterances)
    return Summary(group, speakers, dict(words), dict(phones), skipped)


class _Node(msgspec.Struct):
    attributes: Summary


def read_summary(store: str, name: str) -> Summary | None:
    """The summary of a partition, if it was written to the end."""
    try:
        content = locations.read_bytes(locations.join(folder_of(store, name), "zarr.json"))
        return decode(content, _Node).attributes
    except ValueError:
        return None


class _Voices(msgspec.Struct):
    speakers: dict[str, tuple[int, int]]


class _NodeOfVoices(msgspec.Struct):
    attributes: _Voices


def read_speakers(store: str, group: Group) -> dict[str, tuple[int, int]]:
    """The ``speakers`` of a partition's summary. If that is damaged, its chunks tell them."""
    with suppress(ValueError):
        content = locations.read_bytes(locations.join(folder_of(store, group.name), "zarr.json"))
        speakers = decode(content, _NodeOfVoices).attributes.speakers
        if sum(frames for frames, _ in speakers.values()) == group.n_frames:
            return speakers
    return _speakers(read_utterances(store, group), read_offsets(store, group))


def read_batch(store: str, group: Group, columns: Sequence[int] | None = None) -> Batch:
    """A whole partition, or some ``columns`` of its frames."""
    utterances = read_utterances(store, group)
    frames, offsets = read_frames(store, group, columns), read_offsets(store, group)
    return Batch(frames, offsets, utterances, numbered(utterances))


def read_frames(store: str, group: Group, columns: Sequence[int] | None = None) -> Array:
    """``[n_frames, width]``; float32 in a store of speech.

    ``columns`` may leave out any of an encoder's values.
    """
    plain = read_plain_frames(store, group)
    width, total = plain.shape[1], group.width if columns is None else len(columns)
    if total == width:
        return plain
    encoded, rows = read_encoded(store, group), encoded_rows(read_offsets(store, group))
    chosen = slice(None) if columns is None else np.array(columns[width:]) - width
    frames = np.empty((group.n_frames, total), plain.dtype)
    frames[:, :width] = plain
    for first in range(0, len(rows), _FRAMES_AT_ONCE):
        block = rows[first : first + _FRAMES_AT_ONCE]
        values = encoded[block[0] : block[-1] + 1, chosen].astype(plain.dtype)
        frames[first : first + len(block), width:] = values[block - block[0]]
    return frames


def read_plain_frames(store: str, group: Group) -> Array:
    """The values that are no encoder's."""
    shape = group.n_frames, group.width - group.n_encoded
    return _array(store, group, "frames", group.dtype).reshape(shape)


def read_encoded(store: str, group: Group) -> Array:
    """An encoder's values, float16 at its own rate. They cannot be changed."""
    return np.frombuffer(_chunk(store, group, "encoded"), HALF).reshape(-1, group.n_encoded)


def read_offsets(store: str, group: Group) -> Array:
    """int64 ``[n_utterances + 1]``."""
    return _array(store, group, "offsets", "<i8")


def read_origins(store: str, group: Group) -> list[int]:
    """The ``origins`` that were written."""
    return _array(store, group, "origins", "<u8").tolist()


def read_utterances(store: str, group: Group) -> tuple[Utterance, ...]:
    """The records of a partition, without its frames."""
    return decode(_chunk(store, group, "utterances"), tuple[Utterance, ...])


def _array(store: str, group: Group, name: str, dtype: str) -> Array:
    # A copy is aligned and writable; Numba would compile each kernel again for a read-only array.
    return np.frombuffer(_chunk(store, group, name), dtype).copy()


def _chunk(store: str, group: Group, name: str) -> bytes:
    folder = folder_of(store, group.name)
    location = locations.join(folder, name, "c" + ".0" * len(_DIMENSIONS[name]))
    remedy = f"Remove {folder} and make the store again from its corpus; the rest of it is kept."
    try:
        content = locations.read_bytes(location)
    except InputError as error:
        cause = f"a chunk of the store is missing ({error.cause})"
        raise InputError(cause, file=location, remedy=remedy) from None
    if zlib.crc32(content) != group.checksums.get(name):
        raise InputError("a chunk of the store is damaged", file=location, remedy=remedy)
    return content
