"""Some files of a folder: which labels belong to which audio, and the utterances that they make."""

import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import NamedTuple

from msgspec.structs import replace

from dhmm.corpus.layouts import beside, label_files
from dhmm.corpus.source import (
    AUDIO_EXTENSIONS,
    Found,
    Source,
    extension,
    match_key,
    recording_names,
    stem,
)
from dhmm.corpus.utterance import Utterance
from dhmm.errors import Skipped
from dhmm.formats.names import as_id

COLLECTIONS = {".ctm": "audio with a CTM", ".mlf": "audio with an MLF"}
_UNREAD = (".trs", ".exb", ".stm", ".ass", ".ttml", ".doc", ".docx", ".rtf")
NAMED = (*beside.TIERED, *beside.ROUGH, ".txt", ".lab")
_SAMPLED_JSON_FILES = 5


def _owner(path: str) -> str:
    """The name of the audio that a label file is for."""
    is_subtitles = (
        extension(path) in (".srt", ".vtt") and extension(stem(path)) not in AUDIO_EXTENSIONS
    )
    return beside.without_language(stem(path)) if is_subtitles else stem(path)


def _near_paths(name: str) -> set[str]:
    """Two names share one of these if a folder apart, their paths are the same."""
    parts = match_key(name).split("/")
    return {"/".join(parts[:i] + parts[i + 1 :]) for i in range(len(parts) - 1)} | {"/".join(parts)}


class Whole(NamedTuple):
    """What a part is told of the whole folder, once all the parts have been looked at."""

    has_several_folders: bool = False  #: With audio in them. Each is then a speaker.
    level_of_labs: str = "phones"
    #: By audio file. Festival keeps the words apart from the phones, in ``etc/txt.done.data``.
    listed_words: Callable[[], Mapping[str, tuple[str, ...] | None]] = dict


class FolderPart:
    """Files that bear on no others. Only a part that ``is_all`` has labels far from their audio."""

    def __init__(self, source: Source, files: Sequence[str], whole: Whole, *, is_all: bool) -> None:
        self.source, self.whole, self.is_all = source, whole, is_all
        self.collections = (
            [source.locate(name) for name in source.named(*COLLECTIONS)] if is_all else []
        )
        self.reads_every_file = source.is_folder or bool(self.collections)
        self.audio = [path for path in files if extension(path) in AUDIO_EXTENSIONS]
        if not self.reads_every_file:
            name = posixpath.basename(source.location)
            stems = {match_key(stem(name)), match_key(_owner(name))}
            same = [path for path in self.audio if match_key(stem(path)) in stems]
            same = same or [path for path in self.audio if match_key(path) in stems]
            self.audio = source.named(*AUDIO_EXTENSIONS) or same
        self.names = recording_names(self.audio)
        self.folders = {posixpath.dirname(path) for path in self.audio}
        self.bare_names = Counter(match_key(stem(posixpath.basename(p))) for p in self.audio)
        self.labels: dict[str, dict[str, str]] = defaultdict(dict)
        self.doubts: dict[str, str] = {}
        for path in self._label_files(files):
            name = _owner(path) if _owner(path) in self._audio_stems else stem(path)
            name = stem(path) if stem(path) in self._audio_stems else name
            if name != stem(path) and (other := self.labels[name].get(extension(path))):
                self.doubts[name] = f"{other} and {path} have its name, and the first is read"
            else:
                self.labels[name][extension(path)] = path
        self.claimed: set[str] = set()
        self.unread = [
            path for path in files if extension(path) in _UNREAD and stem(path) in self._audio_stems
        ]

    def _label_files(self, files: Iterable[str]) -> list[str]:
        """JSON counts only if a sample of that which is named like the audio is Whisper's."""
        found = [path for path in files if extension(path) in beside.LAYOUT_OF]
        bare = {match_key(posixpath.basename(path)) for path in self.audio} | set(self.bare_names)
        json = [path for path in found if extension(path) == ".json"]
        json = [path for path in json if match_key(stem(posixpath.basename(path))) in bare]
        sample = map(self.source.locate, json[:: len(json) // _SAMPLED_JSON_FILES + 1])
        kept = set(json) if any(map(beside.is_whisper_file, sample)) else set()
        return [path for path in found if extension(path) != ".json" or path in kept]

    def recording(self, path: str) -> Utterance:
        return self.source.recording(path, self.names[path], self.whole.has_several_folders)

    def labelled_by_folder(self, path: str) -> Utterance:
        label = posixpath.basename(posixpath.dirname(path))
        words = tuple(map(as_id, label.split()))
        return replace(self.recording(path), speaker=None, words=words)

    def beside(self, path: str) -> dict[str, str]:
        """The label files of an audio file, by extension."""
        found: dict[str, str] = {}
        own = stem(path)
        others = [f"{own}.normalized", path, own]  # LibriTTS; a.wav.txt; a.txt
        names = [name for other in others for name in self._alike.get(match_key(other), ())]
        for name in sorted(names, key=lambda name: name == own):
            if name == own or name not in self._audio_stems:
                found |= self.labels[name]
        return self._apart(own) if self.is_all and not found else found

    def _apart(self, name: str) -> dict[str, str]:
        """Label files in folders of their own, as ``txt/ann/01.txt`` is for ``wav/ann/01.wav``."""
        keys = _near_paths(re.sub(r"_mic\d$", "", name)) | _near_paths(name)  # VCTK has two
        files = defaultdict(list)
        for other in sorted({other for key in keys for other in self._elsewhere.get(key, ())}):
            for ending, file in self.labels[other].items():
                files[ending].append(file)
        for first, second, *_ in (each for each in files.values() if len(each) > 1):
            self.doubts.setdefault(name, f"{first} and {second} have its name, so neither is read")
        return {ending: each[0] for ending, each in files.items() if len(each) == 1}

    def utterances(self) -> Iterator[Found]:
        only_listed = bool(self.collections) and not self.source.is_folder
        audio = [path for path in self.audio if self._entries(path) or not only_listed]
        yield from self.source.each(self._read, audio, lambda path: as_id(self.names[path]))
        for name, entries in self._collected.items():
            if name not in self.claimed:
                reason = f"{entries[0].file}: no audio file has this name, or several have"
                yield Skipped(name, reason, "Add the audio, or name it with its folder.")

    @cached_property
    def _audio_stems(self) -> set[str]:
        return set(map(stem, self.audio))

    @cached_property
    def _alike(self) -> dict[str, list[str]]:
        alike = defaultdict(list)
        for name in self.labels:
            alike[match_key(name)].append(name)
        return alike

    @cached_property
    def _elsewhere(self) -> dict[str, list[str]]:
        """The labels in folders with no audio, but for dhmm's own output, by ``_near_paths``."""
        is_output = cache(self.source.is_output)
        elsewhere = defaultdict(list)
        for name in self.labels:
            above = [f"{name[: slash.start()]}/" for slash in re.finditer("/", name)]
            if posixpath.dirname(name) not in self.folders and not any(map(is_output, above)):
                for key in _near_paths(name):
                    elsewhere[key].append(name)
        return elsewhere

    @cached_property
    def _collected(self) -> dict[str, list[label_files.Entry]]:
        collected: dict[str, list[label_files.Entry]] = defaultdict(list)
        is_named = not self.source.is_folder
        for file in sorted(self.collections, key=lambda file: "word" not in file[-20:].lower()):
            for name, entries in label_files.read_collection(file, is_named=is_named).items():
                collected[name] += entries
        return collected

    def _entries(self, path: str) -> list[label_files.Entry]:
        """What the CTMs and MLFs say of an audio file, which they may name without its folder."""
        bare = match_key(stem(posixpath.basename(path)))
        for name in (match_key(stem(path)), match_key(path), bare):
            if name in self._collected and (name != bare or self.bare_names[bare] == 1):
                self.claimed.add(name)
                return self._collected[name]
        return []

    def _read(self, path: str) -> Iterator[Found]:
        whole, entries = self.recording(path), self._entries(path)
        files = {ending: self.source.locate(file) for ending, file in self.beside(path).items()}
        if not self.reads_every_file and self.source.named(*NAMED):  # The user chose among them.
            passed_over = {*beside.TIERED, *beside.ROUGH} - {extension(self.source.location)}
            passed_over |= set() if self.source.named(".textgrid") else {".txt", ".lab"}
            files = {ending: file for ending, file in files.items() if ending not in passed_over}
            files[extension(self.source.location)] = self.source.location
        found = beside.utterances(
            whole, files, entries, self.source, lambda: self.whole.level_of_labs
        )
        for each in found:
            if isinstance(each, Utterance) and ".lab" in files and each.phones and not each.words:
                each = replace(each, words=self.whole.listed_words().get(each.audio, each.words))
            yield each

    def unused_labels(self, used: Collection[str]) -> Iterator[tuple[str, list[str]]]:
        """Each name that no audio has, with its files."""
        for name, files in self.labels.items():
            is_notice = (
                posixpath.basename(name).lower().startswith(("readme", "licen", "lexicon", "dict"))
            )
            is_used = any(file in used for file in files.values())
            if files and not is_used and not is_notice and stem(name) not in self._audio_stems:
                yield name, list(files.values())
