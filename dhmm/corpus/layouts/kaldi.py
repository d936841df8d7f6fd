"""A Kaldi data directory: ``wav.scp``, and perhaps ``text``, ``utt2spk`` and ``segments``."""

import os
import posixpath
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from typing import NamedTuple

from dhmm.corpus.finding import Find, map_finding
from dhmm.corpus.listed import Listed
from dhmm.corpus.source import Found, PathFinder, Source, parent
from dhmm.corpus.transcripts import channel_of, keyed_on_disk, sex_of, words_of
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError, Skipped
from dhmm.formats.names import as_id
from dhmm.formats.pipes import plain_conversion
from dhmm.formats.text import parse_number, read_lines
from dhmm.locations import is_remote, join
from dhmm.spooling.shards import in_shards
from dhmm.spooling.spool import Spool
from dhmm.spooling.table import Table

_FILES = ("wav.scp", "text", "utt2spk", "spk2utt", "segments", "spk2gender")


def read(source: Source) -> tuple[str, Iterable[Found | Listed]] | None:
    """Read the directory, given it or its ``wav.scp``."""
    named = source.is_folder or posixpath.basename(source.location) == "wav.scp"
    if not named or "wav.scp" not in source.top_files:
        return None
    if source.pattern:
        cause = "a Kaldi data directory takes no --pattern"
        raise InputError(cause, file=source.location, remedy="Leave the option out.")
    return "Kaldi data directory", _Directory(source).shards()


_Lines = dict[str, tuple[int, str]]


class _Directory:
    """The files, as tables on disk from which each shard is given its lines."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.tables = {
            name: keyed_on_disk(
                read_lines(source.locate(name)) if name in source.top_files else (),
                source.locate(name),
            )
            for name in _FILES
        }
        self.listing = "segments" if self.tables["segments"] else "wav.scp"
        self.n_transcribed = 0

    def shards(self) -> Iterator[Listed | Skipped]:
        source, listing = self.source, self.listing
        # Kaldi's paths start from the recipe's folder, which is usually two above.
        above = parent(source.folder)
        folders = [source.folder, above, parent(above), parent(parent(above))]
        finder = PathFinder(folders if is_remote(source.folder) else [*folders, os.getcwd()])
        shards = Spool(map(self._shard, in_shards(self.tables[listing])))
        yield from map_finding(_listed, shards, finder, source.channel, source.workers)
        text = self.tables["text"]
        for name, line, _ in text if self.n_transcribed < len(text) else ():
            if not self.tables[listing].first(name):
                reason = f"{source.locate('text')}, line {line}: the id is not in {listing}"
                yield Skipped(name, reason, f"Add it to {listing}, or remove this line.")

    def _shard(self, rows: list[tuple[str, int, str]]) -> "_Shard":
        listed = {name: (line, fields) for name, line, fields in rows}
        tables = {self.listing: listed, "text": self._lines("text", listed)}
        self.n_transcribed += len(tables["text"])
        if self.listing == "segments":
            recordings = {fields.split()[0] for _, _, fields in rows if fields}
            tables["wav.scp"] = self._lines("wav.scp", recordings)
        speakers = {name: as_id(each) for name, _, each in self.tables["utt2spk"].rows_of(listed)}
        if others := listed.keys() - speakers.keys():
            speakers |= dict(self._speakers_of_spk2utt.rows_of(others))
        tables["spk2gender"] = self._lines("spk2gender", set(speakers.values()))
        return _Shard(self.source.folder, self.listing, tables, speakers)

    def _lines(self, file: str, names: Iterable[str]) -> _Lines:
        return {name: (line, rest) for name, line, rest in self.tables[file].rows_of(names)}

    @cached_property
    def _speakers_of_spk2utt(self) -> Table:
        rows = self.tables["spk2utt"]
        return Table(2, ((each, speaker) for speaker, _, names in rows for each in names.split()))


def _listed(shard: "_Shard", find: Find, channel: int | None) -> Listed:
    return Listed.of(shard.utterances(find), channel)


class _Shard(NamedTuple):
    """Some lines of ``listing``, and what the other files say of them."""

    folder: str
    listing: str
    tables: dict[str, _Lines]
    speakers: dict[str, str]

    def locate(self, name: str) -> str:
        return join(self.folder, name)

    def utterances(self, find: Find) -> Iterator[Found]:
        audio_of = cache(lambda recording: self._audio(*self.tables["wav.scp"][recording], find))
        for name, (line, fields) in self.tables[self.listing].items():
            try:
                yield self._utterance(name, line, fields, audio_of)
            except InputError as error:
                yield Skipped.because(name, error)

    def _utterance(
        self, name: str, line: int, fields: str, audio_of: Callable[[str], tuple[str, int | None]]
    ) -> Utterance:
        listing = self.listing
        recording, start, end, chosen = name, 0.0, None, None
        if listing == "segments":
            recording, start, end, chosen = self._segment(line, fields.split())
        audio, channel = audio_of(recording)
        channel = chosen if channel is None else channel  # A pipe that chooses leaves only one.
        words = None
        if name in self.tables["text"]:
            listing, (line, text) = "text", self.tables["text"][name]
            words = words_of(text, file=self.locate("text"), line=line)
        speaker = self.speakers.get(name) or None
        sex = sex_of(self.tables["spk2gender"].get(speaker or "", (0, ""))[1])
        where = f"{self.locate(listing)}, line {line}"
        return Utterance(
            name, audio, recording, speaker, words, start, end, channel, sex, source=where
        )

    def _segment(self, line: int, fields: list[str]) -> tuple[str, float, float | None, int | None]:
        file = self.locate("segments")
        if len(fields) not in (3, 4):
            cause = f"a segment has 4 or 5 fields, and this has {len(fields) + 1}"
            remedy = "Write: id recording start end, and perhaps the channel from 0"
            raise InputError(cause, file=file, line=line, remedy=remedy)
        if fields[0] not in self.tables["wav.scp"]:
            cause = f"the recording {fields[0]!r} is not in wav.scp"
            raise InputError(cause, file=file, line=line, remedy="Add it, or remove this line.")
        start = parse_number(fields[1], "the start", file=file, line=line)
        end = parse_number(fields[2], "the end", file=file, line=line)
        if start < 0 or (end <= start and end != -1):
            cause = f"the segment runs from {start:g} to {end:g} s"
            raise InputError(cause, file=file, line=line, remedy="Correct the times.")
        channel = channel_of(fields[3], file=file, line=line) if fields[3:] else None
        return fields[0], start, None if end == -1 else end, channel

    def _audio(self, line: int, entry: str, find: Find) -> tuple[str, int | None]:
        remedy = "Make the audio files yourself, and list their paths."
        if entry.endswith("|"):
            if conversion := plain_conversion(entry):
                return find(conversion.file), conversion.channel
            cause = "this pipe is not a plain conversion of one file, and none is run"
        elif re.search(r"\.ark:\d+$", entry):
            cause = "the audio is inside an archive"
        elif not entry:
            cause, remedy = "no audio is named", "Write: recording path"
        else:
            return find(re.sub(r"""^(["'])(.+)\1$""", r"\2", entry)), None
        raise InputError(cause, file=self.locate("wav.scp"), line=line, remedy=remedy)
