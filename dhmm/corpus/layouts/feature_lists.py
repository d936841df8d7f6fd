"""Features in place of audio: Kaldi's archives and ``feats.scp``, HTK's files and lists of them."""

import os
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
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
from dhmm.formats.kaldi_archives import index_archive
from dhmm.formats.names import as_id
from dhmm.formats.text import read_lines, read_text
from dhmm.locations import exists, is_remote

_HTK_EXTENSIONS = (".mfc", ".mfcc", ".htk", ".fea", ".feat", ".plp", ".fbank", ".fbk")
_LIST_EXTENSIONS = (".scp", ".list", ".lst")
_LISTS = ("feats.scp", "features.scp")
_RANGE = r"(?:\[(?P<first>\d{1,10})[:,](?P<last>\d{1,10})\])?"
_KALDI_LINE = re.compile(rf"(?P<name>\S+)\s+(?P<path>.+):(?P<offset>\d{{1,18}}){_RANGE}")
_HTK_LINE = re.compile(rf"(?:(?P<name>[^=/]+|[^=]+\.[a-z]{{3,5}})=)?(?P<path>.+?){_RANGE}")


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
    items = []
    for line, text in read_lines(listing):
        text, where = text.strip(), f"{listing}, line {line}"
        text = unquote(text) if text[0] == '"' == text[-1] else text
        match = _KALDI_LINE.fullmatch(text) or _HTK_LINE.fullmatch(text)
        if match is None or text.endswith("|"):
            reason = f"{where}: this is a command, and none is run"
            yield Skipped(text.split()[0], reason, "Write the features with copy-feats first.")
            continue
        path = unquote(match["path"]) if match["path"][0] in "\"'" else match["path"]
        if extension(path) in AUDIO_EXTENSIONS or ("," in path and path.endswith("]")):
            cause = "this names audio, or some columns of a matrix, and not whole frames"
            remedy = "List feature files. For audio, name its folder or a Kaldi data directory."
            raise InputError(cause, file=listing, line=line, remedy=remedy)
        rows = (int(match["first"]), int(match["last"])) if match["first"] else None
        offset = int(match["offset"]) if match.re is _KALDI_LINE else None
        name = (match["name"] or "") if offset is not None else stem(match["name"] or "")
        name = name.removeprefix("./") if offset is None else name
        items.append(_Item(name, _if_moved(finder.find(path), source.folder), where, offset, rows))
    names = _names([item.file for item in items])
    yield from (item._replace(name=item.name or names[item.file]) for item in items)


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


def _beside(features: str) -> Iterator[label_files.Entry]:
    for file in filter(exists, (stem(features) + ending for ending in (".lab", ".txt"))):
        text = read_text(file)
        if label_files.is_timed(text):
            yield from label_files.settle_levels("", [label_files.read_lab(file)])
        else:
            yield label_files.Entry(file, {}, words_of(text, file=file))
