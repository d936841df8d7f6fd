"""Audio whose transcripts are the lines of a list without headings: ``a0001 Good morning``."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from statistics import mode

from msgspec.structs import replace

from dhmm.corpus.source import (
    AUDIO_EXTENSIONS,
    Found,
    Source,
    extension,
    match_key,
    recording_names,
    stem,
)
from dhmm.corpus.transcripts import words_of
from dhmm.errors import InputError, Skipped
from dhmm.formats.names import as_id
from dhmm.formats.text import read_lines

_LIST_NAME = re.compile(r"text|trans|prompt|sentence|metadata|line_index|txt\.done|\.trn$", re.I)
_EXTENSIONS = ("", ".txt", ".csv", ".tsv", ".trn", ".data", ".lst", ".list")
_HEADING = re.compile(r"(audio|path|file|wav|id|utt)[a-z_ ]*", re.IGNORECASE)
_FORMS = tuple(
    map(
        re.compile,
        (
            r'\(\s*(?P<name>\S+)\s+"(?P<text>.*)"\s*\)',
            r'"?(?P<name>[^|\t]+?)"? *(?P<mark>[|\t])(?P<text>.*)',
            r'"?(?P<name>[^",;]+?)"? *(?P<mark>[,;]) *(?P<text>.*)',
            r"(?P<name>\S+?):?(?:\s+(?P<text>.*))?",
            r"(?P<text>.*)\((?P<name>[^()]+)\)",
        ),
    )
)
_EVEN_SHARE = 0.9
_Line = tuple[int, str, str | None, str]  # its number, the name in it, that audio's path, the text


def read(source: Source) -> tuple[str, Iterable[Found]] | None:
    """Read the list that was named, or those in a folder that are named like one."""
    if source.is_folder:
        files = [path for path in source.files if _LIST_NAME.search(posixpath.basename(path))]
    else:
        files = [posixpath.basename(source.location)]
    if not (files := [path for path in files if extension(path) in _EXTENSIONS]):
        return None
    audio = _Audio(source)
    if not audio.paths and not source.is_folder and posixpath.basename(source.folder) == "etc":
        source = source.widened()  # Festival and VoxForge keep wav/ beside etc/.
        audio, files = _Audio(source), [f"etc/{path}" for path in files]
    files = [path for path in files if not (source.is_folder and _is_recognised(source, path))]
    lists = {path: lines for path in files if audio.paths and (lines := audio.listed_in(path))}
    return ("audio with a list of transcripts", _utterances(audio, lists)) if lists else None


def _is_recognised(source: Source, path: str) -> bool:
    """What ``dhmm decode`` wrote is no transcript unless the user names it."""
    return posixpath.basename(path) == "text" and source.is_output(path)


class _Audio:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.paths = [path for path in source.files if extension(path) in AUDIO_EXTENSIONS]
        self._by_name = defaultdict(list)
        for path in self.paths:
            self._by_name[match_key(stem(posixpath.basename(path)))].append(path)

    def listed_in(self, file: str) -> list[_Line]:
        """The lines of a file, or none unless they are transcripts of this audio."""
        lines = read_lines(self.source.locate(file))
        numbered = [(number, line) for number, line in lines if line.strip('|,;"\t`')]
        parsed = [self._parsed(line, file) for _, line in numbered]
        rows = [cells for _, path, _, cells in parsed if path and any(cells)]
        if 2 * len(rows) < min(len(parsed), len(self.paths)) or not rows:
            return []
        if not parsed[0][1] and _HEADING.fullmatch(parsed[0][0]):
            return []  # a table, and not one of transcripts
        width = mode(map(len, rows))
        even = [cells for cells in rows if len(cells) == width]
        sizes = [sum(map(len, column)) for column in zip(*even, strict=True)]
        longest = max(reversed(range(width)), key=sizes.__getitem__)
        if len(even) < _EVEN_SHARE * len(rows):  # the marks are part of the text
            width = -1
        return [
            (number, name, path, cells[longest] if len(cells) == width else mark.join(cells))
            for (number, _), (name, path, mark, cells) in zip(numbered, parsed, strict=True)
        ]

    def _parsed(self, line: str, file: str) -> tuple[str, str | None, str, list[str]]:
        """The first reading of a line that names audio: name, path, separator and other cells."""
        for form in _FORMS:
            if (match := form.fullmatch(line)) and (path := self._path(match["name"], file)):
                text, mark = match["text"] or "", match.groupdict().get("mark", "")
                cells = _cells(text, mark) if mark else [text.replace('\\"', '"')]
                return match["name"], path, mark.replace("|", " "), cells
        return re.split(r"[\s|,;\"]", line.lstrip('(" '))[0][:200], None, "", []

    def _path(self, name: str, file: str) -> str | None:
        """Of several files with one name: that in the folders given, else the nearest the list."""
        name = name.replace("\\", "/")
        name = match_key(stem(name) if extension(name) in AUDIO_EXTENSIONS else name)
        paths = self._by_name.get(posixpath.basename(name), [])
        if len(paths) < 2:
            return paths[0] if paths else None

        def likeness(path: str) -> tuple[int, int]:
            ends = [each.split("/")[::-1] for each in (name, match_key(stem(path)))]
            starts = [each.split("/") for each in (file, path)]
            return len(posixpath.commonprefix(ends)), len(posixpath.commonprefix(starts))

        best, second = sorted(paths, key=likeness, reverse=True)[:2]
        return best if likeness(best) > likeness(second) else None


def _cells(text: str, mark: str) -> list[str]:
    """A comma before a space is punctuation, and so is a quote that does not enclose a cell."""
    inside = f"[^{mark}]" + (f"|{mark} " if mark in ",;" else "")
    cell = rf'"((?:[^"]|"")*)"(?=[{mark}]|$)|((?:{inside})*)'
    found = re.findall(rf"[{mark}](?:{cell})", mark + text)
    return [quoted.replace('""', '"') or plain for quoted, plain in found]


def _utterances(audio: _Audio, lists: dict[str, list[_Line]]) -> Iterator[Found]:
    source, names = audio.source, recording_names(audio.paths)
    folders = {posixpath.dirname(path) for path in audio.paths}
    claimed: dict[str, tuple[str, int]] = {}
    for listed, lines in lists.items():
        file = source.locate(listed)
        for number, name, path, text in lines:
            where = f"{file}, line {number}"
            if path is None:
                reason = f"{where}: no audio file has this name, or several have"
                yield Skipped(as_id(name), reason, "Add the audio, or name it with its folder.")
            elif claimed.setdefault(path, (file, number))[0] == file:  # else it is a second version
                whole = source.recording(path, names[path], len(folders) > 1)
                try:
                    words = words_of(text, file=file, line=number)
                    yield replace(whole, words=words, source=where)
                except InputError as error:
                    yield Skipped.because(whole.id, error)
    for path in audio.paths if source.is_folder else ():
        if path not in claimed:
            yield source.recording(path, names[path], len(folders) > 1)
