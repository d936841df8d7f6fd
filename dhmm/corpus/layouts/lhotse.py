"""Lhotse's manifests: cuts, or supervisions beside their recordings, or recordings alone."""

import os
import posixpath
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeAlias

from dhmm.corpus.layouts.manifest import table_extension
from dhmm.corpus.source import Found, PathFinder, Source, parent
from dhmm.corpus.transcripts import sex_of, words_of
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError, Skipped
from dhmm.formats.json_records import composed, holds_records, json_records
from dhmm.formats.names import as_id
from dhmm.formats.pipes import plain_conversion
from dhmm.formats.text import Text, parse_number
from dhmm.locations import exists, is_remote

_Record: TypeAlias = dict[str, Any]
_JSON = (".json", ".jsonl")
_AS_FILES = "Write the audio as files, with lhotse's save_audios."
_DECIMALS = 9  # of a sum of times, so that 0.1 + 0.2 is 0.3


def read(source: Source) -> tuple[str, Iterable[Found]] | None:
    """Read the manifest that was named, or a folder's only one of cuts or else of supervisions."""
    file = _only_manifest(source) if source.is_folder else source.location
    if file is None or table_extension(file) not in _JSON:
        return None
    text = Text(file)
    first = _first_record(text, file)
    manifest = _Manifest(file)
    if "supervisions" in first or "tracks" in first:
        return "lhotse cuts", manifest.utterances(json_records(text, file))
    if "sources" in first and "sampling_rate" in first:
        cuts = ((line, _whole(each)) for line, each in json_records(text, file))
        return "lhotse recordings", manifest.utterances(cuts)
    if "recording_id" in first and (recordings := _recordings_beside(file)) is not None:
        cuts = (
            (line, _whole(recordings.get(str(each.get("recording_id"))), each))
            for line, each in json_records(text, file)
        )
        return "lhotse supervisions", manifest.utterances(cuts)
    return None


def _first_record(text: Text, file: str) -> _Record:
    with suppress(InputError):  # The reader of plain manifests says what is wrong.
        return next(json_records(text, file))[1] if holds_records(text.head()) else {}
    return {}


def _only_manifest(source: Source) -> str | None:
    names = [name for name in source.top_files if table_extension(name) in _JSON]
    for kind, field in {"cuts": "supervisions", "supervisions": "recording_id"}.items():
        files = [source.locate(name) for name in names if kind in name]
        if files and field not in _first_record(Text(files[0]), files[0]):
            continue  # It is some other file, such as haircuts.json.
        if len(files) > 1:
            remedy = "Name the one that you mean:\n" + "\n".join(files)
            cause = f"there are {len(files)} manifests of {kind} here"
            raise InputError(cause, file=source.location, remedy=remedy)
        if files:
            return files[0]
    return None


def _recordings_beside(file: str) -> dict[str, _Record] | None:
    folder, name = posixpath.split(file)
    beside = posixpath.join(folder, name.replace("supervisions", "recordings"))
    if beside == file or not exists(beside):
        return None
    return {str(each.get("id")): each for _, each in json_records(Text(beside), beside)}


def _whole(recording: _Record | None, *supervisions: _Record) -> _Record:
    """The cut that is all of a recording."""
    name = recording and recording.get("id")
    return {"id": name, "recording": recording, "supervisions": supervisions}


class _Manifest:
    def __init__(self, file: str) -> None:
        self.file = file
        # Paths start from the recipe's folder, which holds data/manifests.
        home = parent(file)
        folders = [home, parent(home), parent(parent(home))]
        self.finder = PathFinder(folders if is_remote(file) else [*folders, os.getcwd()])

    def utterances(self, cuts: Iterable[tuple[int, _Record]]) -> Iterator[Found]:
        """One for each supervision, or for the cut if it has none."""
        seen = set()
        for line, cut in cuts:
            supervisions = cut.get("supervisions") or [{}]
            for supervision in supervisions if isinstance(supervisions, list | tuple) else [None]:
                found = self._attempt(cut, supervision, line)
                if isinstance(found, Utterance):
                    # A supervision that straddles two windows of a recording is in both cuts.
                    key = found.id, found.audio, round(found.start, 3)
                    if key in seen:
                        continue
                    seen.add(key)
                yield found

    def _attempt(self, cut: _Record, supervision: Any, line: int) -> Found:
        name = f"{posixpath.basename(self.file)}:{line}"
        try:
            name = as_id(composed(supervision.get("id") or cut.get("id") or name))
            return self._utterance(name, cut, supervision, line)
        except InputError as error:
            return Skipped(name, f"{self.file}, line {line}: {error.cause}", error.remedy or "")
        except (KeyError, TypeError, AttributeError, ValueError, OverflowError) as error:
            reason = f"{self.file}, line {line}: a field is missing or malformed ({error})"
            return Skipped(name, reason, "Write the manifest again with lhotse.")

    def _utterance(self, name: str, cut: _Record, supervision: _Record, line: int) -> Utterance:
        def seconds(record: _Record, key: str) -> float:
            return parse_number(str(record.get(key, 0)), f"the {key}", file=self.file, line=line)

        recording = _plain_recording(cut)
        start = round(seconds(cut, "start") + seconds(supervision, "start"), _DECIMALS)
        timed = supervision if "duration" in supervision else cut
        end = round(start + seconds(timed, "duration"), _DECIMALS) if "duration" in timed else None
        if start < 0 or (end is not None and end <= start):
            cause = f"the supervision starts at {start:g} s, and ends at {end or 0:g} s"
            raise InputError(cause, remedy="Correct the times.")
        channels = _numbers(supervision.get("channel", cut.get("channel")))
        audio, channel = self._audio(recording["sources"], channels)
        text = supervision.get("text")
        return Utterance(
            id=name,
            audio=audio,
            recording=as_id(composed(recording["id"])),
            speaker=as_id(composed(supervision.get("speaker") or "")) or None,
            words=None if text is None else words_of(composed(text), file=self.file, line=line),
            start=start,
            end=end,
            channel=channel,
            channel_name=str(channels[0] + 1) if len(channels) == 1 else None,
            sex=sex_of(supervision.get("gender") or ""),
            source=f"{self.file}, line {line}",
        )

    def _audio(self, sources: list[_Record], channels: list[int]) -> tuple[str, int | None]:
        """The file that holds these channels of a recording, and which of its own to read."""
        holders = [each for each in sources if {*channels} <= {*_channels_of(each)}]
        if len(holders) != 1:
            cause = "no one file of the recording holds the supervision's channels"
            raise InputError(cause, remedy="Give the supervision one channel of the recording.")
        [source] = holders
        held = _channels_of(source)
        channel = held.index(channels[0]) if len(channels) == 1 < len(held) else None
        if source["type"] in ("file", "url"):
            return self.finder.find(source["source"]), channel
        if source["type"] != "command":
            raise InputError(f"the audio is of the type {source['type']!r}", remedy=_AS_FILES)
        if (conversion := plain_conversion(source["source"])) is None:
            cause = "this command is not a plain conversion of one file, and none is run"
            raise InputError(cause, remedy=_AS_FILES)
        chosen = channel if conversion.channel is None else conversion.channel
        return self.finder.find(conversion.file), chosen


def _plain_recording(cut: _Record) -> _Record:
    """A cut's recording, unless lhotse would make other audio of it as it loads."""
    if "tracks" in cut:
        raise InputError("the cut is a mix of several", remedy=_AS_FILES)
    recording: _Record | None = cut.get("recording")
    if not recording:
        raise InputError("it has no recording", remedy="Use manifests that name the audio.")
    for transform in recording.get("transforms") or ():
        if transform["name"] != "Resample":
            raise InputError(f"the audio is changed by {transform['name']}", remedy=_AS_FILES)
    return recording


def _channels_of(source: _Record) -> list[int]:
    return _numbers(source.get("channels")) or [0]


def _numbers(value: Any) -> list[int]:
    if value is None:
        return []
    return [int(float(each)) for each in (value if isinstance(value, list) else [value])]
