"""Read either side of a comparison: a corpus, an output folder, or a file of labels."""

import posixpath
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from dhmm.corpus.layouts.manifest import table_extension
from dhmm.corpus.reading import read_corpus
from dhmm.corpus.source import AUDIO_EXTENSIONS, Source, extension, stem
from dhmm.corpus.time_labels import Level, level_of
from dhmm.corpus.transcripts import keyed
from dhmm.corpus.utterance import Utterance
from dhmm.errors import Skipped
from dhmm.formats.ctm import read_ctm_labels
from dhmm.formats.htk_labels import intervals_of, read_mlf
from dhmm.formats.intervals import Interval
from dhmm.formats.names import as_id
from dhmm.formats.text import read_lines
from dhmm.formats.textgrid import read_textgrid
from dhmm.locations import Location, exists
from dhmm.store.manifest import is_store
from dhmm.store.store import Store

_CORPUS_FILES = (".fileids", ".csv", ".tsv", ".json", ".jsonl", ".ndjson", *AUDIO_EXTENSIONS)
_LEVELS: tuple[Level, ...] = ("words", "phones")
_TRN = re.compile(r"(.*?)(?:^|\s|(?<=>))\((\S+)(?: -?\d+)?\)")


class Transcript(NamedTuple):
    """The labels of an utterance. Its times, if it has any, count from the recording's start."""

    tokens: tuple[str, ...]
    times: tuple[Interval, ...] | None = None
    speaker: str | None = None
    recording: str | None = None
    start: float = 0.0
    end: float | None = None
    channel: str | None = None  # of a corpus's utterance, as a CTM names it
    channels: tuple[str, ...] | None = None  # of each label in a CTM's recording

    @classmethod
    def timed(cls, times: Iterable[Interval]) -> "Transcript":
        times = tuple(times)
        return cls(tuple(each.label for each in times), times)


Transcripts: TypeAlias = dict[str, Transcript]


class Side(NamedTuple):
    """Transcripts by id. Plain ``text`` may hold either level; ``levels`` know what they hold."""

    text: Transcripts | None
    levels: dict[Level, Transcripts]
    skipped: tuple[Skipped, ...] = ()


def read_side(
    source: Location | Mapping[str, str | Sequence[str]],
    *,
    pattern: str | None = None,
    with_results: bool = True,
) -> Side:
    """Read a location, or take texts by utterance. ``with_results`` is as for a ``Source``."""
    if isinstance(source, Mapping):
        texts = {id: text.split() if isinstance(text, str) else text for id, text in source.items()}
        return Side({id: Transcript(tuple(text)) for id, text in texts.items()}, {})
    if is_store(source):
        store = Store.open(source)
        return side_of(store.utterances(), store.skipped)
    place = Source(source, pattern=pattern, with_results=with_results)
    if place.is_folder:
        return _folder(place)
    ending = extension(place.location)
    if ending == ".ctm":
        return _of_one_level(place.location, _ctm(place.location))
    if ending == ".mlf":
        return _mlf(place.location)
    if ending == ".textgrid":
        return _textgrids(place, place.named(ending))
    listed = ending == ".transcription" and exists(stem(place.location) + ".fileids")
    if listed or table_extension(place.location) in _CORPUS_FILES:
        return _corpus(place)
    return Side(_text(place.location), {})


def side_of(utterances: Iterable[Utterance], skipped: Iterable[Skipped] = ()) -> Side:
    """What a corpus says of its utterances."""
    levels: dict[Level, Transcripts] = {}
    for each in utterances:
        phones = None if each.phones is None else tuple(phone.label for phone in each.phones)
        tiers = (each.words, each.word_times), (phones, each.phones)
        for level, (tokens, times) in zip(_LEVELS, tiers, strict=True):
            if times is not None:
                times = tuple(
                    i._replace(start=i.start + each.start, end=i.end + each.start) for i in times
                )
            if tokens is not None:
                levels.setdefault(level, {})[each.id] = Transcript(
                    tokens,
                    times,
                    each.speaker,
                    each.recording,
                    each.start,
                    each.end,
                    each.ctm_channel,
                )
    return Side(None, levels, tuple(skipped))


def _corpus(place: Source) -> Side:
    corpus = read_corpus(place)
    return side_of(corpus.utterances, corpus.skipped)


def _folder(place: Source) -> Side:
    names = place.top_files
    if "wav.scp" in names or any(extension(file) in AUDIO_EXTENSIONS for file in place.files):
        return _corpus(place)
    levels = {
        level: _ctm(place.locate(f"{level}.ctm")) for level in _LEVELS if f"{level}.ctm" in names
    }
    if levels or "text" in names:
        return Side(_text(place.locate("text")) if "text" in names else None, levels)
    if grids := [file for file in place.files if extension(file) == ".textgrid"]:
        return _textgrids(place, grids)
    return _corpus(place)


def _text(file: str) -> Transcripts:
    """Lines ``id word word``, or sclite's and Sphinx's ``word word (id)``."""
    lines = list(read_lines(file))
    matches = [_TRN.fullmatch(line) for _, line in lines]
    if all(matches):
        lines = [(n, f"{m[2]} {m[1]}") for (n, _), m in zip(lines, matches, strict=True) if m]
    return {id: Transcript(tuple(text.split())) for id, (_, text) in keyed(lines, file).items()}


def _ctm(file: str) -> Transcripts:
    recordings: dict[str, list[tuple[Interval, str]]] = {}
    for (name, channel), labels in read_ctm_labels(file).items():
        intervals = labels.checked(may_overlap=True)
        recordings.setdefault(name, []).extend((each, channel) for each in intervals)
    found = {}
    for name, labelled in recordings.items():
        times, channels = zip(*sorted(labelled, key=lambda pair: pair[0].start), strict=True)
        found[name] = Transcript.timed(times)._replace(channels=channels)
    return found


def _mlf(file: str) -> Side:
    found = {}
    for entry in read_mlf(file):
        tokens = tuple(label.name for label in entry.labels)
        name = as_id(entry.path)
        found[name] = Transcript(tokens, intervals_of(entry.labels))
    timed = any(each.times for each in found.values())
    return _of_one_level(file, found) if timed else Side(found, {})


def _of_one_level(file: str, found: Transcripts) -> Side:
    times = (interval for each in found.values() for interval in each.times or ())
    return Side(None, {level_of(posixpath.basename(file), times): found})


def _textgrids(place: Source, files: Iterable[str]) -> Side:
    levels: dict[Level, Transcripts] = {}
    for file in files:
        tiers = read_textgrid(place.locate(file))
        named = [name for name in tiers if re.search("phon|word", name, re.IGNORECASE)]
        for name in named or tiers:
            level = levels.setdefault(level_of(name, tiers[name]), {})
            level.setdefault(as_id(stem(file)), Transcript.timed(tiers[name]))
    return Side(None, levels)
