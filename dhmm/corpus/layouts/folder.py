"""Audio files, with whatever lies beside them: transcripts, time labels, or nothing."""

import posixpath
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, partial
from itertools import chain, islice
from typing import NamedTuple

from dhmm.corpus.file_lists import Paths
from dhmm.corpus.layouts import beside, label_files, transcript_lists
from dhmm.corpus.layouts.folder_cutting import Parts
from dhmm.corpus.layouts.folder_part import COLLECTIONS, NAMED, FolderPart, Whole
from dhmm.corpus.listed import Listed
from dhmm.corpus.source import (
    AUDIO_EXTENSIONS,
    Found,
    Source,
    extension,
)
from dhmm.corpus.transcripts import read_transcript
from dhmm.corpus.utterance import Utterance
from dhmm.errors import DhmmWarning, InputError, Skipped
from dhmm.formats.names import as_id
from dhmm.spooling.spool import Spool
from dhmm.spooling.table import Table

_SAMPLED_LABEL_FILES = 50


def read_named(source: Source) -> tuple[str, Iterable[Found | Listed]] | None:
    """Read a ``.txt`` or ``.json`` that has its audio's name, and so is no list of recordings."""
    if source.is_folder or not source.named(".txt", ".json") or not _has_audio(source):
        return None
    if source.named(".json") and not beside.is_whisper_file(source.location):
        return None
    if source.named(".txt") and transcript_lists.read(source):
        return None
    return _read_folder(source, with_transcripts=True)


def read(
    source: Source, *, with_transcripts: bool = True
) -> tuple[str, Iterable[Found | Listed]] | None:
    """Read a folder, one audio file or its transcript, or a CTM or MLF that is beside its audio."""
    own = (*AUDIO_EXTENSIONS, *beside.TIERED, ".srt", ".vtt", ".lab", *COLLECTIONS)
    if not source.is_folder and not source.named(*own):
        return transcript_lists.read(source)
    return _read_folder(source, with_transcripts=with_transcripts)


def _has_audio(source: Source) -> bool:
    return bool(FolderPart(source, list(source.top_files), Whole(), is_all=True).audio)


def _read_folder(
    source: Source, *, with_transcripts: bool
) -> tuple[str, Iterable[Found | Listed]] | None:
    parts = Parts(source)
    seen = _Overview(parts.map(_look, Whole()))
    if not seen.folders and source.is_folder:
        return None
    if not seen.folders:
        cause = "there is no audio for these labels"
        remedy = "Put the audio beside them, under the name that they give it."
        raise InputError(cause, file=source.location, remedy=remedy)
    whole = Whole(has_several_folders=len(seen.folders) > 1)
    if not with_transcripts:
        return "audio", parts.map(_recordings, whole)
    endings = seen.endings
    if not source.is_folder and source.named(*NAMED):
        endings = {extension(source.location)}
    layout = next(
        (name for key, name in (beside.LAYOUT_OF | COLLECTIONS).items() if key in endings), None
    )
    for name, doubt in seen.doubts.items():
        warnings.warn(f"{source.locate(name)}: {doubt}", DhmmWarning, stacklevel=2)
    if layout:
        return layout, _labelled(source, parts, seen, whole)
    if source.is_folder and (recognised := transcript_lists.read(source)):
        return recognised
    if seen.unread:
        advice = "this format is not read; export it as a TextGrid or as plain text"
        warnings.warn(f"{source.locate(seen.unread)}: {advice}", DhmmWarning, stacklevel=2)
    has_labels = len(seen.folder_names) > 1 and "" not in seen.folders
    if has_labels and not (seen.unread or seen.doubts):
        return "a folder for each label", parts.map(_labelled_by_folder, whole)
    return "audio without transcripts", parts.map(_recordings, whole)


class _Seen(NamedTuple):
    """The names in one part. ``kinds`` has the folder and extension of each label that is used."""

    folders: set[str]
    endings: set[str]
    doubts: dict[str, str]
    unread: list[str]
    labs: list[str]
    kinds: set[str]
    unused: list[tuple[str, list[str]]]


class _Overview:
    """The names in all the parts. It keeps just enough ``folders`` to tell the layout by."""

    def __init__(self, parts: Iterable[_Seen]) -> None:
        self.folders: set[str] = set()
        self.folder_names: set[str] = set()
        self.endings: set[str] = set()
        self.doubts: dict[str, str] = {}
        self.unread: str | None = None
        self.kinds, self.unused, labs = (
            Table(1),
            Spool[list[tuple[str, list[str]]]](),
            Spool[list[str]](),
        )
        for part in parts:
            self.folders = set(sorted(self.folders | part.folders)[:2])  # The top one sorts first.
            self.folder_names = set(
                sorted({*self.folder_names, *map(posixpath.basename, part.folders)})[:2]
            )
            self.endings |= part.endings
            self.doubts |= part.doubts
            self.unread = self.unread or next(iter(part.unread), None)
            self.kinds.extend(zip(part.kinds))
            self.unused.append(part.unused)
            labs.append(part.labs)
        self.labs = Paths(chain.from_iterable(labs))


def _look(part: FolderPart) -> _Seen:
    found = list(map(part.beside, part.audio))
    used = {file for files in found for file in files.values()}
    return _Seen(
        part.folders,
        {ending for files in found for ending in files} | set(map(extension, part.collections)),
        part.doubts,
        part.unread[:1],
        labs=[files[".lab"] for files in found if ".lab" in files],
        kinds=set(map(_kind, used)),
        unused=list(part.unused_labels(used)),
    )


def _kind(file: str) -> str:
    return f"{posixpath.dirname(file)}/{extension(file)}"


def _recordings(part: FolderPart) -> Listed:
    return Listed.of(map(part.recording, part.audio), part.source.channel)


def _labelled_by_folder(part: FolderPart) -> Listed:
    return Listed.of(map(part.labelled_by_folder, part.audio), part.source.channel)


def _utterances(part: FolderPart) -> Listed:
    return Listed.of(part.utterances(), part.source.channel)


def _labelled(
    source: Source, parts: Parts, seen: _Overview, whole: Whole
) -> Iterator[Found | Listed]:
    timed = _timed_labs(source, seen.labs)
    settled = label_files.settle_levels("", timed)
    if any(list(each.levels) == ["words"] for each in settled):
        whole = whole._replace(level_of_labs="words")
    if needs_list := bool(timed) and whole.level_of_labs == "phones":  # Only the job has that.
        whole = whole._replace(listed_words=cache(partial(_listed_words, source)))
    yield from parts.map(_utterances, whole, here=needs_list)
    for name, files in chain.from_iterable(seen.unused if source.is_folder else ()):
        if any(seen.kinds.first(_kind(file)) for file in files):  # It lies among others like it.
            reason = f"{source.locate(files[0])}: no audio has this name"
            yield Skipped(as_id(name), reason, "Add the audio, or correct the name.")


def _timed_labs(source: Source, labs: Paths) -> list[label_files.Entry]:
    """Those of a sample that have times."""
    entries = []
    for file in map(source.locate, islice(labs, 0, None, len(labs) // _SAMPLED_LABEL_FILES + 1)):
        with suppress(InputError), warnings.catch_warnings(action="ignore"):  # told when it is read
            if label_files.is_timed(read_transcript(file)):
                entries.append(label_files.read_lab(file))
    return entries


def _listed_words(source: Source) -> dict[str, tuple[str, ...] | None]:
    listed = transcript_lists.read(source) if source.is_folder else None
    found = listed[1] if listed else ()
    return {each.audio: each.words for each in found if isinstance(each, Utterance)}
