"""Audio files, with whatever lies beside them: transcripts, time labels, or nothing."""

import posixpath
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property

from msgspec.structs import replace

from dhmm.corpus.layouts import beside, label_files, transcript_lists
from dhmm.corpus.source import (
    AUDIO_EXTENSIONS,
    Found,
    Source,
    extension,
    match_key,
    recording_names,
    stem,
)
from dhmm.corpus.transcripts import read_transcript
from dhmm.corpus.utterance import Utterance
from dhmm.errors import DhmmWarning, InputError, Skipped
from dhmm.formats.names import as_id

_COLLECTIONS = {".ctm": "audio with a CTM", ".mlf": "audio with an MLF"}
_UNREAD = (".trs", ".exb", ".stm", ".ass", ".ttml", ".doc", ".docx", ".rtf")
_NAMED = (*beside.TIERED, *beside.ROUGH, ".txt", ".lab")
_SAMPLED_LABEL_FILES = 50
_SAMPLED_JSON_FILES = 5


def read_named(source: Source) -> tuple[str, Iterable[Found]] | None:
    """Read a ``.txt`` or ``.json`` that has its audio's name, and so is no list of recordings."""
    if source.is_folder or not source.named(".txt", ".json") or not _Folder(source).audio:
        return None
    if source.named(".json") and not beside.is_whisper_file(source.location):
        return None
    if source.named(".txt") and transcript_lists.read(source):
        return None
    return _read_folder(source, with_transcripts=True)


def read(source: Source, *, with_transcripts: bool = True) -> tuple[str, Iterable[Found]] | None:
    """Read a folder, one audio file or its transcript, or a CTM or MLF that is beside its audio."""
    own = (*AUDIO_EXTENSIONS, *beside.TIERED, ".srt", ".vtt", ".lab", *_COLLECTIONS)
    if not source.is_folder and not source.named(*own):
        return transcript_lists.read(source)
    return _read_folder(source, with_transcripts=with_transcripts)


def _read_folder(source: Source, *, with_transcripts: bool) -> tuple[str, Iterable[Found]] | None:
    folder = _Folder(source)
    if not folder.audio and source.is_folder:
        return None
    if not folder.audio:
        cause = "there is no audio for these labels"
        remedy = "Put the audio beside them, under the name that they give it."
        raise InputError(cause, file=source.location, remedy=remedy)
    if not with_transcripts:
        return "audio", map(folder.recording, folder.audio)
    endings = {ending for path in folder.audio for ending in folder.beside(path)}
    endings |= {extension(file) for file in folder.collections}
    if not source.is_folder and source.named(*_NAMED):
        endings = {extension(source.location)}
    layout = next(
        (name for key, name in (beside.LAYOUT_OF | _COLLECTIONS).items() if key in endings), None
    )
    for name, doubt in folder.doubts.items():
        warnings.warn(f"{source.locate(name)}: {doubt}", DhmmWarning, stacklevel=2)
    if layout:
        return layout, folder.utterances()
    if source.is_folder and (recognised := transcript_lists.read(source)):
        return recognised
    if folder.unread:
        advice = "this format is not read; export it as a TextGrid or as plain text"
        warnings.warn(f"{source.locate(folder.unread[0])}: {advice}", DhmmWarning, stacklevel=2)
    labels = {posixpath.basename(name) for name in folder.folders}
    if len(labels) > 1 and "" not in labels and not (folder.unread or folder.doubts):
        return "a folder for each label", map(folder.labelled_by_folder, folder.audio)
    return "audio without transcripts", map(folder.recording, folder.audio)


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


class _Folder:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.collections = [source.locate(name) for name in source.named(*_COLLECTIONS)]
        self.is_whole = source.is_folder or bool(self.collections)
        files = source.files if self.is_whole else source.top_files
        self.audio = [path for path in files if extension(path) in AUDIO_EXTENSIONS]
        if not self.is_whole:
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
        return self.source.recording(path, self.names[path], self.folders)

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
        return found or self._apart(own)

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
        if self.source.is_folder:
            yield from self._orphans()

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

    @cached_property
    def _level_of_labs(self) -> str:
        paths = [found[".lab"] for found in map(self.beside, self.audio) if ".lab" in found]
        entries = []
        for file in map(self.source.locate, paths[:: len(paths) // _SAMPLED_LABEL_FILES + 1]):
            with suppress(InputError):  # reported when its utterance is read
                if label_files.is_timed(read_transcript(file)):
                    entries.append(label_files.read_lab(file))
        settled = label_files.settle_levels("", entries)
        return "words" if any(list(each.levels) == ["words"] for each in settled) else "phones"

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
        if not self.is_whole and self.source.named(*_NAMED):  # The user chose among them.
            passed_over = {*beside.TIERED, *beside.ROUGH} - {extension(self.source.location)}
            passed_over |= set() if self.source.named(".textgrid") else {".txt", ".lab"}
            files = {ending: file for ending, file in files.items() if ending not in passed_over}
            files[extension(self.source.location)] = self.source.location
        found = beside.utterances(whole, files, entries, self.source, lambda: self._level_of_labs)
        for each in found:
            if isinstance(each, Utterance) and ".lab" in files and each.phones and not each.words:
                each = replace(each, words=self._listed_words.get(each.audio, each.words))
            yield each

    @cached_property
    def _listed_words(self) -> dict[str, tuple[str, ...] | None]:
        """Festival keeps the words apart from the phones, in ``etc/txt.done.data``."""
        listed = transcript_lists.read(self.source) if self.source.is_folder else None
        found = listed[1] if listed else ()
        return {each.audio: each.words for each in found if isinstance(each, Utterance)}

    def _orphans(self) -> Iterator[Skipped]:
        """Label files that lie among others but have lost their audio."""
        used = {file for path in self.audio for file in self.beside(path).values()}
        kinds = {(posixpath.dirname(file), extension(file)) for file in used}
        for name, files in self.labels.items():
            folder, bare = posixpath.split(name)
            if (
                used.isdisjoint(files.values())
                and any((folder, ending) in kinds for ending in files)
                and not bare.lower().startswith(("readme", "licen", "lexicon", "dict"))
                and stem(name) not in self._audio_stems
            ):
                reason = f"{self.source.locate(next(iter(files.values())))}: no audio has this name"
                yield Skipped(as_id(name), reason, "Add the audio, or correct the name.")
