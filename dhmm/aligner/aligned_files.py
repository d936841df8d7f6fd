"""The files that ``dhmm align`` writes."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import msgspec

from dhmm import locations
from dhmm.aligner.align import Timed, time_utterances
from dhmm.aligner.doubt import THRESHOLD
from dhmm.aligner.recording_files import Output, RecordingFiles
from dhmm.corpus.audio import probe
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError, Skipped
from dhmm.formats.ctm import recording_ctm
from dhmm.formats.intervals import Interval
from dhmm.formats.tables import table_text
from dhmm.graphs.missing_words import UnknownWord
from dhmm.models.model import Model
from dhmm.spooling.spool import Spool
from dhmm.spooling.table import Table
from dhmm.store.partition import Partition

UNKNOWN_WORDS = "unknown_words.txt"

_DOUBTFUL_WORDS_SHOWN = 5


class AlignedPartition(msgspec.Struct, frozen=True):
    """What a worker finds. ``durations`` has those of the recordings that it could open."""

    timed: list[Timed]
    skipped: list[Skipped]
    durations: dict[str, float]


class Verdict(msgspec.Struct, frozen=True):
    """A row of ``scores.csv``. ``problem`` is empty unless the utterance is flagged."""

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


def align_partition(partition: Partition, model: Model) -> AlignedPartition:
    """Time the words and phones of a partition."""
    batch, durations = partition.read(), {}
    for recording, utterance in {each.recording: each for each in batch.utterances}.items():
        with suppress(InputError):
            durations[recording] = probe(utterance).recording_duration
    found = time_utterances(model, batch)
    timed = [each for each in found if isinstance(each, Timed)]
    return AlignedPartition(timed, [each for each in found if isinstance(each, Skipped)], durations)


def file_names(utterances: Iterable[Utterance], output: Output) -> Iterator[str]:
    """All that may be written about these utterances."""
    yield from ("words.ctm", "phones.ctm", "scores.csv", UNKNOWN_WORDS)
    for each in utterances:
        yield from (f"{each.output_stem}.{extension}" for extension in output.extensions)


class AlignedFiles:
    """Writes each recording's files as soon as all its utterances are in, and then the tables."""

    def __init__(self, folder: str, silence: str, output: Output) -> None:
        self.verdicts: list[Verdict] = []
        self.skipped: list[Skipped] = []
        self.n_words = self.n_doubtful_words = 0
        self._folder, self._silence, self._output = folder, silence, output
        self._recordings: dict[str, str] = {}
        self._awaited: Counter[str] = Counter()
        self._held: dict[str, list[Timed]] = {}
        self._ctm: dict[str, Spool[tuple[str, bytes]]] = {"words": Spool(), "phones": Spool()}

    @property
    def n_textgrids(self) -> int:
        return len(self._ctm["words"])

    def expect(self, utterances: Iterable[Utterance]) -> None:
        """Name utterances that are to come. Those of one recording must be named together."""
        for each in utterances:
            self._recordings[each.id] = each.recording
            self._awaited[each.recording] += 1

    def add(self, part: AlignedPartition) -> None:
        """Take in a partition's results."""
        for each in part.timed:
            self._held.setdefault(each.utterance.recording, []).append(each)
        self.skipped += part.skipped
        ids = [each.utterance.id for each in part.timed] + [each.utterance for each in part.skipped]
        for recording in map(self._recordings.__getitem__, ids):
            self._awaited[recording] -= 1
            if not self._awaited[recording] and recording in self._held:
                self._write(recording, self._held.pop(recording), part.durations.get(recording))

    def finish(
        self, skipped: Sequence[Skipped], unknown: Sequence[UnknownWord], corrected: str
    ) -> None:
        """Write the CTM files, the scores, and the unknown words after those ``corrected``."""
        for level, lines in self._ctm.items():
            self._put(f"{level}.ctm", (text for _, text in Table(2, lines).sorted()))
        self.verdicts.sort(key=lambda each: (not each.problem, each.score, each.utterance))
        left_out = [Verdict(each.utterance, 0.0, f"skipped: {each.reason}") for each in skipped]
        rows = map(msgspec.structs.astuple, [*left_out, *self.verdicts])
        self._put("scores.csv", _encoded("\ufeff" + table_text(Verdict.__struct_fields__, rows)))
        if entries := dict.fromkeys([*corrected.splitlines(), *_lexicon_lines(unknown)]):
            self._put(UNKNOWN_WORDS, _encoded("".join(f"{line}\n" for line in entries)))

    def _write(self, recording: str, aligned: list[Timed], duration: float | None) -> None:
        if duration:
            aligned = [_within(each, duration) for each in aligned]
        for name, text in RecordingFiles(aligned, duration, self._output):
            self._put(name, _encoded(text))
        channels = [each.utterance.ctm_channel for each in aligned]
        tiers = {
            "words": [each.words for each in aligned],
            "phones": [tuple(map(self._named, each.phones)) for each in aligned],
        }
        for level, intervals in tiers.items():
            lines = recording_ctm(recording, zip(channels, intervals, strict=True))
            self._ctm[level].append((recording, _encoded(lines)))
        words = [word for each in aligned for word in each.words]
        self.verdicts += map(_verdict, aligned)
        self.n_words += len(words)
        self.n_doubtful_words += len(_doubtful(words))

    def _named(self, phone: Interval) -> Interval:
        return Interval(
            phone.start, phone.end, phone.label or self._output.pause_label or self._silence
        )

    def _put(self, name: str, content: bytes | Iterable[bytes]) -> None:
        locations.write_bytes(locations.join(self._folder, name), content)


def _within(timed: Timed, duration: float) -> Timed:
    """The last frame may reach past the last sample."""

    def trimmed(tier: tuple[Interval, ...]) -> tuple[Interval, ...]:
        return tuple(
            i if i.end <= duration else i._replace(start=min(i.start, duration), end=duration)
            for i in tier
        )

    return msgspec.structs.replace(timed, words=trimmed(timed.words), phones=trimmed(timed.phones))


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
