"""Features in place of audio: Kaldi's archives and ``feats.scp``, HTK's files and lists of them."""

import os
import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from dhmm.corpus.feature_files import with_rows
from dhmm.corpus.layouts import label_files
from dhmm.corpus.source import (
    AUDIO_EXTENSIONS,
    Found,
    PathFinder,
    Source,
    extension,
    match_key,
    parent,
    recording_names,
    stem,
    whole_recording,
)
from dhmm.corpus.transcripts import keyed, words_of
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError, Skipped
from dhmm.formats.htk_parameters import read_header
from dhmm.formats.htk_text import unquote
from dhmm.formats.kaldi_archives import index_archive, is_matrix_file
from dhmm.formats.names import as_id
from dhmm.formats.text import parse_number, read_lines, read_text
from dhmm.locations import exists, is_remote

_HTK_EXTENSIONS = (".mfc", ".mfcc", ".htk", ".fea", ".feat", ".plp", ".fbank", ".fbk")
_LIST_EXTENSIONS = (".scp", ".list", ".lst")
_LISTS = ("feats.scp", "features.scp")
_RANGE = r"(?:\[(?P<first>\d{1,10})[:,](?P<last>\d{1,10})(?:,:)?\]|\[:(?:,:)?\])?"
_KALDI_LINE = re.compile(rf"(?P<name>\S+)\s+(?P<path>.+):(?P<offset>\d{{1,18}}){_RANGE}")
_KEYED_LINE = re.compile(rf"(?P<name>\S+)\s+(?P<path>.+?){_RANGE}")
_HTK_LINE = re.compile(rf"(?:(?P<name>[^=/]+|[^=]+\.[a-z]{{3,5}})=)?(?P<path>.+?){_RANGE}")
_LINES_TRIED = 20  # to find a file that is there, and so learn what a list holds


class _Item(NamedTuple):
    name: str
    file: str
    source: str
    offset: int | None = None
    rows: tuple[int, int] | None = None


def read(source: Source) -> tuple[str, Iterable[Found]] | None:
    """Read a list, an archive or a file; or a folder with more feature files than audio files."""
    items: list[_Item | Skipped]
    ending = "" if source.is_folder else extension(source.location)
    if ending in _LIST_EXTENSIONS:
        items = list(_listed(source, source.location))
    elif source.is_folder and (lists := [n for n in _LISTS if n in source.top_files]):
        items = list(_listed(source, source.locate(lists[0])))
    elif ending == ".ark":
        items = list(_archived([source.location]))
    elif ending in _HTK_EXTENSIONS or (not source.is_folder and _has_header(source.location)):
        items = [_Item(stem(posixpath.basename(source.location)), source.location, source.location)]
    elif source.is_folder or ending == ".mlf":
        items = list(_in_folder(source))
    else:
        return None
    if not items:
        return None
    archived = any(isinstance(item, _Item) and item.offset is not None for item in items)
    return f"{'Kaldi' if archived else 'HTK'} features", _Annotations(source).utterances(items)


def _has_header(file: str) -> bool:
    """Whether a file of any name begins with an HTK header that gives its very size."""
    try:
        return extension(file) not in AUDIO_EXTENSIONS and bool(read_header(file).width)
    except InputError:
        return False


def _in_folder(source: Source) -> Iterator[_Item]:
    files = [path for path in source.files if extension(path) in _HTK_EXTENSIONS]
    n_audio = sum(extension(path) in AUDIO_EXTENSIONS for path in source.files)
    if len(files) > n_audio:
        locations = list(map(source.locate, files))
        yield from (_Item(name, file, file) for file, name in _names(locations).items())
    elif not n_audio:
        yield from _archived(map(source.locate, source.named(".ark")))


def _archived(archives: Iterable[str]) -> Iterator[_Item]:
    for file in archives:
        for key, offset, _ in index_archive(file):
            yield _Item(key, file, f"{file}, byte {offset}", offset)


def _names(files: list[str]) -> dict[str, str]:
    """Each file's path from the deepest folder that holds them all, less its extension."""
    start = os.path.commonprefix(files).rfind("/") + 1  # noqa: RUF071 (URLs too)
    names = recording_names(file[start:] for file in files)
    return {file: names[file[start:]] for file in files}


def _listed(source: Source, listing: str) -> Iterator[_Item | Skipped]:
    above = parent(source.folder)
    folders = [source.folder, above, parent(above), parent(parent(above))]
    finder = PathFinder(folders if is_remote(listing) else [*folders, os.getcwd()])

    def find(path: str) -> str:
        return _if_moved(finder.find(unquote(path) if path[0] in "\"'" else path), source.folder)

    lines = list(read_lines(listing))
    is_keyed, own_offset = _keyed_files((text for _, text in lines), find)
    items = []
    for line, text in lines:
        where = f"{listing}, line {line}"
        text = unquote(text) if text[0] == '"' == text[-1] else text
        forms = (_KALDI_LINE, _KEYED_LINE, _HTK_LINE) if is_keyed else (_KALDI_LINE, _HTK_LINE)
        match = next(filter(None, (form.fullmatch(text) for form in forms)), None)
        if match is None or text.endswith("|"):
            reason = f"{where}: this is a command, and none is run"
            yield Skipped(text.split()[0], reason, "Write the features with copy-feats first.")
            continue
        path = match["path"].strip("\"'")
        if extension(path) in AUDIO_EXTENSIONS or ("," in path and path.endswith("]")):
            cause = "this names audio, or some columns of a matrix, and not whole frames"
            remedy = "List feature files. For audio, name its folder or a Kaldi data directory."
            raise InputError(cause, file=listing, line=line, remedy=remedy)
        rows = (int(match["first"]), int(match["last"])) if match["first"] else None
        name, offset = match["name"], own_offset
        if match.re is _KALDI_LINE:
            offset = int(match["offset"])
        elif match.re is _HTK_LINE:
            name, offset = stem(name or "").removeprefix("./"), None
        items.append(_Item(name, find(match["path"]), where, offset, rows))
    names = _names([item.file for item in items])
    yield from (item._replace(name=item.name or names[item.file]) for item in items)


def _keyed_files(lines: Iterable[str], find: Callable[[str], str]) -> tuple[bool, int | None]:
    """Whether lines with a space are an id and a whole file, and not a path with a space in it.

    If so, also the offset of each: 0 for Kaldi's matrices, and None for HTK's files.
    """
    candidates = (
        match
        for text in lines
        if text[0] != '"' and not _KALDI_LINE.fullmatch(text)
        if (match := _KEYED_LINE.fullmatch(text))
    )
    for match in islice(candidates, _LINES_TRIED):
        if exists(find(match[0])):
            break
        if is_matrix_file(file := find(match["path"])):
            return True, 0
        if _has_header(file):
            return True, None
    return False, None


def _if_moved(file: str, folder: str) -> str:
    """Lists hold absolute paths, which go stale when a folder is copied with its features."""
    if is_remote(file) or is_remote(folder) or os.path.isfile(file):
        return file
    parts = file.split("/")
    tails = (posixpath.join(folder, *parts[first:]) for first in range(1, len(parts)))
    return next(filter(os.path.isfile, tails), file)


class _Annotations:
    """Kaldi's ``text`` and ``utt2spk``, MLFs, and label files beside the features."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.text, self.speakers = (
            keyed(read_lines(source.locate(name)), source.locate(name))
            if name in source.top_files
            else {}
            for name in ("text", "utt2spk")
        )
        self.frame_shift = _stated_frame_shift(source)
        self.entries: dict[str, list[label_files.Entry]] = defaultdict(list)
        for file in self._master_label_files():
            for key, entries in label_files.read_collection(file).items():
                self.entries[key] += entries

    def _master_label_files(self) -> list[str]:
        """The one named, or those in the folder; HTK's recipes keep them one folder up."""
        source = self.source
        names = source.named(".mlf") or [n for n in source.top_files if extension(n) == ".mlf"]
        names = names or [n for n in ("words.ctm", "phones.ctm") if n in source.top_files]
        if not names and not self.text and not is_remote(source.folder):
            above = posixpath.join(parent(source.folder), "words.mlf")
            return [above] if exists(above) else []
        return [source.locate(n) for n in sorted(names, key=lambda n: "word" not in n.lower())]

    def utterances(self, items: list[_Item | Skipped]) -> Iterator[Found]:
        usable = [item for item in items if isinstance(item, _Item)]
        yield from (item for item in items if isinstance(item, Skipped))
        yield from self.source.each(self._annotated, usable, lambda item: as_id(item.name))

    def _annotated(self, item: _Item) -> Iterator[Utterance]:
        whole = whole_recording(item.name, item.file)
        folder = posixpath.dirname(item.name) if item.offset is None else ""
        speaker = as_id(self.speakers.get(whole.id, (0, folder))[1]) or None
        whole = replace(whole, speaker=speaker, source=item.source)
        whole = replace(whole, is_features=True, archive_offset=item.offset)
        if item.offset is not None:
            whole = replace(whole, frame_shift=self.frame_shift)
        if item.rows:
            whole = with_rows(whole, *item.rows)
        if whole.id in self.text:
            line, text = self.text[whole.id]
            whole = replace(whole, words=words_of(text, file=self.source.locate("text"), line=line))
        keys = (match_key(name) for name in (item.name, posixpath.basename(item.name)))
        entries = next(filter(None, map(self.entries.get, keys)), [])
        if not entries and whole.words is None and item.offset is None and not item.rows:
            entries = list(_beside(item.file))
        yield from label_files.utterances(whole, entries)


def _stated_frame_shift(source: Source) -> float | None:
    """The seconds in a Kaldi data directory's file ``frame_shift``."""
    if "frame_shift" not in source.top_files:
        return None
    file = source.locate("frame_shift")
    line, text = next(read_lines(file), (1, ""))
    seconds = parse_number(text, "the frame shift", file=file, line=line)
    if not 0 < seconds <= 1:
        cause, remedy = f"the frame shift is {seconds:g} s", "Give it in seconds, as 0.01."
        raise InputError(cause, file=file, line=line, remedy=remedy)
    return seconds


def _beside(features: str) -> Iterator[label_files.Entry]:
    for file in filter(exists, (stem(features) + ending for ending in (".lab", ".txt"))):
        text = read_text(file)
        if label_files.is_timed(text):
            yield from label_files.settle_levels("", [label_files.read_lab(file)])
        else:
            yield label_files.Entry(file, {}, words_of(text, file=file))
