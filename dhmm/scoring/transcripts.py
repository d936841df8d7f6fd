"""Read either side of a comparison: a corpus, an output folder, or a file of labels."""

import posixpath
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

from dhmm.corpus.layouts.manifest import table_extension
from dhmm.corpus.reading import read_corpus
from dhmm.corpus.source import AUDIO_EXTENSIONS, Source, extension, stem
from dhmm.corpus.time_labels import Level, level_of
from dhmm.corpus.transcripts import keyed_on_disk
from dhmm.corpus.utterance import Utterance
from dhmm.errors import Skipped
from dhmm.formats.ctm import ctm_labels
from dhmm.formats.htk_labels import intervals_of, read_mlf
from dhmm.formats.intervals import Interval
from dhmm.formats.names import as_id
from dhmm.formats.text import Text, read_lines
from dhmm.formats.textgrid import read_textgrid
from dhmm.locations import Location, exists
from dhmm.scoring.shelf import Shard, Transcript, Transcripts
from dhmm.spooling.shards import LARGEST_SHARD, Counted, Workers, map_shards, weighed_shards
from dhmm.spooling.spool import spooled
from dhmm.spooling.table import Row, Table
from dhmm.store.manifest import is_store
from dhmm.store.partition import Partition
from dhmm.store.store import Store

_CORPUS_FILES = (".fileids", ".csv", ".tsv", ".json", ".jsonl", ".ndjson", *AUDIO_EXTENSIONS)
_LEVELS: tuple[Level, ...] = ("words", "phones")
_TRN = re.compile(r"(.*?)(?:^|\s|(?<=>))\((\S+)(?: -?\d+)?\)")


class _Levels(Mapping[Level, Transcripts]):
    """Levels that are read when they are first asked for: a folder's CTM often never is."""

    def __init__(self, readers: Mapping[Level, Callable[[], Transcripts]]) -> None:
        self._readers = {level: cache(read) for level, read in readers.items()}

    def __len__(self) -> int:
        return len(self._readers)

    def __iter__(self) -> Iterator[Level]:
        return iter(self._readers)

    def __contains__(self, level: object) -> bool:
        return level in self._readers

    def __getitem__(self, level: Level) -> Transcripts:
        return self._readers[level]()


class Side(NamedTuple):
    """Transcripts by id. Plain ``text`` may hold either level; ``levels`` know what they hold."""

    text: Transcripts | None
    levels: Mapping[Level, Transcripts]
    skipped: tuple[Skipped, ...] = ()


def read_side(
    source: Location | Mapping[str, str | Sequence[str]],
    *,
    pattern: str | None = None,
    with_results: bool = True,
    workers: Workers | None = None,
) -> Side:
    """Read a location, or take texts by utterance. ``with_results`` is as for a ``Source``."""
    if isinstance(source, Mapping):
        texts = {id: text.split() if isinstance(text, str) else text for id, text in source.items()}
        return Side(Transcripts.of({id: Transcript(tuple(text)) for id, text in texts.items()}), {})
    if is_store(source):
        store = Store.open(source)
        partitions = Counted(store.partitions, len(store.partitions))
        readers = workers if store.n_utterances > LARGEST_SHARD else None
        return _side(map_shards(readers, _of_partition, partitions, name="reading"), store.skipped)
    place = Source(source, pattern=pattern, with_results=with_results, workers=workers)
    if place.is_folder:
        return _folder(place)
    ending = extension(place.location)
    if ending == ".ctm":
        return _of_one_level(place.location, _ctm(place.location, workers))
    if ending == ".mlf":
        return _mlf(place.location)
    if ending == ".textgrid":
        return _textgrids(place, place.named(ending))
    listed = ending == ".transcription" and exists(stem(place.location) + ".fileids")
    if listed or table_extension(place.location) in _CORPUS_FILES:
        return _corpus(place)
    return Side(_text(place.location), {})


def _side(shards: Iterable[dict[Level, Shard]], skipped: tuple[Skipped, ...]) -> Side:
    levels: dict[Level, Transcripts] = {}
    for by_level in shards:
        for level, shard in by_level.items():
            if level not in levels:
                levels[level] = Transcripts()
            levels[level].add(shard)
    return Side(None, levels, skipped)


def _of_partition(partition: Partition, _: None) -> dict[Level, Shard]:
    return _of_utterances(partition.utterances(), None)


def _of_utterances(utterances: Iterable[Utterance], _: None) -> dict[Level, Shard]:
    """What a corpus says of some of its utterances."""
    levels: dict[Level, dict[str, Transcript]] = {}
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
    return {level: Shard.of(found) for level, found in levels.items()}


def _corpus(place: Source) -> Side:
    corpus = read_corpus(place)
    shards = spooled(corpus.utterances).shards(least=LARGEST_SHARD)
    return _side(map_shards(place.workers, _of_utterances, shards, name="reading"), corpus.skipped)


def _folder(place: Source) -> Side:
    names = place.top_files
    if "wav.scp" in names or any(extension(file) in AUDIO_EXTENSIONS for file in place.files):
        return _corpus(place)
    files = {level: place.locate(f"{level}.ctm") for level in _LEVELS if f"{level}.ctm" in names}
    levels = _Levels({level: partial(_ctm, file, place.workers) for level, file in files.items()})
    if levels or "text" in names:
        return Side(_text(place.locate("text")) if "text" in names else None, levels)
    if grids := [file for file in place.files if extension(file) == ".textgrid"]:
        return _textgrids(place, grids)
    return _corpus(place)


def _text(file: str) -> Transcripts:
    """Lines ``id word word``, or sclite's and Sphinx's ``word word (id)``."""
    text = Text(file)
    lines = text.lines()
    if all(_TRN.fullmatch(line) for _, line in text.lines()):
        lines = ((n, f"{m[2]} {m[1]}") for n, line in lines if (m := _TRN.fullmatch(line)))
    return Transcripts.of_text(keyed_on_disk(lines, file))


def _ctm(file: str, workers: Workers | None) -> Transcripts:
    lines = Table(3, ((line.split(None, 1)[0], number, line) for number, line in read_lines(file)))
    n_shards = -(-len(lines) // LARGEST_SHARD)
    shards = Counted(weighed_shards(lines.grouped(), len, LARGEST_SHARD), n_shards)
    found = Transcripts(map_shards(workers, _of_ctm_lines, shards, file, name="reading"))
    found.table = Table(3, found.table.sorted(1))  # in the file's order again
    return found


def _of_ctm_lines(by_recording: list[list[Row]], file: str) -> Shard:
    lines = ((number, line) for rows in by_recording for _, number, line in rows)
    recordings: dict[str, list[tuple[Interval, str]]] = {}
    for (name, channel), labels in ctm_labels(lines, file).items():
        intervals = labels.checked(may_overlap=True)
        recordings.setdefault(name, []).extend((each, channel) for each in intervals)
    found = {}
    for name, labelled in recordings.items():
        times, channels = zip(*sorted(labelled, key=lambda pair: pair[0].start), strict=True)
        found[name] = Transcript.timed(times)._replace(channels=channels)
    return Shard.of(found, {name: number for (name, number, _), *_ in by_recording})


def _mlf(file: str) -> Side:
    found = {}
    for entry in read_mlf(file):
        tokens = tuple(label.name for label in entry.labels)
        name = as_id(entry.path)
        found[name] = Transcript(tokens, intervals_of(entry.labels))
    shelved = Transcripts.of(found)
    return _of_one_level(file, shelved) if shelved.has_times else Side(shelved, {})


def _of_one_level(file: str, found: Transcripts) -> Side:
    times = (interval for each in found.values() for interval in each.times or ())
    return Side(None, {level_of(posixpath.basename(file), times): found})


def _textgrids(place: Source, files: Iterable[str]) -> Side:
    levels: dict[Level, dict[str, Transcript]] = {}
    for file in files:
        tiers = read_textgrid(place.locate(file))
        named = [name for name in tiers if re.search("phon|word", name, re.IGNORECASE)]
        for name in named or tiers:
            level = levels.setdefault(level_of(name, tiers[name]), {})
            level.setdefault(as_id(stem(file)), Transcript.timed(tiers[name]))
    return Side(None, {level: Transcripts.of(found) for level, found in levels.items()})
