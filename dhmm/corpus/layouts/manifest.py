"""A CSV, TSV or JSON table with a row for each utterance."""

import os
import posixpath
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from itertools import chain, islice

from msgspec.structs import replace

from dhmm.corpus.finding import Find, map_finding
from dhmm.corpus.layouts import transcript_lists
from dhmm.corpus.layouts.manifest_names import Located, Naming, Namings
from dhmm.corpus.listed import Listed
from dhmm.corpus.source import (
    AUDIO_EXTENSIONS,
    Found,
    PathFinder,
    Source,
    extension,
    parent,
    stem,
    whole_recording,
)
from dhmm.corpus.transcripts import channel_of, sex_of, words_of
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError, Skipped
from dhmm.formats.names import as_id
from dhmm.formats.tables import NoHeader, read_table
from dhmm.formats.text import parse_number
from dhmm.locations import exists, is_remote
from dhmm.spooling.shards import Counted, in_shards, map_shards
from dhmm.spooling.spool import Packed, Spool


def _spellings(headings: str) -> list[str]:
    return headings.split()


_COLUMNS = {
    "audio": _spellings(
        "audio path file wav audio_path audio_file audio_filepath audio_filename file_name "
        "file_path wav_path wav_file wav_filename recording sound"
    ),
    "text": _spellings("text transcript transcription sentence words label normalized_text wrd"),
    "id": _spellings("id utterance_id utt_id utt"),
    "speaker": _spellings(
        "speaker speaker_id speaker_name spk spk_id client_id talker participant"
    ),
    "sex": _spellings("sex gender"),
    "start": _spellings("start start_time start_s start_sec start_seconds begin onset tmin xmin"),
    "end": _spellings("end end_time end_s end_sec end_seconds stop tmax xmax"),
    "offset": _spellings("offset"),  # the end where there is a start, else the start
    "duration": _spellings("duration duration_s"),
    "start_ms": _spellings("start_ms start_time_ms begin_ms onset_ms"),
    "end_ms": _spellings("end_ms end_time_ms stop_ms offset_ms"),
    "channel": _spellings("channel"),
}
_NUMERIC = ("start", "end", "offset", "duration", "start_ms", "end_ms", "channel")
_FOUND_IN_FOLDERS = (".csv", ".tsv", ".jsonl", ".ndjson")
_EXTENSIONS = (*_FOUND_IN_FOLDERS, ".tab", ".txt", ".json")
#: What a spreadsheet calls its rows of sums.
_TOTAL = re.compile(r"((grand|sub)[ -]?)?totals?|sum|average|mean", re.IGNORECASE)
_ROWS_TRIED = 20
_Row = tuple[int, dict[str, str]]
_Rows = Iterator[_Row]


def table_extension(path: str) -> str:
    """A file's extension, or the one before ``.gz``."""
    return extension(stem(path) if extension(path) == ".gz" else path)


def read(source: Source) -> tuple[str, Iterable[Found | Listed]] | None:
    """Read a table, given it, or a folder with just one that has audio and text."""
    tables = {}
    if not source.is_folder and table_extension(source.location) in _EXTENSIONS:
        try:
            tables[source.location] = _rows(source.location, [])
        except NoHeader:
            if recognised := transcript_lists.read(source):
                return recognised
            raise
    elif source.is_folder:
        gzipped = [n for n in source.named(".gz") if table_extension(n) in _FOUND_IN_FOLDERS]
        tables = _tables(source, source.named(*_FOUND_IN_FOLDERS)) or _tables(source, gzipped)
    if len(tables) > 1:
        remedy = "Name the one that you mean:\n" + "\n".join(tables)
        cause = f"there are {len(tables)} manifests here"
        raise InputError(cause, file=source.location, remedy=remedy)
    return ("manifest", _shards(*tables.popitem(), source)) if tables else None


def _tables(source: Source, names: Iterable[str]) -> dict[str, _Rows]:
    tables = {}
    for name in names:
        if not (name == "scores.csv" and source.is_output(name)):
            with suppress(NoHeader):  # a folder of audio may hold tables of other things
                tables[source.locate(name)] = _rows(source.locate(name), ["text"])
    return tables


def _rows(file: str, required: list[str]) -> _Rows:
    """Without a column of audio, each id is the name of a file."""
    try:
        return read_table(file, _COLUMNS, required=["audio", *required], numeric=_NUMERIC)
    except NoHeader:
        with suppress(NoHeader):
            rows = read_table(file, _COLUMNS, required=["id", "text"], numeric=_NUMERIC)
            finder, first = _finder(file), list(islice(rows, _ROWS_TRIED))
            if any(exists(finder.find(row["id"])) for _, row in first if row["id"]):
                return ((line, row | {"audio": row["id"]}) for line, row in chain(first, rows))
        raise


def _finder(file: str) -> PathFinder:
    home = parent(file)
    folders = [home, *(f"{home}/{name}" for name in ("clips", "wavs", "wav", "audio"))]
    folders += [parent(home)] if is_remote(file) else [parent(home), os.getcwd()]
    return PathFinder(folders, extensions=("", *AUDIO_EXTENSIONS[:7]))


def _is_total(row: dict[str, str], finder: PathFinder) -> bool:
    """Whether this is a spreadsheet's row of sums, and not a recording of the word "total"."""
    path = row["audio"]
    if not path:
        return any(_TOTAL.fullmatch(cell.rstrip(" :")) for cell in row.values())
    if path.endswith(AUDIO_EXTENSIONS):
        return False
    words = path.replace(":", " ").split()  # "Total", "Total (40 files)" or "Ann Total"
    is_named_so = any(map(_TOTAL.fullmatch, words[:1] + words[-1:]))
    is_said = bool(_TOTAL.fullmatch(row.get("text", "")))
    may_be_audio = is_said or extension(path) in AUDIO_EXTENSIONS
    return is_named_so and not may_be_audio and not exists(finder.find(path))


def _shards(file: str, rows: _Rows, source: Source) -> Iterator[Listed]:
    """The job only splits the table into cells. Workers find the files, and then read the cells."""
    finder = _finder(file)
    shards = Spool(in_shards(each for each in rows if not _is_total(each[1], finder)))
    namings = Namings(map_finding(_located, shards, finder, None, source.workers), parent(file))
    named = Counted(((shards.packed([n]), namings[n]) for n in range(len(shards))), len(shards))
    yield from map_shards(source.workers, _listed, named, (file, source.channel), name="listing")


def _located(rows: list[_Row], find: Find, _: None) -> Located:
    paths, find = [row["audio"] for _, row in rows], cache(find)
    locations = [path and find(path) for path in paths]
    return Located.of(paths, locations, [_has_start(row) for _, row in rows])


def _listed(shard: tuple[Packed[list[_Row]], Naming], shared: tuple[str, int | None]) -> Listed:
    ((rows,), naming), (file, channel) = shard, shared
    return Listed.of(_utterances(file, rows, naming), channel)


def _utterances(file: str, rows: list[_Row], naming: Naming) -> Iterator[Found]:
    (locations,) = naming.locations
    for (line, row), location, take, is_segmented in zip(
        rows, locations, naming.takes.tolist(), naming.is_segmented.tolist(), strict=True
    ):
        name = as_id(row.get("id", ""))
        if not location:
            reason = f"{file}, line {line}: the row names no audio"
            yield Skipped(name or f"{posixpath.basename(file)}:{line}", reason, "Fill it in.")
            continue
        whole = whole_recording(naming.recording(location), location)
        name = name or (f"{whole.id}-{take:04d}" if take else whole.id)
        try:
            if is_segmented and row.get("duration") and not _has_start(row):
                # pandas writes NaN as null, or as an empty cell.
                cause = "the row has a duration but no start, unlike others of its audio"
                raise InputError(cause, file=file, line=line, remedy="Give its start, even if 0.")
            yield _described(replace(whole, id=name), row, file, line)
        except InputError as error:
            yield Skipped.because(name, error)


def _has_start(row: dict[str, str]) -> bool:
    return any(map(row.get, ("start", "start_ms", "offset")))


def _described(utterance: Utterance, row: dict[str, str], file: str, line: int) -> Utterance:
    if "offset" in row:
        row = {"end" if "start" in row else "start": row["offset"]} | row
    start, end = _seconds(row, "start", file, line), _seconds(row, "end", file, line)
    if end is None and start is not None:
        length = _seconds(row, "duration", file, line)
        is_whole = length is None or start == length == 0  # NeMo writes zeros for a whole file.
        end = None if is_whole else start + (length or 0.0)
    start = start or 0.0
    if start < 0 or (end is not None and end <= start):
        cause = f"the segment starts at {start:g} s" + ("" if end is None else f", ends at {end:g}")
        raise InputError(cause, file=file, line=line, remedy="Correct the times.")
    channel = channel_of(row["channel"], file=file, line=line) if row.get("channel") else None
    return replace(
        utterance,
        speaker=as_id(row.get("speaker", "")) or None,
        words=words_of(row["text"], file=file, line=line) if "text" in row else None,
        start=start,
        end=end,
        channel=channel,
        sex=sex_of(row.get("sex", "")),
        source=f"{file}, line {line}",
    )


def _seconds(row: dict[str, str], column: str, file: str, line: int) -> float | None:
    """A time in seconds, or as ``minutes:seconds`` or ``hours:minutes:seconds``."""
    if not row.get(column):
        if not (text := row.get(f"{column}_ms")):
            return None
        return parse_number(text, f"the {column}", file=file, line=line) / 1000
    seconds = 0.0
    for part in row[column].removesuffix("s").split(":", 2):
        seconds = 60 * seconds + parse_number(part, f"the {column}", file=file, line=line)
    return seconds
