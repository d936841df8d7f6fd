"""A SphinxTrain list: ``etc/NAME.fileids``, ``etc/NAME.transcription`` and audio under ``wav``."""

import posixpath
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from dhmm.corpus.source import AUDIO_EXTENSIONS, Found, PathFinder, Source, extension, parent, stem
from dhmm.corpus.transcripts import words_of
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError, Skipped
from dhmm.formats.names import as_id
from dhmm.formats.text import read_lines
from dhmm.locations import exists, join

_TRANSCRIPT = re.compile(r"(.*?)(?:(?:^|\s|(?<=>))\(([^()]+)\))?")
_VARIANT = re.compile(r"(?<=\S)\(\d+\)(?!\S)")
_EXTENSIONS = (*AUDIO_EXTENSIONS[:7], ".WAV", ".FLAC", ".SPH", "")


def read(source: Source) -> tuple[str, Iterable[Found]] | None:
    """Read a list, given it, its transcription, or a folder with just one."""
    if source.pattern and source.is_folder:
        return None
    lists = [source.locate(name) for name in source.named(".fileids")]
    if not source.is_folder and extension(source.location) == ".transcription":
        lists = [stem(source.location) + ".fileids"]
    elif source.is_folder and not lists and exists(source.locate("etc")):
        inner = Source(source.locate("etc"))
        lists = [inner.locate(name) for name in inner.named(".fileids")]
    if len(lists) > 1:
        remedy = "Name the one that you mean:\n" + "\n".join(lists)
        raise InputError(f"there are {len(lists)} lists here", file=source.location, remedy=remedy)
    if lists and source.pattern:
        cause = "a Sphinx list takes no --pattern"
        raise InputError(cause, file=source.location, remedy="Leave the option out.")
    return ("Sphinx file list", _utterances(lists[0])) if lists else None


def _utterances(fileids: str) -> Iterator[Found]:
    entries = [(number, line.replace("\\", "/")) for number, line in read_lines(fileids)]
    transcription = stem(fileids) + ".transcription"
    transcripts = _transcripts(transcription, [path for _, path in entries])
    etc = parent(fileids)
    folders = [join(parent(etc), "wav"), join(etc, "wav"), etc, parent(etc)]
    finder = PathFinder(folders, extensions=_EXTENSIONS)
    uses = Counter(posixpath.basename(path) for path in {path for _, path in entries})
    for (number, path), transcript in zip(entries, transcripts, strict=True):
        folder, name = posixpath.split(path)
        name = as_id(name if uses[name] == 1 else path)
        words, where = None, f"{fileids}, line {number}"
        if transcript:
            line, text = transcript
            where = f"{transcription}, line {line}"
            try:
                words = words_of(_VARIANT.sub("", text), file=transcription, line=line)
            except InputError as error:
                yield Skipped.because(name, error)
                continue
        speaker = as_id(posixpath.basename(folder)) or None
        yield Utterance(name, finder.find(path), name, speaker, words, source=where)


def _transcripts(file: str, paths: list[str]) -> list[tuple[int, str] | None]:
    """The line and text for each path: by order where the ids allow it, else by id."""
    if not exists(file):
        return [None] * len(paths)
    lines = []
    for number, line in read_lines(file):
        text, name = _TRANSCRIPT.fullmatch(line).groups("")  # type: ignore[union-attr]
        lines.append((name.strip(), (number, text)))
    if len(lines) == len(paths) and all(
        not name or f"/{path}".endswith(f"/{name}")
        for path, (name, _) in zip(paths, lines, strict=True)
    ):
        return [transcript for _, transcript in lines]
    by_name: dict[str, tuple[int, str]] = {}
    for name, transcript in lines:
        if not name or by_name.setdefault(name, transcript)[1] != transcript[1]:
            cause = "the lines are not in the order of the .fileids, and this has no id of its own"
            remedy = "End each line with its file's name in brackets: HELLO (speaker1/01)"
            raise InputError(cause, file=file, line=transcript[0], remedy=remedy)
    return [by_name.get(path) or by_name.get(posixpath.basename(path)) for path in paths]
