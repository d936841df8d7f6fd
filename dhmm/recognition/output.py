"""What was recognised, as records and as files."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter

import msgspec

from dhmm import locations
from dhmm.corpus.utterance import Utterance
from dhmm.errors import Skipped
from dhmm.formats.ctm import recording_ctm
from dhmm.formats.intervals import Interval
from dhmm.formats.names import as_id
from dhmm.formats.textgrid import textgrid_text
from dhmm.jobs.claim import Claim
from dhmm.jobs.outputs import Put, write_files
from dhmm.models.model import Model
from dhmm.recognition.recognise import recognise
from dhmm.search.beam import Hypothesis
from dhmm.search.task import Task
from dhmm.spooling.shards import Workers, counted_shards, shard_size
from dhmm.spooling.table import Row, Table
from dhmm.store.partition import Partition

_OVERLAP = 0.0101  # seconds by which an utterance's last frame may pass its end
_FEWEST_GRIDS_A_TASK = 200


class Recognised(msgspec.Struct, frozen=True):
    """One utterance. Times count from the start of its recording."""

    id: str
    recording: str
    spans: list[Interval]
    candidates: list[tuple[float, list[str]]]  #: Scores and words, best first.
    stem: str = ""  #: Of files about the recording.
    channel: str = "1"  #: As a CTM names it.

    @classmethod
    def of(cls, utterance: Utterance, found: list[Hypothesis], task: Task) -> "Recognised":
        spans = [
            span._replace(start=utterance.start + span.start, end=utterance.start + span.end)
            for span in (found[0].spans or () if found else ())
        ]
        candidates = [(each.score, [task.lexicon.words[w] for w in each.words]) for each in found]
        names = utterance.output_stem, utterance.ctm_channel
        return cls(utterance.id, utterance.recording, spans, candidates, *names)


_PIECE = msgspec.msgpack.Decoder(list[Recognised])


def recognise_partition(partition: Partition, shared: tuple[Model, Task]) -> list[Recognised]:
    """Decode a partition."""
    (model, task), batch = shared, partition.read()
    found = zip(batch.utterances, recognise(model, batch, task), strict=True)
    return [Recognised.of(utterance, hypotheses, task) for utterance, hypotheses in found]


def file_names(level: str, *, n_best: bool, in_textgrids: Iterable[Utterance]) -> Iterator[str]:
    """What ``RecognisedFiles`` may write."""
    yield from (f"{level}.ctm", "text", *["nbest"] * n_best)
    yield from (f"{each.output_stem}.TextGrid" for each in in_textgrids)


class Lines(msgspec.Struct, frozen=True):
    """Some utterances as lines of the files, which the job has only to put in order."""

    #: The id, its line of ``text``, and its lines of ``nbest``.
    utterances: list[tuple[str, bytes, bytes]]
    #: The name, its lines of the CTM, and its utterances, for when there are more elsewhere.
    recordings: list[tuple[str, bytes, bytes]]
    lost: list[str]  #: The ids that have no candidate.
    n_spans: int

    @classmethod
    def of(cls, found: Sequence[Recognised], *, n_best: bool) -> "Lines":
        by_recording = defaultdict(list)
        for each in found:
            by_recording[each.recording].append(msgspec.structs.replace(each, candidates=[]))
        return cls(
            [(each.id, _best_line(each), _ranked_lines(each) if n_best else b"") for each in found],
            [(name, _ctm(own), msgspec.msgpack.encode(own)) for name, own in by_recording.items()],
            [each.id for each in found if not each.candidates],
            sum(len(each.spans) for each in found),
        )


def recognised_lines(partition: Partition, shared: tuple[Model, Task]) -> Lines:
    """Decode a partition, and write out its lines."""
    return Lines.of(recognise_partition(partition, shared), n_best=shared[1].n_best > 1)


class RecognisedFiles:
    """Takes in lines, which wait on disk, and then writes the files."""

    def __init__(self, parts: Iterable[Lines]) -> None:
        self._utterances, self._recordings = Table(3), Table(3)
        self.lost: list[str] = []
        self.n_spans = 0
        for part in parts:
            self._utterances.extend(part.utterances)
            self._recordings.extend(part.recordings)
            self.lost += part.lost
            self.n_spans += part.n_spans

    @property
    def n_utterances(self) -> int:
        return len(self._utterances)

    def ids_among(self, ids: Sequence[str]) -> set[str]:
        """Those of these utterances that it has."""
        return {row[0] for row in self._utterances.rows_of(ids)}

    def write(
        self, folder: str, skipped: Sequence[Skipped], level: str, *, n_best: bool
    ) -> tuple[str, ...]:
        """Write the files, and give their names. A skipped utterance has an empty line."""
        ids = sorted(as_id(each.utterance) for each in skipped)
        absent = [(id, _encoded(f"{id}\n")) for id in ids]
        rows = groupby(heapq.merge(absent, self._utterances.sorted()), itemgetter(0))
        files = {
            f"{level}.ctm": (
                pieces[0][1] if len(pieces) == 1 else _ctm(_utterances_in(pieces))
                for pieces in self._recordings.grouped()
            ),
            "text": (max(same)[1] for _, same in rows),
        }
        if n_best:
            files["nbest"] = (ranked for _, _, ranked in self._utterances.sorted())
        for name, lines in files.items():
            locations.write_bytes(locations.join(folder, name), lines)
        return tuple(sorted(files))

    def write_textgrids(self, claimed: Claim, tier: str, workers: Workers) -> int:
        """Write and count a TextGrid for each recording. Overlapping utterances take more tiers."""
        count = len(self._recordings)
        size = shard_size(count, least=_FEWEST_GRIDS_A_TASK)
        shards = counted_shards(self._recordings.grouped(), count, size)
        return sum(write_files(workers, _textgrids, shards, tier, claimed))


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _best_line(each: Recognised) -> bytes:
    return _encoded(" ".join([each.id, *(each.candidates[0][1] if each.candidates else ())]) + "\n")


def _ranked_lines(each: Recognised) -> bytes:
    return b"".join(
        _encoded(" ".join([each.id, str(rank), f"{score:.3f}", *words]) + "\n")
        for rank, (score, words) in enumerate(each.candidates, 1)
    )


def _ctm(utterances: Sequence[Recognised]) -> bytes:
    spans = ((each.channel, each.spans) for each in utterances)
    return _encoded(recording_ctm(utterances[0].recording, spans))


def _utterances_in(pieces: Iterable[Row]) -> list[Recognised]:
    return [each for *_, packed in pieces for each in _PIECE.decode(packed)]


def _textgrids(recordings: list[list[Row]], tier: str, put: Put) -> int:
    count = 0
    for pieces in recordings:
        heard = [each for each in _utterances_in(pieces) if each.spans]
        lanes: list[list[Interval]] = []
        for each in sorted(heard, key=lambda each: each.spans[0].start):
            free = [lane for lane in lanes if lane[-1].end <= each.spans[0].start + _OVERLAP]
            if free:
                free[0] += each.spans
            else:
                lanes.append(list(each.spans))
        if tiers := {f"{tier} {n}" if n > 1 else tier: lane for n, lane in enumerate(lanes, 1)}:
            content = textgrid_text(tiers, 0.0).encode(errors="backslashreplace")
            put(f"{heard[0].stem}.TextGrid", content)
            count += 1
    return count
