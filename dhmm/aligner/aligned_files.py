"""The files that ``dhmm align`` writes.

A recording's utterances may lie in several partitions. So the job sorts what the workers find by
recording, unread, and hands it out again to be written.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from dhmm import locations
from dhmm.aligner.align import time_utterances
from dhmm.aligner.doubt import THRESHOLD
from dhmm.aligner.kept_times import with_kept_times
from dhmm.aligner.measurements import COLUMNS, table_lines
from dhmm.aligner.recording_files import Output, RecordingFiles
from dhmm.aligner.tiers import file_of_tiers, in_order
from dhmm.aligner.timed import Timed, ending_by
from dhmm.aligner.turns import turns_of
from dhmm.corpus.audio import probe
from dhmm.corpus.corrections import is_corrected
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError, Skipped
from dhmm.formats.ctm import recording_ctm
from dhmm.formats.intervals import Interval
from dhmm.formats.tables import table_line
from dhmm.graphs.missing_words import UnknownWord
from dhmm.jobs.claim import Claim
from dhmm.jobs.outputs import Put, write_files
from dhmm.models.model import Model
from dhmm.spooling.shards import Counted, Workers, weighed_shards
from dhmm.spooling.spool import Spool
from dhmm.spooling.table import Row, Table
from dhmm.store import encoding
from dhmm.store.partition import Partition

SCORES, UNKNOWN_WORDS = "scores.csv", "unknown_words.txt"

_TABLES = ("words.ctm", "phones.ctm", *COLUMNS)  # in the order of the recordings
_DOUBTFUL_WORDS_SHOWN = 5
_BYTES_A_TASK = 1 << 20  # of pieces: about a thousand clips, or an hour of sentences


class AlignedPartition(msgspec.Struct, frozen=True):
    """What a worker finds."""

    pieces: list[tuple[str, bytes]]  #: Each recording's name, and its ``_Piece``.
    skipped: list[Skipped]
    turns: list[Utterance]  #: Of the utterances that have some, which are aligned again.
    unseen_files: list[str]  #: Of tiers, which a recording's files repeat.
    n_kept: int = 0  #: Utterances whose own times were kept.
    n_not_kept: int = 0  #: Those whose TextGrids have times that might have been.


class _Piece(msgspec.Struct, frozen=True):
    """A recording's utterances in one partition. It has no duration if it could not be opened."""

    timed: list[Timed]
    duration: float | None

    def encoded(self) -> bytes:
        try:
            return msgspec.msgpack.encode(self)
        except UnicodeEncodeError:  # A file's name is not Unicode.
            return encoding.encode(self)

    @classmethod
    def of(cls, content: bytes) -> "_Piece":
        is_json = content.startswith(b"{")
        return (
            encoding.decode(content, cls) if is_json else msgspec.msgpack.decode(content, type=cls)
        )


class Verdict(msgspec.Struct, frozen=True):
    """How well an utterance was aligned: a row of ``scores.csv``.

    Attributes
    ----------
    utterance, recording : str
        Its id, and its recording's.
    score : float
        From 0 to 1. It is a ranking, and not a probability.
    problem : str
        Why the utterance is flagged or skipped. It is empty if it is neither.
    start, end : float or None
        Where it lies in the recording, in seconds.
    words, unplaced_words : int or None
        The number of words in its transcript, and of those that were not found in the audio.
    unexplained_seconds : float or None
        The duration of speech that matches none of the words.
    doubtful_words : str
        The five worst words, with their times.
    audio : str
        The file of its recording.
    channel : int or None
        The channel that was heard, counted from 0. None is the mix of all.
    """

    utterance: str
    score: float
    problem: str
    recording: str = ""
    start: float | None = None
    end: float | None = None
    words: int | None = None
    unplaced_words: int | None = None
    unexplained_seconds: float | None = None
    doubtful_words: str = ""
    audio: str = ""
    channel: int | None = None


def align_partition(
    partition: Partition, model: Model, *, strict: bool = False
) -> AlignedPartition:
    """Time the words and phones of a partition."""
    batch, durations = partition.read(), {}
    for recording, utterance in {each.recording: each for each in batch.utterances}.items():
        with suppress(InputError):
            durations[recording] = probe(utterance).recording_duration
    found = with_kept_times(time_utterances(model, batch, strict=strict), batch, model)
    timed = [each for each in found if isinstance(each, Timed)]
    by_recording = defaultdict(list)
    for each in timed:
        if not each.utterance.turns:
            by_recording[each.utterance.recording].append(each)
    files = dict.fromkeys(filter(None, map(file_of_tiers, batch.utterances)))
    return AlignedPartition(
        [(name, _Piece(own, durations.get(name)).encoded()) for name, own in by_recording.items()],
        skipped=[each for each in found if isinstance(each, Skipped)],
        turns=[turn for each in timed if each.utterance.turns for turn in turns_of(each, model)],
        unseen_files=[file for file in files if not locations.exists(file)],
        n_kept=sum(each.is_kept for each in timed),
        n_not_kept=sum(is_corrected(each.utterance) and not each.is_kept for each in timed),
    )


def file_names(utterances: Iterable[Utterance], output: Output) -> Iterator[str]:
    """All that may be written about these utterances."""
    yield from (*_TABLES, SCORES, UNKNOWN_WORDS)
    for each in utterances:
        yield from (f"{each.output_stem}.{extension}" for extension in output.extensions)


@dataclass
class Totals:
    """What has been written. ``flagged`` has the utterances that may be wrong, worst first."""

    n_recordings: int = 0
    n_utterances: int = 0
    n_words: int = 0
    n_doubtful_words: int = 0
    seconds: float = 0.0
    flagged: list[Verdict] = field(default_factory=list)
    marks: Counter[str] = field(default_factory=Counter)


class _Written(NamedTuple):
    """Some recordings' lines of the tables."""

    lines: dict[str, bytes]  #: By the name of the file.
    #: The id, whether it is sound, its score, its seconds, and its line of ``scores.csv``.
    verdicts: list[tuple[str, bool, float, float, bytes]]
    totals: Totals


class AlignedFiles:
    """Takes in the partitions' results, which wait on disk, and then has all the files written."""

    def __init__(self, claimed: Claim, silence: str, output: Output) -> None:
        self.skipped: list[Skipped] = []
        self.n_kept = self.n_not_kept = 0
        self._claimed, self._style = claimed, (output.pause_label or silence, output)
        self._pieces, self._n_bytes = Table(2), 0
        self._workers_see_tiers = True

    @property
    def is_empty(self) -> bool:
        return not self._pieces

    def add(self, part: AlignedPartition) -> None:
        """Take in a partition's results."""
        self._pieces.extend(part.pieces)
        self._n_bytes += sum(len(content) for _, content in part.pieces)
        self.skipped += part.skipped
        self.n_kept += part.n_kept
        self.n_not_kept += part.n_not_kept
        self._workers_see_tiers &= not any(map(locations.exists, part.unseen_files))

    def write(self, skipped: Sequence[Skipped], workers: Workers) -> Totals:
        """Write each recording's files, the tables of words and phones, and the scores."""
        totals, verdicts = Totals(), Table(5)
        tables = {name: Spool[bytes]() for name in _TABLES}
        for name, columns in COLUMNS.items():
            tables[name].append(_header(columns))
        for written in self._by_recording(workers if self._workers_see_tiers else None):
            for name, lines in written.lines.items():
                tables[name].append(lines)
            verdicts.extend(written.verdicts)
            totals.n_recordings += written.totals.n_recordings
            totals.n_words += written.totals.n_words
            totals.n_doubtful_words += written.totals.n_doubtful_words
            totals.flagged += written.totals.flagged
            totals.marks += written.totals.marks
        totals.n_utterances = len(verdicts)
        totals.flagged.sort(key=lambda each: (each.score, each.utterance))

        def scores() -> Iterator[bytes]:
            yield _header(Verdict.__struct_fields__)
            yield from (_line(Verdict(e.utterance, 0.0, f"skipped: {e.reason}")) for e in skipped)
            for *_, seconds, line in verdicts.sorted(1, 2, 0):
                totals.seconds += seconds
                yield line

        for name, shards in tables.items():
            self._put(name, shards)
        self._put(SCORES, scores())
        return totals

    def write_unknown_words(self, unknown: Sequence[UnknownWord], corrected: str) -> None:
        """They follow those that the user has ``corrected``."""
        if entries := dict.fromkeys([*corrected.splitlines(), *_lexicon_lines(unknown)]):
            self._put(UNKNOWN_WORDS, _encoded("".join(f"{line}\n" for line in entries)))

    def _by_recording(self, workers: Workers | None) -> Iterator[_Written]:
        def size(pieces: list[Row]) -> int:
            return sum(len(content) for _, content in pieces)

        shards = weighed_shards(self._pieces.grouped(), size, _BYTES_A_TASK)
        counted = Counted(shards, -(-self._n_bytes // _BYTES_A_TASK))
        return write_files(workers, _write_recordings, counted, self._style, self._claimed)

    def _put(self, name: str, content: bytes | Iterable[bytes]) -> None:
        locations.write_bytes(locations.join(self._claimed.location, name), content)


def _write_recordings(recordings: list[list[Row]], style: tuple[str, Output], put: Put) -> _Written:
    (pause, output), verdicts, totals = style, list[Verdict](), Totals(len(recordings))
    tables: dict[str, list[str]] = {name: [] for name in _TABLES}
    for rows in recordings:
        recording, pieces = rows[0][0], [_Piece.of(content) for _, content in rows]
        aligned = [each for piece in pieces for each in piece.timed]
        if duration := pieces[-1].duration:
            aligned = [ending_by(each, duration) for each in aligned]
        for name, text in RecordingFiles(aligned, duration, output):
            put(name, _encoded(text))
        channels = [each.utterance.ctm_channel for each in aligned]
        tiers = {
            "words": [each.words for each in aligned],
            "phones": [tuple(_named(phone, pause) for phone in each.phones) for each in aligned],
        }
        for level, intervals in tiers.items():
            by_channel = zip(channels, intervals, strict=True)
            tables[f"{level}.ctm"].append(recording_ctm(recording, by_channel))
        for each in in_order(aligned):
            for name, lines in table_lines(each, pause).items():
                tables[name].append(lines)
            totals.marks.update(mark.label for mark in each.marks)
        words = [word for each in aligned for word in each.words]
        verdicts += map(_verdict, aligned)
        totals.n_words += len(words)
        totals.n_doubtful_words += len(_doubtful(words))
    totals.flagged = [each for each in verdicts if each.problem]
    return _Written(
        {name: _encoded("".join(lines)) for name, lines in tables.items()},
        [
            (v.utterance, not v.problem, v.score, (v.end or 0) - (v.start or 0), _line(v))
            for v in verdicts
        ],
        totals,
    )


def _named(phone: Interval, pause: str) -> Interval:
    return Interval(phone.start, phone.end, phone.label or pause)


def _header(columns: Sequence[str]) -> bytes:
    """Without the byte-order mark, a spreadsheet would not take the file for UTF-8."""
    return _encoded("\ufeff" + table_line(columns))


def _line(verdict: Verdict) -> bytes:
    return _encoded(table_line(msgspec.structs.astuple(verdict)))


def _doubtful(words: Iterable[Interval]) -> list[Interval]:
    return [word for word in words if (word.score or 0.0) < THRESHOLD]


def _verdict(timed: Timed) -> Verdict:
    doubt = timed.doubt
    worst = sorted(_doubtful(timed.words), key=lambda word: word.score or 0.0)
    return Verdict(
        timed.utterance.id,
        doubt.score,
        doubt.problem,
        timed.utterance.recording,
        timed.phones[0].start,
        timed.phones[-1].end,
        doubt.words,
        doubt.unplaced_words,
        round(doubt.unexplained_seconds, 2),
        "; ".join(f"{w.label} at {w.start:.2f} s" for w in sorted(worst[:_DOUBTFUL_WORDS_SHOWN])),
        timed.utterance.audio,
        timed.utterance.channel,
    )


def _lexicon_lines(unknown: Sequence[UnknownWord]) -> Iterable[str]:
    """A lexicon for the user to correct. A word with no guess is a comment."""
    for word, _, guesses, readings in unknown:
        if readings:
            yield f"# {word} is read as: {', '.join(readings)}"
        yield from (f"{word} {' '.join(guess.phones)}" for guess in guesses)
        if not guesses:
            yield f"# {word}"


def _encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")
