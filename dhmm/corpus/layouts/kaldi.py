"""A Kaldi data directory: ``wav.scp``, and perhaps ``text``, ``utt2spk`` and ``segments``."""

import os
import posixpath
import re
from collections.abc import Iterable, Iterator

from dhmm.corpus.source import Found, PathFinder, Source, parent
from dhmm.corpus.transcripts import channel_of, keyed, sex_of, words_of
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError, Skipped
from dhmm.formats.names import as_id
from dhmm.formats.pipes import plain_conversion
from dhmm.formats.text import parse_number, read_lines
from dhmm.locations import is_remote

_FILES = ("wav.scp", "text", "utt2spk", "spk2utt", "segments", "spk2gender")


def read(source: Source) -> tuple[str, Iterable[Found]] | None:
    """Read the directory, given it or its ``wav.scp``."""
    named = source.is_folder or posixpath.basename(source.location) == "wav.scp"
    if not named or "wav.scp" not in source.top_files:
        return None
    if source.pattern:
        cause = "a Kaldi data directory takes no --pattern"
        raise InputError(cause, file=source.location, remedy="Leave the option out.")
    return "Kaldi data directory", _Directory(source).utterances()


class _Directory:
    def __init__(self, source: Source) -> None:
        self.locate = source.locate
        self.tables = {
            name: keyed(read_lines(self.locate(name)), self.locate(name))
            if name in source.top_files
            else {}
            for name in _FILES
        }
        self.speakers = {
            utterance: speaker
            for speaker, (_, utterances) in self.tables["spk2utt"].items()
            for utterance in utterances.split()
        } | {utterance: as_id(name) for utterance, (_, name) in self.tables["utt2spk"].items()}
        # Kaldi's paths start from the recipe's folder, which is usually two above.
        above = parent(source.folder)
        folders = [source.folder, above, parent(above), parent(parent(above))]
        self.finder = PathFinder(folders if is_remote(source.folder) else [*folders, os.getcwd()])
        self.audio: dict[str, tuple[str, int | None]] = {}

    def utterances(self) -> Iterator[Found]:
        listing = "segments" if self.tables["segments"] else "wav.scp"
        for name, (line, fields) in self.tables[listing].items():
            try:
                yield self._utterance(name, listing, line, fields)
            except InputError as error:
                yield Skipped.because(name, error)
        for name, (line, _) in self.tables["text"].items():
            if name not in self.tables[listing]:
                reason = f"{self.locate('text')}, line {line}: the id is not in {listing}"
                yield Skipped(name, reason, f"Add it to {listing}, or remove this line.")

    def _utterance(self, name: str, listing: str, line: int, fields: str) -> Utterance:
        recording, start, end, chosen = name, 0.0, None, None
        if listing == "segments":
            recording, start, end, chosen = self._segment(line, fields.split())
        if recording not in self.audio:
            self.audio[recording] = self._audio(*self.tables["wav.scp"][recording])
        audio, channel = self.audio[recording]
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

    def _audio(self, line: int, entry: str) -> tuple[str, int | None]:
        remedy = "Make the audio files yourself, and list their paths."
        if entry.endswith("|"):
            if conversion := plain_conversion(entry):
                return self.finder.find(conversion.file), conversion.channel
            cause = "this pipe is not a plain conversion of one file, and none is run"
        elif re.search(r"\.ark:\d+$", entry):
            cause = "the audio is inside an archive"
        elif not entry:
            cause, remedy = "no audio is named", "Write: recording path"
        else:
            return self.finder.find(re.sub(r"""^(["'])(.+)\1$""", r"\2", entry)), None
        raise InputError(cause, file=self.locate("wav.scp"), line=line, remedy=remedy)
